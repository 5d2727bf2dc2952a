"""Firms that know none of their productivity, or only a fixed effect, when they choose inputs.

output    y = f(n, k) + omega, with omega = effect + a transitory part that firms do not see
capital   k = 1 + effect + an AR(1)
labor     maximizes exp(f(n, k) + effect) - W L, at the firm's own wage
"""

from __future__ import annotations

import pandas as pd

from .._firms.value_added import PRODUCTIVITY_SD, WAGE_PERSISTENCE, ValueAddedTechnology
from .._shared import autoregression, generator, in_levels, panel


def ols(
    firms: int = 1000, periods: int = 10, *, technology: str = "cobb-douglas", seed: int = 0
) -> pd.DataFrame:
    """Firms choose inputs without seeing their productivity.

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
    >>> df = prodfn.simulate.ols(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(Y) ~ log(L) + log(K)'
    """
    return _economy(firms, periods, technology, seed, effect_sd=0.0)


def fe(
    firms: int = 1000, periods: int = 10, *, technology: str = "cobb-douglas", seed: int = 0
) -> pd.DataFrame:
    """Firms see only a part of their productivity that never changes.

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
    >>> df = prodfn.simulate.fe(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(Y) ~ log(L) + log(K)'
    """
    return _economy(firms, periods, technology, seed, effect_sd=PRODUCTIVITY_SD)


def _economy(
    firms: int, periods: int, technology: str, seed: int, effect_sd: float
) -> pd.DataFrame:
    rng = generator(firms, periods, seed)
    f = ValueAddedTechnology.named(technology)
    shape = (periods, firms)
    effect = effect_sd * rng.standard_normal(firms)
    k = 1 + effect + autoregression(rng, shape, 0.8, 0.6)
    wage = autoregression(rng, shape, WAGE_PERSISTENCE, 0.3)
    n = f.labor_demand(k, effect, wage)
    omega = effect + autoregression(rng, shape, 0.5, 0.2)
    logs = {"Y": f.output(n, k) + omega, "L": n, "K": k, "EL": n + wage}
    return panel(in_levels(logs) | {"omega": omega}, f.truth(n, k), "log(Y) ~ log(L) + log(K)")
