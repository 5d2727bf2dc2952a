"""Ackerberg, Caves and Frazer (2015)."""
