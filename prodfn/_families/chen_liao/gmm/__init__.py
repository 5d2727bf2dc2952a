"""Step 2's estimator: the search for each group's technologies, and the standard errors."""
