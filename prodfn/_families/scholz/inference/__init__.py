"""Tests of stationarity, which the paper does not have.

pvalue                the test of one technology
multiplier_bootstrap  the distribution of its statistic
other_fits            another family's estimate, in this fit's coordinates
conduct               the test of such an estimate, allowing for its sampling error
"""
