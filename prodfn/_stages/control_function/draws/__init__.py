"""Many bootstrap draws at once, from each cluster's cross products."""
