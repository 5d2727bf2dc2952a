"""A price taker that makes value added from labor and capital, as in the acf paper's experiments.

    value added   y = f(n, k) + omega, with n log labor
    labor         maximizes exp(y) - W L
    investment    maximizes the discounted profit of capital less a cost of I^2 / 2
    capital       K' = (1 - depreciation) K + I

Log productivity omega and the log wage w are normal AR(1) processes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._diagnostics.arguments import require_choice
from .._shared import bisection

LABOR = 0.6  # the first-order coefficients of f
CAPITAL = 0.4
PRODUCTIVITY_SD = 0.3
WAGE_PERSISTENCE = 0.3
DEPRECIATION = 0.2
OUTPUT_SHOCK_SD = 0.1
_SECOND_ORDER = {"cobb-douglas": (0.0, 0.0, 0.0), "translog": (-0.03, 0.04, -0.02)}
_DISCOUNT = 0.95
_HORIZON = 40  # years, beyond which today's capital earns next to nothing


@dataclass(frozen=True)
class ValueAddedTechnology:
    """f(n, k) = 0.6 n + 0.4 k + nn n^2 + nk n k + kk k^2."""

    nn: float
    nk: float
    kk: float

    @classmethod
    def named(cls, name: str) -> ValueAddedTechnology:
        require_choice("technology", name, list(_SECOND_ORDER))
        return cls(*_SECOND_ORDER[name])

    @property
    def is_translog(self) -> bool:
        return self.nn != 0

    def output(self, n: Array, k: Array) -> Array:
        return (LABOR + self.nn * n + self.nk * k) * n + (CAPITAL + self.kk * k) * k

    def labor_elasticity(self, n: Array, k: Array) -> Array:
        return LABOR + 2 * self.nn * n + self.nk * k

    def capital_elasticity(self, n: Array, k: Array) -> Array:
        return CAPITAL + self.nk * n + 2 * self.kk * k

    def labor_demand(self, k: Array, omega: Array, wage: Array) -> Array:
        """The log labor whose marginal product is the wage: f_n exp(f + omega - n) = exp(w)."""
        under_cobb_douglas = (np.log(LABOR) + CAPITAL * k + omega - wage) / (1 - LABOR)
        if not self.is_translog:
            return under_cobb_douglas

        def first_order_condition(n: Array) -> Array:
            return self.labor_elasticity(n, k) * np.exp(self.output(n, k) + omega - n - wage) - 1

        return bisection(first_order_condition, under_cobb_douglas - 10, under_cobb_douglas + 10)

    def truth(self, n: Array, k: Array) -> dict[str, float]:
        """The coefficients on logs measured from their means."""
        truth = {
            "log(L)": self.labor_elasticity(n, k).mean(),
            "log(K)": self.capital_elasticity(n, k).mean(),
        }
        if self.is_translog:
            truth |= {"log(L):log(L)": self.nn, "log(L):log(K)": self.nk, "log(K):log(K)": self.kk}
        return truth


def marginal_q(
    omega: Array,
    wage: Array,
    *,
    labor: float,
    persistence: float,
    wage_sd: float,
    unforeseen_variance: float = 0.0,
    hiring_error_sd: float = 0.0,
) -> Array:
    """The discounted profit of a unit of capital, to which optimal investment is proportional.

    Under Cobb-Douglas with constant returns, profit is linear in capital. With b the elasticity of
    `labor`, e the `hiring_error_sd` and v the variance of omega that is unforeseen when firms hire,

        profit / K = margin * exp((foreseen omega - b w) / (1 - b))
        margin     = (b^(b / (1 - b)) exp(b^2 e^2 / 2) - b^(1 / (1 - b)) exp(e^2 / 2))
                     * exp(v / (2 (1 - b)))
        q          = sum over s >= 1 of discount^s (1 - depreciation)^(s - 1) E[profit / K at t + s]

    and each expectation is the mean of a lognormal variable.
    """
    power = 1 / (1 - labor)
    revenue = labor ** (labor * power) * np.exp((labor * hiring_error_sd) ** 2 / 2)
    wage_bill = labor**power * np.exp(hiring_error_sd**2 / 2)
    margin = (revenue - wage_bill) * np.exp(power * unforeseen_variance / 2)
    total = np.zeros_like(omega)
    for s in range(1, _HORIZON):
        # The mean and variance of foreseen omega - b w, s years ahead.
        mean = persistence**s * omega - labor * WAGE_PERSISTENCE**s * wage
        variance = PRODUCTIVITY_SD**2 * (1 - persistence ** (2 * s)) - unforeseen_variance
        variance += (labor * wage_sd) ** 2 * (1 - WAGE_PERSISTENCE ** (2 * s))
        weight = _DISCOUNT**s * (1 - DEPRECIATION) ** (s - 1)
        total += weight * np.exp(power * mean + power**2 * variance / 2)
    return margin * total
