"""The fitted model, which applies to any table and goes into saved files."""
