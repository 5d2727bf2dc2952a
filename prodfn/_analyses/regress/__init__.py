"""A regression on what a fit estimated."""
