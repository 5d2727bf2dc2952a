"""Huang and Hu (2011): maximum likelihood with two noisy proxies.

Start with `estimator`, which states the model and calls the steps in order:

    box_cox       the scale of a censored proxy
    pairs         the data: each row beside its lag
    density       each error's Hermite series
    likelihood/   the `equations` of a pair, the `quadrature` over productivity, and from those
                  the `partial_likelihood` with its derivatives
    search/       the `stages` from the linear normal model on, their `starts`, and `maximize`
    measurement   the scale of productivity, and the proxies' equations on all rows
    solution      the elasticities, the law of motion and their errors
    model         each row's posterior productivity, on any table
    report/       the `checks`, those of `timing` and `capital`, and the `doubts`, which `findings`
                  puts in order

`options` and `results` are what users meet, with `plots`, the `neighbors` of Table 5, and the
`comparison` with acf of Section 6.1.
"""
