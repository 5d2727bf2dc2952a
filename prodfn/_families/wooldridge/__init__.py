"""Wooldridge (2009)."""
