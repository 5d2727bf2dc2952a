"""Firm effects and inputs that are costly to adjust, as in Blundell and Bond (2000).

Log output is y = b'x + omega, for log labor and capital x. At log input prices p, the inputs that
would maximize profit without frictions are

    x* = log b - p + (omega + b'(log b - p)) / (1 - sum of b).

Each input minimizes E sum_s discount^s [(x - x*)^2 + cost (change in x)^2], whose solution is
partial adjustment, with an inertia lambda that rises with the cost:

    x_t = lambda x_{t-1} + (1 - lambda) target_t
    target_t = (1 - discount lambda) sum_s (discount lambda)^s E x*_{t+s}
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._diagnostics.arguments import require_between
from .._shared import autoregression, generator, panel

_ELASTICITIES = np.array([0.45, 0.25])  # b: labor, capital
_INERTIA = np.array([0.7, 0.75])  # lambda
_PERSISTENCE = 0.5
_PRICE_PERSISTENCE = 0.8
_PRICE_SD = 0.8
_DISCOUNT = 0.95
_BURN_IN = 40


def blundell_bond(
    firms: int = 8000, periods: int = 6, *, noise: float = 0.0, seed: int = 0
) -> pd.DataFrame:
    """Productivity is a firm effect plus an AR(1) with persistence 0.5, and wages and rents vary.

    Each input minimizes the discounted squares of its log changes and of its log distance from the
    amount that would maximize profit without frictions. Capital is set a year ahead. The column
    `effect` holds the firm effect.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    noise
        The standard deviation of measurement error in output, which calls for
        ``BlundellBond(lags=(3, None))``.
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
    >>> df = prodfn.simulate.blundell_bond(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(Y) ~ log(L) | log(K)'
    """
    rng = generator(firms, periods, seed)
    require_between("noise", noise, 0)
    shape = (_BURN_IN + periods, firms)
    effect = 0.1 * rng.standard_normal(firms)
    transitory = autoregression(rng, shape, _PERSISTENCE, 0.25)
    prices = autoregression(rng, (*shape, 2), _PRICE_PERSISTENCE, _PRICE_SD)

    x = _inputs(effect, transitory, prices)[_BURN_IN:]
    omega = effect + transitory[_BURN_IN:]
    y = x @ _ELASTICITIES + omega + noise * rng.standard_normal(omega.shape)
    variables = {
        "Y": np.exp(y),
        "L": np.exp(x[..., 0]),
        "K": np.exp(x[..., 1]),
        "omega": omega,
        "effect": np.broadcast_to(effect, omega.shape),
    }
    truth = dict(zip(["log(L)", "log(K)"], _ELASTICITIES, strict=True))
    return panel(variables, truth, "log(Y) ~ log(L) | log(K)")


def _inputs(effect: Array, transitory: Array, prices: Array) -> Array:
    """(periods, firms, 2): x. The frictionless x* has a permanent part and two that are AR(1)."""
    b = _ELASTICITIES
    profit_share = 1 - b.sum()
    permanent = (effect + b @ np.log(b))[:, None] / profit_share + np.log(b)
    from_productivity = transitory[..., None] / profit_share * np.ones(2)
    from_prices = -(prices @ b)[..., None] / profit_share - prices
    target = (
        permanent
        + _discounted_mean(from_productivity, _PERSISTENCE)
        + _discounted_mean(from_prices, _PRICE_PERSISTENCE)
    )
    x = np.empty_like(target)
    x[0] = permanent
    for t in range(1, len(x)):
        x[t] = _INERTIA * x[t - 1] + (1 - _INERTIA) * target[t]
    return x


def _discounted_mean(path: Array, persistence: float) -> Array:
    """An AR(1)'s part of the target: E_t z_t (1 - discount lambda) / (1 - discount lambda rho).

    Labor is chosen knowing z_t, and capital knowing only z_{t-1}.
    """
    for_labor = path[..., 0]
    for_capital = persistence * np.roll(path[..., 1], 1, axis=0)
    expected = np.stack([for_labor, for_capital], axis=-1)
    return expected * (1 - _DISCOUNT * _INERTIA) / (1 - _DISCOUNT * _INERTIA * persistence)
