"""Gross output with materials chosen each year, as in Gandhi, Navarro and Rivers (2020).

    y = f(x) + omega + shock,    f(x) = b'x + x'H x / 2,    x = (m, n, k)

Output and materials both have a price of one, and the firm does not know the shock. So it solves

    max over M  exp(f + omega) E exp(shock) - M,    where    f_m exp(f + omega) E exp(shock) = M.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._diagnostics.arguments import require_choice
from .._shared import autoregression, bisection, generator, in_levels, panel

_FIRST_ORDER = np.array([0.55, 0.25, 0.15])  # b: materials, labor, capital
_HESSIAN = np.array([[-0.04, 0.02, 0.01], [0.02, -0.03, 0.02], [0.01, 0.02, -0.02]])
_SHOCK_SD = 0.15


def gnr(
    firms: int = 1000, periods: int = 10, *, technology: str = "cobb-douglas", seed: int = 0
) -> pd.DataFrame:
    """Labor and capital are set a year ahead. Materials maximize expected profit at one price.

    Under "translog" the truth is the sample's mean elasticities.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    technology
        "cobb-douglas" or "translog".
    seed
        Of the random draws. The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        A row for each firm and period, in levels, with true log productivity in `omega`. Its
        `attrs` hold the "truth", the "formula" and the other "arguments" of `prodfn.fit`.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.gnr(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(Y) ~ log(M) | log(L) + log(K) | log(EM)'
    """
    require_choice("technology", technology, ["cobb-douglas", "translog"])
    rng = generator(firms, periods, seed)
    shape = (periods, firms)
    hessian = _HESSIAN if technology == "translog" else np.zeros_like(_HESSIAN)
    path = autoregression(rng, (periods + 1, firms), 0.8, 0.25)
    omega = path[1:]
    lagged_omega = path[:-1]
    n = 1.5 * lagged_omega + autoregression(rng, shape, 0.6, 0.5)
    k = lagged_omega + 0.3 * n + autoregression(rng, shape, 0.8, 0.6)

    def first_order_condition(m: Array) -> Array:
        f, elasticities = _technology(m, n, k, hessian)
        return elasticities[..., 0] * np.exp(f + omega + _SHOCK_SD**2 / 2 - m) - 1

    m = bisection(first_order_condition, np.full(shape, -20.0), np.full(shape, 20.0))
    f, elasticities = _technology(m, n, k, hessian)
    y = f + omega + _SHOCK_SD * rng.standard_normal(shape)
    variables = in_levels({"Y": y, "M": m, "L": n, "K": k, "EM": m}) | {"omega": omega}
    truth = dict(zip(["log(M)", "log(L)", "log(K)"], elasticities.mean(axis=(0, 1)), strict=True))
    return panel(variables, truth, "log(Y) ~ log(M) | log(L) + log(K) | log(EM)")


def _technology(m: Array, n: Array, k: Array, hessian: Array) -> tuple[Array, Array]:
    """f(x), and the elasticities b + H x along a last axis."""
    x = np.stack([m, n, k], axis=-1)
    f = ((_FIRST_ORDER + x @ hessian / 2) * x).sum(axis=-1)
    return f, _FIRST_ORDER + x @ hessian
