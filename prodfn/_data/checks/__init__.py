"""Signs that a table is not what the formula takes it for."""
