"""The AR(1) of TFPQ that forecasts use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._contract.estimate import MotionEstimate, ParameterBlock
from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns, complete, group_sums
from ..._core.sample import Sample
from ..._inference.gmm import WEAK_F
from .influence import ModelInfluence
from .model import CCLModel, ProductRows

NAME = "lag(productivity)"
_FEWEST_FIRMS = 3  # behind a product's intercept, so that a saved model holds no one firm's mean


class _LagRegression:
    """omega = intercept of the product + slope * lagged omega + innovation, by one instrument.

    The slope is NaN where the rows do not identify it.
    """

    def __init__(self, omega: Array, lagged: Array, instrument: Array, product: Ints) -> None:
        self.rows = rows = np.flatnonzero(complete(omega, lagged, instrument))
        self.slope = np.nan
        self.strength = 0.0
        if len(rows) < len(np.unique(product[rows])) + 3:
            return
        y, x, z = Absorber(product[rows, None]).demean(columns(omega, lagged, instrument)[rows]).T
        if not (z.std() > 1e-9 and z @ x):
            return
        self.z = z
        self.zx = float(z @ x)
        self.slope = float(z @ y / self.zx)
        self.innovation = y - self.slope * x
        # The first stage's n R^2, which is close to its F where that is small.
        self.strength = len(rows) * self.zx**2 / float((z @ z) * (x @ x))


class Persistence:
    """An AR(1) of net TFPQ, which still holds the part of the shock that differs by product.

    That part biases least squares toward zero, so the second lag instruments the first. Least
    squares remains the best linear step from a measured value to the next period.
    """

    def __init__(self, sample: Sample, lines: ProductRows, model: CCLModel) -> None:
        self._sample = sample
        self._lines = lines
        self._model = model
        self._a = a = model.inverse(sample)
        revenue = lines.expected_revenue(model.technology, a)
        self._omega = omega = lines.tfpq(model.technology, model.transformation, a, revenue)
        self._lagged = lagged = sample.lag(omega)
        self._law = _LagRegression(omega, lagged, sample.lag(lagged), lines.product)

    @property
    def by_name(self) -> dict[str, float]:
        return {} if np.isnan(self._law.slope) else {NAME: self._law.slope}

    def _intercepts(self, slope: float, rows: Ints) -> Array:
        """By product code: the mean of omega - slope * lag, or NaN if too few firms make it."""
        product = self._lines.product[rows]
        count = len(self._sample.names.products)
        pairs = np.unique(self._sample.firm[rows] * count + product)
        firms = np.bincount(pairs % count, minlength=count)
        residual = self._omega[rows] - slope * self._lagged[rows]
        means = np.bincount(product, residual, count) / np.bincount(product, minlength=count)
        return np.where(firms >= _FEWEST_FIRMS, means, np.nan)

    def forecasting(self) -> CCLModel:
        """The model, with as much of the forecast as these data support."""
        model = self._model
        first = _LagRegression(self._omega, self._lagged, self._lagged, self._lines.product)
        if np.isnan(first.slope):
            return model
        intercepts = self._intercepts(first.slope, first.rows)
        model = replace(model, first_slope=first.slope, first_intercepts=intercepts)
        if self._law.strength < WEAK_F:
            return model
        intercepts = self._intercepts(self._law.slope, first.rows)
        return replace(model, persistence=self._law.slope, intercepts=intercepts)

    def motion(self, influence: ModelInfluence) -> MotionEstimate | None:
        """The slope and its influence, or None if the second lag is a weak instrument."""
        sample = self._sample
        law = self._law
        if law.strength < WEAK_F:
            return None
        rows = law.rows
        previous = sample.previous[rows]
        # The moment sum z (omega - slope * lag) has omega in all three places, as z is its 2nd lag.
        d_moment_d_omega = np.zeros((len(sample), 1))
        d_moment_d_omega[rows, 0] = law.z
        d_moment_d_omega[previous, 0] -= law.slope * law.z
        d_moment_d_omega[sample.previous[previous], 0] += law.innovation
        of_fit = influence.on_efficiency(
            self._model, self._lines, self._a, d_moment_d_omega, None, net=True
        )
        scores = group_sums((law.z * law.innovation)[:, None], sample.cluster[rows], len(of_fit))
        block = ParameterBlock((NAME,), np.array([law.slope]), (scores + of_fit) / law.zx)
        return MotionEstimate(block, None, len(rows))
