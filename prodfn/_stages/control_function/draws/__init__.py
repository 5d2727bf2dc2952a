"""Many bootstrap draws at once, from each cluster's cross products.

batched        the steps of a batch of op, lp or acf. Start here
first_stages   each draw's first stage
pair_grams     each draw's Gram matrix of the rows that have a lag
problems       each draw's second stage, searched on that matrix
grams          Gram matrices of reweighted clusters, which gnr's draws use too
"""
