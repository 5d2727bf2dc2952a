"""The three Monte Carlo economies of Ackerberg, Caves and Frazer (2015, Section 5).

With b the elasticity of labor, and v the variance of omega that is unforeseen when firms hire:

    planned labor   n* = k + (log b + foreseen omega + v / 2 - w) / (1 - b)
    labor           n = n* + hiring error
    materials       m = b n* + (1 - b) k + omega
    value added     y = b n + (1 - b) k + omega + shock
    investment      I = marginal q / the firm's own cost of adjustment

Planned labor maximizes expected profit. Output is Leontief in materials, so materials are
proportional to planned value added. Capital has no shock of its own: it differs across firms by
their past productivity and wages, and by their cost of adjusting it.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._diagnostics.arguments import require_between, require_choice
from .._firms.value_added import (
    DEPRECIATION,
    OUTPUT_SHOCK_SD,
    PRODUCTIVITY_SD,
    WAGE_PERSISTENCE,
    marginal_q,
)
from .._shared import autoregression, generator, panel

_WAGE_SD = 0.1
_HIRING_ERROR_SD = 0.37
_ADJUSTMENT_COST_SD = 0.6  # in logs
_BURN_IN = 60


def acf2015(
    firms: int = 1000,
    periods: int = 10,
    *,
    design: int = 1,
    noise: float = 0.0,
    labor: float = 0.6,
    persistence: float = 0.7,
    seed: int = 0,
) -> pd.DataFrame:
    """The economies of the acf paper, in which the spurious root is often admissible.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    design
        In 1, firms pay their own wages and hire half a period ahead. In 2, hiring misses its
        target. 3 has both.
    noise
        The variance of an error in log materials, as a share of their own.
    labor
        Labor's elasticity, under constant returns.
    persistence
        Of productivity.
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
    >>> df = prodfn.simulate.acf2015(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(VA) ~ log(L) | log(K) | log(M)'
    """
    require_choice("design", design, [1, 2, 3])
    require_between("noise", noise, 0)
    require_between("labor", labor, 0.05, 0.95)
    require_between("persistence", persistence, 0.05, 0.99)
    rng = generator(firms, periods, seed)
    shape = (_BURN_IN + periods, firms)
    hires_ahead = design != 2
    wage_sd = 0.0 if design == 2 else _WAGE_SD
    hiring_error_sd = 0.0 if design == 1 else _HIRING_ERROR_SD

    omega, foreseen, unforeseen_variance = _productivity(rng, shape, persistence, hires_ahead)
    wage = autoregression(rng, shape, WAGE_PERSISTENCE, wage_sd)
    q = marginal_q(
        omega,
        wage,
        labor=labor,
        persistence=persistence,
        wage_sd=wage_sd,
        unforeseen_variance=unforeseen_variance,
        hiring_error_sd=hiring_error_sd,
    )
    investment = q * np.exp(_ADJUSTMENT_COST_SD * rng.standard_normal(firms))
    k = _log_capital(investment)
    omega, foreseen, wage, investment, k = (
        path[_BURN_IN:] for path in (omega, foreseen, wage, investment, k)
    )

    hiring_error, shock, materials_error = rng.standard_normal((3, *k.shape))
    planned_n = k + (np.log(labor) + foreseen + unforeseen_variance / 2 - wage) / (1 - labor)
    n = planned_n + hiring_error_sd * hiring_error
    m = labor * planned_n + (1 - labor) * k + omega
    variables = {
        "VA": np.exp(m + labor * (n - planned_n) + OUTPUT_SHOCK_SD * shock),
        "L": np.exp(n),
        "K": np.exp(k),
        "M": np.exp(m + (noise * m.var()) ** 0.5 * materials_error),
        "I": investment,
        "EL": np.exp(n + wage),
        "omega": omega,
    }
    truth = {"log(L)": labor, "log(K)": 1 - labor}
    return panel(variables, truth, "log(VA) ~ log(L) | log(K) | log(M)")


def _productivity(
    rng: np.random.Generator, shape: tuple[int, int], persistence: float, hires_ahead: bool
) -> tuple[Array, Array, float]:
    """Omega, with its mean and variance when firms hire. It moves every half period."""
    periods, firms = shape
    half_periods = autoregression(rng, (2 * periods, firms), persistence**0.5, PRODUCTIVITY_SD)
    omega = half_periods[1::2]
    if not hires_ahead:
        return omega, omega, 0.0
    foreseen = persistence**0.5 * half_periods[::2]
    return omega, foreseen, PRODUCTIVITY_SD**2 * (1 - persistence)


def _log_capital(investment: Array) -> Array:
    """K' = (1 - depreciation) K + I, from a stock of one."""
    capital = np.ones(investment.shape)
    for t in range(1, len(capital)):
        capital[t] = (1 - DEPRECIATION) * capital[t - 1] + investment[t - 1]
    return np.log(capital)
