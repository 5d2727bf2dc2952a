"""The three Monte Carlo economies of Ackerberg, Caves and Frazer (2015, Section 5).

Output is Leontief in materials, so materials are proportional to planned value added. Capital has
no shock of its own: it differs across firms by their past productivity and wages, and by their
cost of adjusting it.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._diagnostics.arguments import require_between, require_choice
from ._proxy import DEPRECIATION, OUTPUT_SHOCK, PRODUCTIVITY_SD, WAGE_PERSISTENCE, worth_of_capital
from ._shared import autoregression, generator, panel

_WAGE_SD = 0.1
_HIRING_ERROR = 0.37
_COST_SD = 0.6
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

    In `design` 1 firms pay their own wages and hire half a period ahead. In 2 hiring misses its
    target. Design 3 has both. `noise` is the variance of an error in log materials, as a share of
    their own. `labor` is its elasticity, under constant returns, and `persistence` productivity's.
    """
    require_choice("design", design, [1, 2, 3])
    require_between("noise", noise, 0)
    require_between("labor", labor, 0.05, 0.95)
    require_between("persistence", persistence, 0.05, 0.99)
    rng = generator(firms, periods, seed)
    shape = (_BURN_IN + periods, firms)
    lead, wage_sd = (0.0, 0.0) if design == 2 else (0.5, _WAGE_SD)
    error_sd = 0.0 if design == 1 else _HIRING_ERROR

    halves = autoregression(rng, (2 * shape[0], firms), persistence**0.5, PRODUCTIVITY_SD)
    omega = halves[1::2]
    foreseen = persistence**lead * halves[::2] if lead else omega  # its mean when firms hire
    unforeseen = PRODUCTIVITY_SD**2 * (
        1 - persistence ** (2 * lead)
    )  # the variance about that mean
    wage = autoregression(rng, shape, WAGE_PERSISTENCE, wage_sd)

    worth = worth_of_capital(omega, wage, labor, persistence, unforeseen, wage_sd, error_sd)
    investment = worth * np.exp(_COST_SD * rng.standard_normal(firms))
    stock = np.ones(shape)
    for t in range(1, len(stock)):
        stock[t] = (1 - DEPRECIATION) * stock[t - 1] + investment[t - 1]

    omega, foreseen, wage, investment, k = (
        x[_BURN_IN:] for x in (omega, foreseen, wage, investment, np.log(stock))
    )
    target = k + (np.log(labor) + foreseen + unforeseen / 2 - wage) / (1 - labor)
    miss, shock, error = rng.standard_normal((3, *k.shape))
    n = target + error_sd * miss
    m = labor * target + (1 - labor) * k + omega
    variables = {
        "VA": np.exp(m + labor * (n - target) + OUTPUT_SHOCK * shock),
        "L": np.exp(n),
        "K": np.exp(k),
        "M": np.exp(m + (noise * m.var()) ** 0.5 * error),
        "I": investment,
        "EL": np.exp(n + wage),
        "omega": omega,
    }
    truth = {"log(L)": labor, "log(K)": 1 - labor}
    return panel(variables, truth, "log(VA) ~ log(L) | log(K) | log(M)")
