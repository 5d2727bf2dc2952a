"""The revenue equation under Huber's (1964) loss, which grows only linearly in a large residual.

Its first-order conditions are those of least squares on winsorized revenue,

    log R* = fitted + clip(u, -c, c),    c = 1.345 * 1.4826 * median |u|,

so the search is least squares on log R*, again and again. Only the rows within c respond to the
fit, and the standard errors allow for that.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._contract.estimate import Diagnostics
from ..._core.arrays import Array
from ..._core.minimize import BoxMinimum, levenberg_marquardt
from .revenue import RevenueFit

# 1.4826 median |u| is a normal shock's standard deviation, and at 1.345 of those the loss keeps 95%
# of the efficiency of least squares.
_THRESHOLD = 1.345 * 1.4826
_MOST_ROUNDS = 500
_SETTLED = 1e-8  # the largest change in log R* with which the rounds end


class HuberFit(RevenueFit):
    def _search(self, start: Array | None) -> BoxMinimum:
        found = self._rounds(super()._search(start))
        if start is not None or not found.edge.any():
            return found
        # Outliers may have led least squares to a bound, where the criterion is flat.
        return self._rounds(super()._search(None))

    def _rounds(self, found: BoxMinimum) -> BoxMinimum:
        for _ in range(_MOST_ROUNDS):
            before = self._target
            self._winsorize(found.point)
            found = levenberg_marquardt(self._criterion(), found.point, self.equation.box)
            if abs(self._target - before).max() < _SETTLED:
                return found
        return replace(found, converged=False)

    def _winsorize(self, point: Array) -> None:
        log_value, _ = self.equation(point, self.x)
        fitted = self._target - self.controls.net(self._target - log_value)  # with the controls
        shock = self.log_revenue - fitted
        threshold = _THRESHOLD * self.sample.weights.quantile(abs(shock), 0.5)
        self._within = abs(shock) <= threshold
        self._target = fitted + np.clip(shock, -threshold, threshold)

    @property
    def _share_within(self) -> float:
        return float(self.sample.weights.mean(self._within * 1.0))

    def _responsive(self, values: Array) -> Array:
        return values * self._within[:, None]

    def controls_influence(self, on_point: Array) -> Array:
        return self.controls.influence(self.shock / self._share_within, self._jacobian, on_point)

    def _profile_curvature(self) -> float:
        """The profile is of the squares of log R*, in which every row responds."""
        jacobian = self.sample.weights.root(self.controls.net(self._jacobian))
        return replace(self.normal_equations, jacobian=jacobian).curvature_information

    def diagnostics(self) -> Diagnostics:
        return super().diagnostics() | {"share_winsorized": 1 - self._share_within}
