"""Saved results: a JSON file that holds no firm's data and cannot run code."""
