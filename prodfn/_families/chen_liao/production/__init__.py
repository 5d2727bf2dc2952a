"""Step 2's equations: the allocation (8), the shares (11) and (12), and productivity (14)."""
