"""Finding the roots of a second stage's moments, and choosing among them."""
