"""The result classes, their summaries, and tables of them."""
