"""The checks of a fit, its doubts, and what its summary reports."""
