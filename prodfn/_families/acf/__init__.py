"""Ackerberg, Caves and Frazer (2015). Start with `estimator`, which follows the paper.

options           the family, `ACF`
estimator         equations (1) to (4), a function a step, and the choice among their roots
coefficients      the technology's terms and coefficients, with any imposed returns to scale
standard_errors   the sandwich, with the error of the first stage carried into it
solution          what a fit hands back, and its bootstrap draws
confidence_set    the moments for Stock and Wright's S test
results           `confidence_set()` and `plot_criterion()`
"""
