"""Gandhi, Navarro and Rivers (2020).

estimator          the options, and the paper's steps in order. Start here
share_regression   the first step, and its doubts
influence          each cluster's effect on the estimates, through both stages
draws              bootstrap draws in batches, of share_draws and then markov_draws
"""
