"""Value added from labor and capital, after Ackerberg, Caves and Frazer's (2015) experiments.

    value added   y = f(n, k) + omega + shock
    labor         n = n* + hiring error, where the marginal product of n* is the wage
    materials     m = f(n*, k) + omega, in proportion to planned output
    investment    I = marginal q, against a quadratic adjustment cost
    capital       k' = log((1 - depreciation) K + I) + shock

The investment rule is the optimal one under Cobb-Douglas with no exit, and the variants keep it.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Mask
from ..._diagnostics.arguments import require_between, require_choice
from .._firms.value_added import (
    DEPRECIATION,
    LABOR,
    OUTPUT_SHOCK_SD,
    PRODUCTIVITY_SD,
    WAGE_PERSISTENCE,
    ValueAddedTechnology,
    marginal_q,
)
from .._shared import autoregression, generator, panel

_PERSISTENCE = 0.7  # of productivity
_HIRING_ERROR_PERSISTENCE = 0.6
_SECOND_ROOT = -0.3
_PRICE_PERSISTENCE = 0.8  # of materials
_CAPITAL_SHOCK_SD = 0.2
_LOG_FIXED_COST = 0.9
_BURN_IN = 20


def acf(
    firms: int = 1000,
    periods: int = 10,
    *,
    technology: str = "cobb-douglas",
    exit: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Firms face their own persistent wages, so the moments also have the spurious root.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    technology
        "cobb-douglas" or "translog".
    exit
        Whether unprofitable firms close.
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
    >>> df = prodfn.simulate.acf(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(VA) ~ log(L) | log(K) | log(M)'
    """
    return _economy(firms, periods, seed, "M", technology=technology, wage_sd=0.3, exit=exit)


def lp(firms: int = 1000, periods: int = 10, *, exit: bool = False, seed: int = 0) -> pd.DataFrame:
    """Wages are common, and hiring misses its target by a persistent error.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    exit
        Whether unprofitable firms close.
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
    >>> df = prodfn.simulate.lp(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(VA) ~ log(L) | log(K) | log(M)'
    """
    return _economy(firms, periods, seed, "M", hiring_error_sd=0.3, exit=exit)


def wooldridge(firms: int = 1000, periods: int = 10, *, seed: int = 0) -> pd.DataFrame:
    """The economy of `lp`, where the hiring error's persistence makes lagged labor relevant.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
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
    >>> df = prodfn.simulate.wooldridge(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(VA) ~ log(L) | log(K) | log(M)'
    """
    return lp(firms, periods, seed=seed)


def op(firms: int = 1000, periods: int = 10, *, exit: bool = False, seed: int = 0) -> pd.DataFrame:
    """The economy of `lp` with investment as the proxy.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    exit
        Whether unprofitable firms close.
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
    >>> df = prodfn.simulate.op(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(VA) ~ log(L) | log(K) | log(I)'
    """
    return _economy(firms, periods, seed, "I", hiring_error_sd=0.3, exit=exit)


def proxy_iv(
    firms: int = 1000, periods: int = 10, *, noise: float = 0.3, order: int = 1, seed: int = 0
) -> pd.DataFrame:
    """The economy of `acf`, where materials are recorded as spending at each firm's own price.

    Materials are a small part of cost, so that price changes none of the firm's choices. It biases
    acf, and not proxy_iv.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    noise
        The standard deviation of the log price, whose persistence is 0.8.
    order
        With 2, productivity is an AR(2) with coefficients 0.4 and 0.21, and firms keep the
        investment rule of the AR(1).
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
    >>> prodfn.simulate.proxy_iv(firms=100, periods=5).shape
    (500, 9)
    """
    require_between("noise", noise, 0)
    require_choice("order", order, [1, 2])
    return _economy(firms, periods, seed, "M", wage_sd=0.3, proxy_noise=noise, order=order)


def _economy(
    firms: int,
    periods: int,
    seed: int,
    proxy: str,
    *,
    technology: str = "cobb-douglas",
    wage_sd: float = 0.0,
    hiring_error_sd: float = 0.0,
    proxy_noise: float = 0.0,
    order: int = 1,
    exit: bool = False,
) -> pd.DataFrame:
    rng = generator(firms, periods, seed)
    f = ValueAddedTechnology.named(technology)
    shape = (_BURN_IN + periods, firms)
    omega = autoregression(rng, shape, _PERSISTENCE, PRODUCTIVITY_SD)
    wage = autoregression(rng, shape, WAGE_PERSISTENCE, wage_sd)
    investment = marginal_q(omega, wage, labor=LABOR, persistence=_PERSISTENCE, wage_sd=wage_sd)
    planned_k, k = _capital(rng, investment)
    if order == 2:  # the same innovations, through a second root
        for t in range(1, len(omega)):
            omega[t] += _SECOND_ROOT * omega[t - 1]
    omega, wage, investment, planned_k, k = (
        path[_BURN_IN:] for path in (omega, wage, investment, planned_k, k)
    )

    planned_n = f.labor_demand(k, omega, wage)
    n = planned_n + autoregression(rng, k.shape, _HIRING_ERROR_PERSISTENCE, hiring_error_sd)
    shock = OUTPUT_SHOCK_SD * rng.standard_normal(k.shape)
    price = autoregression(rng, k.shape, _PRICE_PERSISTENCE, proxy_noise)
    variables = {
        "VA": np.exp(f.output(n, k) + omega + shock),
        "L": np.exp(n),
        "K": np.exp(k),
        "M": np.exp(f.output(planned_n, k) + omega + price),
        "I": investment,
        "EL": np.exp(n + wage),
        "omega": omega,
    }
    formula = f"log(VA) ~ log(L) | log(K) | log({proxy})"
    present = _survival(omega, planned_k) if exit else None
    return panel(variables, f.truth(n, k), formula, present=present)


def _capital(rng: np.random.Generator, investment: Array) -> tuple[Array, Array]:
    """Log capital as planned a year ahead, and as it turns out after its shock."""
    planned = np.zeros_like(investment)
    actual = np.zeros_like(investment)
    for t in range(1, len(investment)):
        planned[t] = np.log((1 - DEPRECIATION) * np.exp(actual[t - 1]) + investment[t - 1])
        actual[t] = planned[t] + _CAPITAL_SHOCK_SD * rng.standard_normal(investment.shape[1])
    return planned, actual


def _survival(omega: Array, planned_k: Array) -> Mask:
    """A firm closes for good when the year's expected profit would not pay a fixed cost.

    Up to a constant, log profit is k + omega / (1 - labor's elasticity).
    """
    log_profit = planned_k + omega / (1 - LABOR)
    return np.logical_and.accumulate(log_profit > _LOG_FIXED_COST, axis=0)
