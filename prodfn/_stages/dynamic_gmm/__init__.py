"""Quasi-differenced GMM, for an unobserved series u = y - x'b that follows an autoregression.

    e_t = u_t - rho_1 u_{t-1} - ... - rho_p u_{t-p} - w_t'gamma - effects,        E[z_t e_t] = 0

    rows.py       the rows of a panel that have their lags, and the categories absorbed from them
    equation.py   the errors and moments at any (rho, b, gamma), under a linear restriction on b
    search.py     the local minima of the criterion, of which there are usually several
    inference.py  each cluster's influence, the instruments' strength, and Hansen's test

The stage reports every minimum, and the family chooses among them. For an AR(2) in productivity:

    x = sample.inputs
    z = columns(sample.state, sample.lag(x), sample.lag(sample.lag(x)))
    rows = LaggedRows.of(sample, 2, z, sample.motion)
    equation = DynamicGMM.identified(
        rows.series(sample.output, x),
        z[rows.current],
        rows.net,                           # absorbs the sample's categories, and weights the rows
        "the production function",
        terms=sample.motion[rows.current],  # w, if any
        restriction=restriction.values,     # b = offset + matrix theta, if any
    )
    first = choose(profiled_minima(equation))

    cluster = sample.cluster[rows.current]
    clusters = int(sample.cluster.max()) + 1
    efficient = equation.reweighted(equation.cluster_moments(first.point, cluster, clusters))
    second = nearest_minimum(efficient, first.point)    # two-step GMM, if wanted
    inference = infer(efficient, second, cluster, clusters)

`second.b` is then the estimate, and `inference.influence[:, efficient.b_columns]` each cluster's
influence on it. A bootstrap draw builds its own equation, and calls `nearest_minimum` alone.
"""
