"""Keeping out of a saved file whatever rests on too few firms."""
