"""Chen and Liao (2022): a technology for each product line, with the firm's allocation inferred.

Start at `solution`, which calls the two steps. Each equation is computed in one place:

    Revenue (9)        demand/total_revenue.py     TotalRevenueDemand.system
                       demand/product_revenue.py   the same line by line, given each one's revenue
    Allocation (8)     production/technology.py    Technologies.allocation
    Shares (11), (12)  production/shares.py        share_residuals, and log_mean_shock for U
    Productivity (14)  production/moments.py       productivity_levels, for omega = q - f(X)
                       production/motion.py        MotionEquation.solve, for rho and epsilon
    Set estimate (33)  analyses/sets.py            SetEstimator.identified

`GroupMoments.state` in production/moments.py takes a trial technology through (8), (11), (12) and
(14), in that order. `GroupFit` in gmm/group_fit.py minimizes those moments. Under
Cobb-Douglas it solves the share equations first, as in Proposition 4.

    options, results, allocate   what users meet
    groups                       which firm-years share their technologies
    warm_start                   what a bootstrap draw takes over from the full sample
    demand/                      step 1
    production/                  step 2's equations
    allocation/                  the numerical solution of (8) for CES
    gmm/                         step 2's search and standard errors
    diagnostics/                 checks, doubts and the summary
    fitted/                      the model that applies to any table, and goes into saved files
    analyses/                    sets, profile bounds and economies of scope

Notation, in all of them. Lowercase q, r and x are logs.

    q_j, r      a line's output, and the firm's revenue
    x           an input. A free input has a share equation, and a state input has none
    s_j         a line's share of the firm's revenue
    a_j         its inverse markup, 1 - 1 / sigma_j, where sigma_j is the demand elasticity
    gamma_jx    its output elasticity
    omega_j     its productivity
    u, U        the demand shock that comes after the firm's choices, and the mean of exp(u)

Arrays have N lines (the table's rows), F firm-years, k inputs, J kinds, G clusters and p searched
parameters. A kind is a product with a technology of its own, or the pool of rare ones. An
estimate's influence (G, ...) is each cluster's first-order effect on it, and the cross product of
that is its covariance.
"""
