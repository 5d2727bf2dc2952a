"""Olley and Pakes (1996), and Levinsohn and Petrin (2003)."""
