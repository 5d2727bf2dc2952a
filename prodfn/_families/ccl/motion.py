"""How the fit's errors reach productivity and quality, and the AR(1) that forecasts use."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._contract.estimate import MotionEstimate, ParameterBlock
from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns, complete, group_sums
from ..._core.sample import Sample
from ..._inference.gmm import WEAK_F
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
        self,
        model: CCLModel,
        lines: Lines,
        a: Array,
        weights: Array,
        price: Array | None,
        net: bool,
    ) -> Array:
        """(G, q): the influence on weights' (TFPQ + cost * quality), for weights (N, q).

        `price` is that cost times the log price in quality, or None for TFPQ alone.
        """
        years = lines.years
        theta = model.transformation
        technology = model.technology
        by_year = years.total(weights)
        on_value, on_output = technology.slopes(lines.inputs)
        firm_part = (-on_output if net else on_value / theta - on_output).T @ by_year
        revenue = lines.expected_revenue(technology, a) if net else lines.revenue
        value = technology.log_value(lines.inputs) + lines.inputs.center.money
        log_share = revenue + np.log(a) - value[years.of_row]
        on_a = -weights / (theta * a)[:, None]
        if net:
            on_a += by_year[years.of_row] * (np.exp(log_share) / (theta * a))[:, None]
        if price is not None:
            on_a += weights * (price / (1 - a) ** 2)[:, None]
        groups = self.inverse_markups.shape[1]
        return (
            self.technology @ firm_part
            + np.outer(self.transformation, log_share @ weights / theta**2)
            + self.inverse_markups @ group_sums(on_a, self.group[lines.product], groups)
        )


class _Line:
    """TFPQ on its lag, with an intercept for each product and an earlier value as instrument."""

    def __init__(self, omega: Array, before: Array, instrument: Array, product: Ints) -> None:
        self.rows = rows = np.flatnonzero(complete(omega, before, instrument))
        self.slope = np.nan
        self.strength = 0.0
        if len(rows) < len(np.unique(product[rows])) + 3:
            return
        y, x, z = Absorber(product[rows, None]).demean(columns(omega, before, instrument)[rows]).T
        if not (z.std() > 1e-9 and z @ x):
            return
        self.z = z
        self.moment = float(z @ x)
        self.slope = float(z @ y / self.moment)
        self.innovation = y - self.slope * x
        self.strength = len(rows) * self.moment**2 / float((z @ z) * (x @ x))


class Persistence:
    """An AR(1) of net TFPQ, which still holds the part of the shock that differs by product.

    That part biases least squares toward zero, so the second lag instruments the first. Least
    squares remains the best linear step from a measured value to the next period.
    """

    def __init__(self, sample: Sample, lines: Lines, model: CCLModel) -> None:
        self._sample = sample
        self._lines = lines
        self._model = model
        self._a = a = model.inverse(sample)
        revenue = lines.expected_revenue(model.technology, a)
        self._omega = omega = lines.tfpq(model.technology, model.transformation, a, revenue)
        self._before = before = sample.lag(omega)
        self._law = _Line(omega, before, sample.lag(before), lines.product)

    @property
    def by_name(self) -> dict[str, float]:
        return {} if np.isnan(self._law.slope) else {NAME: self._law.slope}

    def _intercepts(self, slope: float, rows: Ints) -> Array:
        product = self._lines.product[rows]
        count = len(self._sample.names.products)
        pairs = np.unique(self._sample.firm[rows] * count + product)
        left = self._omega[rows] - slope * self._before[rows]
        means = np.bincount(product, left, count) / np.bincount(product, minlength=count)
        return np.where(np.bincount(pairs % count, minlength=count) >= _FEWEST_FIRMS, means, np.nan)

    def forecasting(self) -> CCLModel:
        """The model, with as much of the forecast as these data support."""
        model = self._model
        first = _Line(self._omega, self._before, self._before, self._lines.product)
        if np.isnan(first.slope):
            return model
        intercepts = self._intercepts(first.slope, first.rows)
        model = replace(model, first_slope=first.slope, first_intercepts=intercepts)
        if self._law.strength < WEAK_F:
            return model
        intercepts = self._intercepts(self._law.slope, first.rows)
        return replace(model, persistence=self._law.slope, intercepts=intercepts)

    def motion(self, uncertainty: Uncertainty) -> MotionEstimate | None:
        sample = self._sample
        law = self._law
        if law.strength < WEAK_F:
            return None
        rows = law.rows
        before = sample.previous[law.rows]
        weights = np.zeros((len(sample), 1))
        weights[rows, 0] = law.z
        weights[before, 0] -= law.slope * law.z
        weights[sample.previous[before], 0] += law.innovation
        carried = uncertainty.carried(self._model, self._lines, self._a, weights, None, net=True)
        own = group_sums((law.z * law.innovation)[:, None], sample.cluster[rows], len(carried))
        block = ParameterBlock((NAME,), np.array([law.slope]), (own + carried) / law.moment)
        return MotionEstimate(block, None, len(rows))
