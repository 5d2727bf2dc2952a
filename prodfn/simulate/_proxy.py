"""Value added from labor and capital, after Ackerberg, Caves and Frazer's (2015) experiments.

Firms take prices as given. They hire labor to equate its marginal product to the wage, buy
materials in proportion to planned output, and invest against a quadratic adjustment cost. The
investment rule is the optimal one under Cobb-Douglas with no exit, and the variants keep it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._diagnostics.arguments import require_choice
from ._shared import autoregression, decreasing_root, generator, panel

_LABOR = 0.6
_CAPITAL = 0.4
_SECOND_ORDER = {"cobb-douglas": (0.0, 0.0, 0.0), "translog": (-0.03, 0.04, -0.02)}
_PERSISTENCE, PRODUCTIVITY_SD = 0.7, 0.3  # of productivity
WAGE_PERSISTENCE = 0.3
_DISCOUNT = 0.95
DEPRECIATION = 0.2
_CAPITAL_SHOCK = 0.2
OUTPUT_SHOCK = 0.1
_BURN_IN = 20


@dataclass(frozen=True)
class LaborAndCapital:
    ll: float
    lk: float
    kk: float

    @classmethod
    def named(cls, name: str) -> LaborAndCapital:
        require_choice("technology", name, list(_SECOND_ORDER))
        return cls(*_SECOND_ORDER[name])

    def output(self, n: Array, k: Array) -> Array:
        return (_LABOR + self.ll * n + self.lk * k) * n + (_CAPITAL + self.kk * k) * k

    def labor_elasticity(self, n: Array, k: Array) -> Array:
        return _LABOR + 2 * self.ll * n + self.lk * k

    def labor(self, k: Array, omega: Array, wage: Array) -> Array:
        """The log labor whose marginal product is the wage."""
        guess = (np.log(_LABOR) + _CAPITAL * k + omega - wage) / (1 - _LABOR)
        if not self.ll:
            return guess

        def margin(n: Array) -> Array:
            return self.labor_elasticity(n, k) * np.exp(self.output(n, k) + omega - n - wage) - 1

        return decreasing_root(margin, guess - 10, guess + 10)

    def truth(self, n: Array, k: Array) -> dict[str, float]:
        """The coefficients on logs measured from their means."""
        truth = {
            "log(L)": self.labor_elasticity(n, k).mean(),
            "log(K)": (_CAPITAL + self.lk * n + 2 * self.kk * k).mean(),
        }
        second = {"log(L):log(L)": self.ll, "log(L):log(K)": self.lk, "log(K):log(K)": self.kk}
        return truth | (second if self.ll else {})


def worth_of_capital(
    omega: Array,
    wage: Array,
    labor: float,
    persistence: float,
    unforeseen: float,
    wage_sd: float,
    error_sd: float,
) -> Array:
    """The discounted profit of a unit of capital, to which optimal investment is proportional.

    Under constant returns profit is linear in capital, and lognormal at each horizon.
    """
    power = 1 / (1 - labor)
    total = np.zeros_like(omega)
    revenue = labor ** (labor * power) * np.exp((labor * error_sd) ** 2 / 2)
    margin = (revenue - labor**power * np.exp(error_sd**2 / 2)) * np.exp(power * unforeseen / 2)
    for s in range(1, 40):
        mean = persistence**s * omega - labor * WAGE_PERSISTENCE**s * wage
        variance = PRODUCTIVITY_SD**2 * (1 - persistence ** (2 * s)) - unforeseen
        variance += (labor * wage_sd) ** 2 * (1 - WAGE_PERSISTENCE ** (2 * s))
        weight = _DISCOUNT**s * (1 - DEPRECIATION) ** (s - 1)
        total += weight * np.exp(power * mean + power**2 * variance / 2)
    return margin * total


def _capital(rng: np.random.Generator, investment: Array) -> tuple[Array, Array]:
    """Log capital as planned a year ahead, and as it turns out after wear and luck."""
    planned = np.zeros_like(investment)
    actual = np.zeros_like(investment)
    for t in range(1, len(investment)):
        planned[t] = np.log((1 - DEPRECIATION) * np.exp(actual[t - 1]) + investment[t - 1])
        actual[t] = planned[t] + _CAPITAL_SHOCK * rng.standard_normal(investment.shape[1])
    return planned, actual


def _survival(omega: Array, planned: Array) -> Mask:
    """A firm closes for good when the year's expected profit would not pay a fixed cost."""
    log_profit = planned + omega / (1 - _LABOR)
    return np.logical_and.accumulate(log_profit > 0.9, axis=0)


def _economy(
    firms: int,
    periods: int,
    seed: int,
    proxy: str,
    *,
    technology: str = "cobb-douglas",
    wage_sd: float = 0.0,
    labor_error: float = 0.0,
    exit: bool = False,
) -> pd.DataFrame:
    rng = generator(firms, periods, seed)
    form = LaborAndCapital.named(technology)
    shape = _BURN_IN + periods, firms
    omega = autoregression(rng, shape, _PERSISTENCE, PRODUCTIVITY_SD)
    wage = autoregression(rng, shape, WAGE_PERSISTENCE, wage_sd)
    investment = worth_of_capital(omega, wage, _LABOR, _PERSISTENCE, 0.0, wage_sd, 0.0)
    planned, k = _capital(rng, investment)
    omega, wage, investment, planned, k = (
        x[_BURN_IN:] for x in (omega, wage, investment, planned, k)
    )
    wanted = form.labor(k, omega, wage)
    n = wanted + autoregression(rng, k.shape, 0.6, labor_error)
    shock = OUTPUT_SHOCK * rng.standard_normal(k.shape)
    variables = {
        "VA": np.exp(form.output(n, k) + omega + shock),
        "L": np.exp(n),
        "K": np.exp(k),
        "M": np.exp(form.output(wanted, k) + omega),
        "I": investment,
        "EL": np.exp(n + wage),
        "omega": omega,
    }
    formula = f"log(VA) ~ log(L) | log(K) | log({proxy})"
    present = _survival(omega, planned) if exit else None
    return panel(variables, form.truth(n, k), formula, present=present)


def acf(
    firms: int = 1000,
    periods: int = 10,
    *,
    technology: str = "cobb-douglas",
    exit: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Firms face their own persistent wages, so the moments also have the spurious root.

    With `exit`, unprofitable firms close.
    """
    return _economy(firms, periods, seed, "M", technology=technology, wage_sd=0.3, exit=exit)


def lp(firms: int = 1000, periods: int = 10, *, exit: bool = False, seed: int = 0) -> pd.DataFrame:
    """Wages are common, and hiring misses its target by a persistent error. See `op` for `exit`."""
    return _economy(firms, periods, seed, "M", labor_error=0.3, exit=exit)


def wooldridge(firms: int = 1000, periods: int = 10, *, seed: int = 0) -> pd.DataFrame:
    """The economy of `lp`, where the hiring error's persistence makes lagged labor relevant."""
    return lp(firms, periods, seed=seed)


def op(firms: int = 1000, periods: int = 10, *, exit: bool = False, seed: int = 0) -> pd.DataFrame:
    """The economy of `lp` with investment as the proxy. With `exit`, unprofitable firms close."""
    return _economy(firms, periods, seed, "I", labor_error=0.3, exit=exit)
