"""A whole specification applied to a table."""
