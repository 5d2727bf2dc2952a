"""The way to the maximum of the likelihood."""
