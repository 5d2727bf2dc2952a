"""The translog aggregator in labor, capital and materials, and its revenue equation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, columns
from ..._core.sample import Names
from ..._core.technology import Terms
from ..._records import record
from .inputs import Center, Inputs, input_names


@record("priced translog")
@dataclass(frozen=True)
class Translog:
    center: Center
    coefficients: Array  # on l, k, m, ll, lk, lm, kk, km and mm, with no halves

    @property
    def returns(self) -> float:
        """At the center."""
        return self.coefficients[:3].sum().item()

    @property
    def kappa(self) -> float:
        return 1.0

    @property
    def _hessian(self) -> Array:
        upper = np.zeros((3, 3), self.coefficients.dtype)
        upper[np.triu_indices(3)] = self.coefficients[3:]
        return upper + upper.T

    @property
    def curvature(self) -> float:
        """1 - 1 / (the elasticity of substitution of materials for labor), at the center."""
        flexible = self.coefficients[[0, 2]]
        along = np.array([-1, 1]) / flexible
        return float(along @ self._hessian[::2, ::2] @ along / (1 / flexible).sum())

    @property
    def raw_coefficients(self) -> Array:
        center = np.r_[self.center.free, self.center.state, 0.0]
        return np.r_[self.coefficients[:3] - self._hessian @ center, self.coefficients[3:]]

    def materials(self, x: Inputs) -> Array:
        """Where the elasticities of labor and materials are in the ratio of their spending."""
        rest = self.coefficients[:3] + columns(x.labor, x.capital) @ self._hessian[:2]
        bill, spent = x.spending.T
        slope = spent * self._hessian[0, 2] - bill * self._hessian[2, 2]
        return (bill * rest[:, 2] - spent * rest[:, 0]) / slope

    def _logs(self, x: Inputs) -> Array:
        return columns(x.labor, x.capital, self.materials(x))

    def elasticities(self, x: Inputs) -> Array:
        return self.coefficients[:3] + self._logs(x) @ self._hessian

    def log_value(self, x: Inputs) -> Array:
        return np.log(x.spending[:, 0] / self.elasticities(x)[:, 0])

    def value_and_output(self, x: Inputs) -> tuple[Array, Array]:
        """log V and log F."""
        logs = self._logs(x)
        slopes = self.coefficients[:3] + logs @ self._hessian
        output = (logs * (slopes + self.coefficients[:3])).sum(axis=1) / 2
        return np.log(x.spending[:, 0] / slopes[:, 0]), output

    def slopes(self, x: Inputs) -> tuple[Array, Array]:
        """The derivatives (F, 9) of log V and of log F, which move materials too."""
        terms = Terms.of("translog", np.zeros(3))
        logs = self._logs(x)
        bill, spent = x.spending.T
        cross, own = self._hessian[[0, 2], 2]
        on_labor = terms.slopes(logs, 0)
        elasticities = self.elasticities(x)
        gap = bill[:, None] * terms.slopes(logs, 2) - spent[:, None] * on_labor
        on_materials = gap / (spent * cross - bill * own)[:, None]
        on_value = -(on_labor + cross * on_materials) / elasticities[:, :1]
        return on_value, terms(logs) + elasticities[:, 2:] * on_materials

    def changed(self, before: Array, moves: Array) -> tuple[Array, Array, Array]:
        """As `CES.changed`."""
        rise = (hessian := self._hessian[::2, ::2]) @ moves
        return (moves * (before + rise / 2)).sum(axis=0), before + rise, hessian[:, :, None]

    def recentering(self, x: Inputs) -> Array:
        """(F, 3): each firm-year's effect on the first-order terms through the geometric means."""
        return x.weights.shares(x.weights.centered(self.elasticities(x)))


@dataclass(frozen=True)
class TranslogEquation:
    """V = (p materials' spending + q labor's) / (exp(scale) (1 + c_k k + c_l l)).

    One combination of the two elasticities is free of materials. Its weights (p, q) follow from
    one w, which stays finite whichever second-order term is zero. A point is (scale, w, c_k, c_l).
    """

    center: Center

    def weights(self, point: Array) -> tuple[float, float]:
        return point[1] / self.center.typical_spending[-1], 1 - point[1]

    def __call__(self, point: Array, x: Inputs) -> tuple[Array, Array]:
        p, q = self.weights(point)
        bill, spent = x.spending.T
        logs = columns(x.capital, x.labor)
        top = p * spent + q * bill
        bottom = 1 + logs @ point[2:]
        on_weight = (spent / self.center.typical_spending[-1] - bill) / top
        slopes = columns(np.full(len(x), -1.0), on_weight, -logs / bottom[:, None])
        return np.log(top) - np.log(bottom) - point[0], slopes

    @property
    def box(self) -> Array:
        return np.tile([-np.inf, np.inf], (4, 1))

    def starts(self) -> list[Array]:
        return [np.array([0.0, w, 0.0, 0.0]) for w in (0.5, 0.1, 0.9)]

    @staticmethod
    def labels(names: Names) -> tuple[str, ...]:
        return ("scale", names.spending[-1], *names.state, *names.free)

    def names(self, names: Names) -> tuple[str, ...]:
        return Terms.of("translog", np.zeros(3)).names(input_names(names))
