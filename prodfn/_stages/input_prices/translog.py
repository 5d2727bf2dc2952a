"""The translog aggregator in labor, capital and materials, and its revenue equation.

With x = (l, k, m) in centered logs, log F = beta'x + x'H x / 2, and the elasticities are
e = beta + H x. The first-order conditions are E_L = e_l V and E_M = e_m V. Arrays have a row for
each of F firm-years.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, columns
from ..._core.sample import Names
from ..._core.technology import Terms
from ..._records import record
from .inputs import Center, Inputs, input_names

_L, _K, _M = range(3)  # the inputs' places
_FLEXIBLE = slice(None, None, 2)  # labor and materials


@record("priced translog")
@dataclass(frozen=True)
class Translog:
    center: Center
    coefficients: Array  # on l, k, m, ll, lk, lm, kk, km and mm, with no halves

    @property
    def _beta(self) -> Array:
        return self.coefficients[:3]

    @property
    def _hessian(self) -> Array:
        upper = np.zeros((3, 3), self.coefficients.dtype)
        upper[np.triu_indices(3)] = self.coefficients[3:]
        return upper + upper.T

    @property
    def returns(self) -> float:
        """The returns to scale at the center."""
        return self._beta.sum().item()

    @property
    def kappa(self) -> float:
        return 1.0

    @property
    def curvature(self) -> float:
        """1 - 1 / (the elasticity of substitution of materials for labor), at the center."""
        beta = self._beta[_FLEXIBLE]
        isoquant = np.array([-1, 1]) / beta  # the direction in (l, m) that leaves F unchanged
        return float(isoquant @ self._hessian[_FLEXIBLE, _FLEXIBLE] @ isoquant / (1 / beta).sum())

    @property
    def raw_coefficients(self) -> Array:
        """The coefficients for labor and capital in the table's own units."""
        center = np.r_[self.center.free, self.center.state, 0.0]
        return np.r_[self._beta - self._hessian @ center, self.coefficients[3:]]

    def materials(self, x: Inputs) -> Array:
        """The m that solves E_M e_l = E_L e_m, which is linear in it."""
        hessian = self._hessian
        at_zero = self._beta + columns(x.labor, x.capital) @ hessian[:_M]  # e where m = 0
        bill, spent = x.spending.T
        slope = spent * hessian[_L, _M] - bill * hessian[_M, _M]
        return (bill * at_zero[:, _M] - spent * at_zero[:, _L]) / slope

    def _logs(self, x: Inputs) -> Array:
        return columns(x.labor, x.capital, self.materials(x))

    def elasticities(self, x: Inputs) -> Array:
        return self._beta + self._logs(x) @ self._hessian

    def log_value(self, x: Inputs) -> Array:
        """log V = log(E_L / e_l)."""
        return np.log(x.spending[:, 0] / self.elasticities(x)[:, _L])

    def value_and_output(self, x: Inputs) -> tuple[Array, Array]:
        """log V, and log F = x'(beta + e) / 2."""
        logs = self._logs(x)
        elasticities = self._beta + logs @ self._hessian
        output = (logs * (elasticities + self._beta)).sum(axis=1) / 2
        return np.log(x.spending[:, 0] / elasticities[:, _L]), output

    def jacobians(self, x: Inputs) -> tuple[Array, Array]:
        """The derivatives (F, 9) of log V and of log F in the coefficients, which move m too.

        With d_e_l and d_e_m at a given m,

            dm      = (E_L d_e_m - E_M d_e_l) / (E_M H_lm - E_L H_mm)
            d log V = -(d_e_l + H_lm dm) / e_l
            d log F = the translog's terms + e_m dm
        """
        terms = Terms.of("translog", np.zeros(3))
        logs = self._logs(x)
        elasticities = self.elasticities(x)
        bill, spent = x.spending.T
        h_lm, h_mm = self._hessian[_FLEXIBLE, _M]
        d_e_l = terms.slopes(logs, _L)
        d_e_m = terms.slopes(logs, _M)
        gap = bill[:, None] * d_e_m - spent[:, None] * d_e_l
        d_m = gap / (spent * h_lm - bill * h_mm)[:, None]
        d_value = -(d_e_l + h_lm * d_m) / elasticities[:, _L, None]
        d_output = terms(logs) + elasticities[:, _M, None] * d_m
        return d_value, d_output

    def changed(self, before: Array, moves: Array) -> tuple[Array, Array, Array]:
        """What follows moves (2, F) in log labor and materials, whose elasticities were `before`.

        It gives the change in log F, the new elasticities, and their derivatives (2, 2, 1).
        """
        hessian = self._hessian[_FLEXIBLE, _FLEXIBLE]
        rise = hessian @ moves
        output = (moves * (before + rise / 2)).sum(axis=0)
        return output, before + rise, hessian[:, :, None]

    def recentering(self, x: Inputs) -> Array:
        """(F, 3): each firm-year's effect on the first-order terms through the geometric means."""
        return x.weights.shares(x.weights.centered(self.elasticities(x)))


@dataclass(frozen=True)
class TranslogEquation:
    """V = (p E_M + q E_L) / (exp(scale) (1 + c_k k + c_l l)).

    One combination of the two elasticities is free of materials. Its weights (p, q) follow from
    one w, which stays finite whichever second-order term is zero. A point is (scale, w, c_k, c_l).
    """

    center: Center

    def weights(self, point: Array) -> tuple[float, float]:
        """p and q."""
        return point[1] / self.center.typical_spending[-1], 1 - point[1]

    def __call__(self, point: Array, x: Inputs) -> tuple[Array, Array]:
        """log V and its derivatives (F, 4)."""
        p, q = self.weights(point)
        bill, spent = x.spending.T
        logs = columns(x.capital, x.labor)
        numerator = p * spent + q * bill
        denominator = 1 + logs @ point[2:]
        d_scale = np.full(len(x), -1.0)
        d_w = (spent / self.center.typical_spending[-1] - bill) / numerator
        d_c = -logs / denominator[:, None]
        return np.log(numerator) - np.log(denominator) - point[0], columns(d_scale, d_w, d_c)

    @property
    def box(self) -> Array:
        return np.tile([-np.inf, np.inf], (4, 1))

    def starts(self) -> list[Array]:
        return [np.array([0.0, w, 0.0, 0.0]) for w in (0.5, 0.1, 0.9)]

    @staticmethod
    def labels(names: Names) -> tuple[str, ...]:
        """What to call each coordinate of a point."""
        return ("scale", names.spending[-1], *names.state, *names.free)

    def names(self, names: Names) -> tuple[str, ...]:
        """The names of the reported parameters."""
        return Terms.of("translog", np.zeros(3)).names(input_names(names))
