"""Step 1: the revenue equation (9), which gives the markups and the revenue shares."""
