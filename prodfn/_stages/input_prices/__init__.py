"""The input side that glz and ccl share: materials recovered from first-order conditions.

A firm that minimizes cost spends on each flexible input its elasticity times V, the value of output
at marginal cost. The ratio of two such conditions gives the quantity of materials, and V is then a
known function of observed inputs and spending. Both families fit that function to revenue.

    inputs.py             firm-years' inputs and spending, measured from their geometric means
    ces.py                the CES, and V under it
    translog.py           the translog, and V under it
    technology.py         the fit of V to revenue, and the technology that it leads to
    translog_steps.py     the translog's two further steps, on the stage `dynamic_gmm`
    joint_gmm.py          two-step GMM on the moments of all three
    normal_equations.py   the revenue equation's scores and their derivatives
    common.py             one elasticity of substitution for all the groups of by=
    held_substitution.py  the check of an imposed or common one
    checks.py             each step's instruments and tests, and the rank check
    doubts.py             the doubts about a fitted technology
    results.py            `input_prices()` and `input_quantities()`
"""
