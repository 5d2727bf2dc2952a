"""Firm effects and inputs that are costly to adjust, as in Blundell and Bond (2000)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._diagnostics.arguments import require_between
from ._shared import autoregression, generator, panel

_ELASTICITIES = np.array([0.45, 0.25])  # labor, capital
_PERSISTENCE = 0.5
_PRICE_PERSISTENCE = 0.8
_INERTIA = np.array([0.7, 0.75])  # the root that each input's adjustment cost implies
_DISCOUNT = 0.95
_PRICE_SD = 0.8
_BURN_IN = 40


def blundell_bond(
    firms: int = 8000, periods: int = 6, *, noise: float = 0.0, seed: int = 0
) -> pd.DataFrame:
    """Productivity is a firm effect plus an AR(1) with persistence 0.5, and wages and rents vary.

    Each input minimizes the discounted squares of its log changes and of its log distance from
    the amount that would maximize profit without frictions. Capital is set a year ahead.
    `noise` is the standard deviation of measurement error in output, which calls for
    ``BlundellBond(lags=(3, None))``. The column `effect` holds the firm effect.
    """
    rng = generator(firms, periods, seed)
    shape = (_BURN_IN + periods, firms)
    require_between("noise", noise, 0)
    effect = 0.1 * rng.standard_normal(firms)
    transient = autoregression(rng, shape, _PERSISTENCE, 0.25)
    prices = autoregression(rng, (*shape, 2), _PRICE_PERSISTENCE, _PRICE_SD)

    # The frictionless log inputs are a fixed part, plus one that moves with each AR(1).
    returns = 1 - _ELASTICITIES.sum()
    fixed = (effect + _ELASTICITIES @ np.log(_ELASTICITIES))[:, None] / returns
    fixed = fixed + np.log(_ELASTICITIES)
    by_productivity = transient[..., None] / returns * np.ones(2)
    by_prices = -(prices @ _ELASTICITIES)[..., None] / returns - prices

    def expected(path: Array, persistence: float) -> Array:
        """The discounted mean of a path's future, as known when each input is chosen."""
        known = np.stack([path[..., 0], persistence * np.roll(path[..., 1], 1, axis=0)], axis=-1)
        return known * (1 - _DISCOUNT * _INERTIA) / (1 - _DISCOUNT * _INERTIA * persistence)

    x = fixed + expected(by_productivity, _PERSISTENCE) + expected(by_prices, _PRICE_PERSISTENCE)
    x[0] = fixed
    for t in range(1, len(x)):
        x[t] = _INERTIA * x[t - 1] + (1 - _INERTIA) * x[t]

    x = x[_BURN_IN:]
    omega = effect + transient[_BURN_IN:]
    y = x @ _ELASTICITIES + omega + noise * rng.standard_normal(omega.shape)
    variables = {"Y": np.exp(y), "L": np.exp(x[..., 0]), "K": np.exp(x[..., 1]), "omega": omega}
    variables["effect"] = np.broadcast_to(effect, omega.shape)
    truth = dict(zip(["log(L)", "log(K)"], _ELASTICITIES, strict=True))
    return panel(variables, truth, "log(Y) ~ log(L) | log(K)")
