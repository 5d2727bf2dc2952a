"""Scholz (2025): bounds on a multi-product technology from stationary productivity alone.

Start at `estimator.find_bounds`, which calls the steps in order:

    product_sets    the firms that can be compared, and the products that share a technology
    parameters      the candidate technologies: their names, their ranges and the grid
    restrictions/   what stationarity implies at one technology, with the inequality (10)
    inference/      the p-value of one technology, or of another family's estimate
    sets/           the set estimate and the confidence sets, and what to report about them

`options`, `results` and `plots` are what users meet. `pattern_search` searches off the grid.
"""
