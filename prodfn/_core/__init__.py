"""Numerical building blocks. Arrays in, arrays out; nothing here knows tables or families.

The panel
    sample, firm_years, pairs   its rows, a firm's products in a period, and rows with their lags
    arrays, weights             array types, sums by group, and sampling weights

Linear algebra
    linear, instrumental        least squares and two-stage least squares
    absorb, dummies             fixed effects, and the rule for redundant dummies
    coded, factored             wide matrices that are never built
    affine, restriction         linear restrictions, such as imposed returns to scale

Nonlinear estimation
    minimize, search            Levenberg-Marquardt from one start, and from many in step
    derivatives, probit         the complex step, and the probit of selection corrections

Functional forms
    polynomial, technology      complete polynomials, and technologies made of them
    ces, motion                 the CES aggregate, and a fitted law of motion with its forecasts
"""
