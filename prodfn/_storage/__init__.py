"""Saved files: their codec, and what they must not disclose."""
