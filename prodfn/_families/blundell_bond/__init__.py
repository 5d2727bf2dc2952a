"""Blundell and Bond (2000): dynamic panel GMM with a common-factor restriction.

Start with `solution`, which calls the steps in order:

    equation        the dynamic equation, in levels and in first differences
    instruments     lagged levels for the differences, and lagged changes for the levels
    gmm             its coefficients pi, in one or two steps
    common_factor   from pi to the elasticities and the persistence, by minimum distance
    checks          the tests of Hansen and of Arellano and Bond, and the doubts
    model           productivity, the firm effects and forecasts, on any table

`options` and `results` are what users meet. `matrices` keeps the sparse algebra within memory.
"""
