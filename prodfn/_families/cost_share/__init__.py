"""Elasticities from shares, and index-number productivity.

`model` has the shares and the index, `solution` their means and errors, and `doubts` the signs of
spending in the wrong units. `options` and `results` are what users meet.
"""
