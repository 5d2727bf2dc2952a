"""Numerical building blocks. Arrays in, arrays out; nothing here knows tables or families."""
