"""What a family declares, and what its estimator hands back."""
