"""ols and fe."""
