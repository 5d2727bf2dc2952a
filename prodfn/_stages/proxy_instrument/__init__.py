"""The production function with the proxy as an instrument, in place of its inversion.

It is the family proxy_iv, and the fit that the other proxy estimators' checks compare with.

    equation   the model, its instruments and its two-step GMM. Start here
    roots      the choice among the criterion's local minima
    findings   the standard errors there, and whether the estimate is usable
"""
