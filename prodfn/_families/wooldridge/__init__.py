"""Wooldridge (2009). Start with `estimator`, which follows the paper.

options          the family, `Wooldridge`
estimator        equations (1) and (2), a function a step
gmm              two-stage least squares and efficient GMM, on linear equations
identification   the terms that equation (2) cannot estimate
solution         what a fit hands back: productivity, errors and doubts
"""
