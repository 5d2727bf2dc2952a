"""The set estimate and the confidence sets.

search      a scan of the grid, then a search along the set's edges
connected   the product of the sets of several connected groups of products
doubts      the check of stationarity, and the warnings about a set's shape
checks      what each restriction beyond the paper's does to the set
paper_rule  the set under the paper's own rule, as in its figures
"""
