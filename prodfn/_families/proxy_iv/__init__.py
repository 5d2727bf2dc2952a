"""The proxy as an instrument. The estimator is `_stages/proxy_instrument`, which checks use too.

options          the family, `ProxyIV`
solution         what a fit hands back, and its bootstrap draws
model            productivity, and its forecast from values that hold a shock
confidence_set   the moments for Stock and Wright's S test
results          `confidence_set()`
"""
