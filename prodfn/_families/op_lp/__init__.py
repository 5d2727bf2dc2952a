"""Olley and Pakes (1996), and Levinsohn and Petrin (2003). Start with `estimator`.

options           the families, `OP` and `LP`
estimator         equations (1) and (2), a function a step
coefficients      which stage finds which coefficient, with any imposed returns to scale
standard_errors   the sandwich over both stages
solution          what a fit hands back, and its bootstrap draws
"""
