"""The drivers that take one fit, or each group's, from a design to results."""
