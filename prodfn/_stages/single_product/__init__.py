"""What the families with one output share: the fitted model, and returns to scale."""
