"""Two joint products, each on the equation of Chen and Liao's (2022) footnote 16."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._diagnostics.arguments import require_between
from ._shared import autoregression, generator, panel

_ELASTICITIES = np.array([[0.35, 0.45, 0.15], [0.15, 0.6, 0.25]])
_OTHER = np.array([-0.2, -0.3])
_PERSISTENCE = (0.85, 0.55)
_INVERSE_MARKUP = 0.7


def dpsw(
    firms: int = 3000, periods: int = 8, *, noise: float = 0.05, seed: int = 0
) -> pd.DataFrame:
    """The two equations set both outputs, and the firm buys labor and materials for profit.

    Input prices differ across firms and persist, and the products' productivities persist to
    different degrees. `noise` is the standard deviation of an error in recorded quantities.
    """
    require_between("noise", noise, 0)
    rng = generator(firms, periods, seed)
    shape = (periods + 1, firms)
    omega = np.stack([autoregression(rng, shape, rho, 0.3) for rho in _PERSISTENCE], axis=-1)
    k = 0.4 * omega[:-1].mean(axis=-1) + autoregression(rng, shape, 0.95, 0.8)[1:]
    prices = np.stack([autoregression(rng, shape, rho, 0.4)[1:] for rho in (0.25, 0.1)], axis=-1)
    solved = np.linalg.inv(np.eye(2) - np.diag(_OTHER)[:, ::-1])
    omega = omega[1:]
    slopes = solved @ _ELASTICITIES
    given = omega @ solved.T + k[..., None] * slopes[:, 2]
    x = np.zeros_like(prices)
    for _ in range(120):  # the first-order conditions, as a contraction
        q = given + x @ slopes[:, :2].T
        x = np.log(_INVERSE_MARKUP * np.exp(_INVERSE_MARKUP * q) @ slopes[:, :2]) - prices
    error = noise * rng.standard_normal(q.shape)
    variables = {"Q": np.exp(q + error), "R": np.exp(_INVERSE_MARKUP * q), "L": np.exp(x[..., 0])}
    variables |= {"M": np.exp(x[..., 1]), "K": np.exp(k), "omega": omega}
    words = ("log(L)", "log(M)", "log(K)", "other_output")
    table = np.c_[_ELASTICITIES, _OTHER]
    truth = {f"{w}[{p}]": table[j, i] for j, p in enumerate("ab") for i, w in enumerate(words)}
    return panel(
        variables, truth, "log(Q) ~ log(L) + log(M) | log(K) | log(M)", products=("a", "b")
    )
