"""How the fit's errors reach productivity and quality, and the AR(1) that forecasts use."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, complete, group_sums
from ..._core.differences import jacobian
from ..._core.sample import Sample
from ..base import Block, Motion
from .model import CCLModel, Lines

NAME = "lag(productivity)"
_FEWEST_FIRMS = 3  # behind a product's intercept, so that a saved model holds no one firm's mean


@dataclass(frozen=True)
class Uncertainty:
    """Each cluster's influence on the model."""

    technology: Array  # (G, coefficients)
    transformation: Array  # (G,)
    inverse_markups: Array  # (G, groups)
    group: Ints  # by product code

    def carried(
        self, model: CCLModel, lines: Lines, a: Array, weights: Array, cost: float, net: bool
    ) -> Array:
        """(G, q): the influence on weights' (TFPQ + cost * quality), for weights (N, q)."""
        years, theta, technology = lines.years, model.transformation, model.technology
        by_year = years.total(weights)

        def firm_part(point: Array) -> Array:
            value, output = replace(technology, coefficients=point).value_and_output(lines.inputs)
            return (-output if net else value / theta - output) @ by_year

        revenue = lines.expected_revenue(technology, a) if net else lines.revenue
        value = technology.log_value(lines.inputs) + lines.inputs.center.money
        log_share = revenue + np.log(a) - value[years.of_row]
        on_a = -weights / (theta * a)[:, None]
        if net:
            on_a += by_year[years.of_row] * (np.exp(log_share) / (theta * a))[:, None]
        if cost:
            on_a += weights * (cost * (revenue - lines.quantity) / (1 - a) ** 2)[:, None]
        groups = self.inverse_markups.shape[1]
        return (
            self.technology @ jacobian(firm_part, technology.coefficients, 1e-6).T
            + np.outer(self.transformation, log_share @ weights / theta**2)
            + self.inverse_markups @ group_sums(on_a, self.group[lines.product], groups)
        )


class Persistence:
    """Least squares of net TFPQ on its lag, with an intercept for each product."""

    def __init__(self, sample: Sample, lines: Lines, model: CCLModel) -> None:
        self._sample, self._lines, self._model = sample, lines, model
        self._a = a = model.inverse(sample)
        revenue = lines.expected_revenue(model.technology, a)
        omega = lines.tfpq(model.technology, model.transformation, a, revenue)
        before = sample.lag(omega)
        self._rows = rows = np.flatnonzero(complete(omega, before))
        self.slope, self.intercepts = np.nan, None
        product = lines.product[rows]
        if len(rows) < len(np.unique(product)) + 3:
            return
        absorber = Absorber(product[:, None])
        self._x = absorber.demean(before[rows])
        if not self._x.std() > 1e-9:
            return
        self.slope = float(self._x @ omega[rows] / (self._x @ self._x))
        left = omega[rows] - self.slope * before[rows]
        self._innovation = absorber.demean(left)
        count = len(sample.names.products)
        makers = np.bincount(
            np.unique(sample.firm[rows] * count + product) % count, minlength=count
        )
        means = np.bincount(product, left, count) / np.bincount(product, minlength=count)
        self.intercepts = np.where(makers >= _FEWEST_FIRMS, means, np.nan)

    @property
    def by_name(self) -> dict[str, float]:
        return {} if self.intercepts is None else {NAME: self.slope}

    def motion(self, uncertainty: Uncertainty) -> Motion | None:
        if self.intercepts is None:
            return None
        sample, rows, x = self._sample, self._rows, self._x
        weights = np.zeros((len(sample), 1))
        weights[rows, 0] = x
        weights[sample.previous[rows], 0] += self._innovation - self.slope * x
        carried = uncertainty.carried(self._model, self._lines, self._a, weights, 0.0, net=True)
        own = group_sums((x * self._innovation)[:, None], sample.cluster[rows], len(carried))
        block = Block((NAME,), np.array([self.slope]), (own + carried) / (x @ x))
        return Motion(block, None, len(rows))
