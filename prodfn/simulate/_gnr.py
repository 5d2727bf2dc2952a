"""Gross output with materials chosen each year, as in Gandhi, Navarro and Rivers (2020)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._diagnostics.arguments import require_choice
from ._shared import autoregression, decreasing_root, generator, panel

_FIRST_ORDER = np.array([0.55, 0.25, 0.15])  # materials, labor, capital
_HESSIAN = np.array([[-0.04, 0.02, 0.01], [0.02, -0.03, 0.02], [0.01, 0.02, -0.02]])
_SHOCK = 0.15


def gnr(
    firms: int = 1000, periods: int = 10, *, technology: str = "cobb-douglas", seed: int = 0
) -> pd.DataFrame:
    """Labor and capital are set a year ahead. Materials maximize expected profit at one price.

    Under "translog" the truth is the sample's mean elasticities.
    """
    require_choice("technology", technology, ["cobb-douglas", "translog"])
    rng = generator(firms, periods, seed)
    shape = (periods, firms)
    hessian = _HESSIAN * (technology == "translog")
    path = autoregression(rng, (periods + 1, firms), 0.8, 0.25)
    omega = path[1:]
    known = path[:-1]
    n = 1.5 * known + autoregression(rng, shape, 0.6, 0.5)
    k = known + 0.3 * n + autoregression(rng, shape, 0.8, 0.6)

    def technology_at(m: Array) -> tuple[Array, Array]:
        x = np.stack([m, n, k], axis=-1)
        return ((_FIRST_ORDER + x @ hessian / 2) * x).sum(axis=-1), _FIRST_ORDER + x @ hessian

    def margin(m: Array) -> Array:
        output, elasticities = technology_at(m)
        return elasticities[..., 0] * np.exp(output + omega + _SHOCK**2 / 2 - m) - 1

    m = decreasing_root(margin, np.full(shape, -20.0), np.full(shape, 20.0))
    output, elasticities = technology_at(m)
    logs = {"Y": output + omega + _SHOCK * rng.standard_normal(shape), "M": m, "L": n, "K": k}
    variables = {name: np.exp(x) for name, x in (logs | {"EM": m}).items()} | {"omega": omega}
    truth = dict(zip(["log(M)", "log(L)", "log(K)"], elasticities.mean(axis=(0, 1)), strict=True))
    return panel(variables, truth, "log(Y) ~ log(M) | log(L) + log(K) | log(EM)")
