"""The revenue equation, log R = log V + u, by nonlinear least squares. For the CES,

    log R = -log a + log(E_M / kappa + E_L (1 + tau (K / L)^g)) + u.

There are N rows, G clusters and p coordinates in a point, of which the first is log a.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._contract.estimate import Diagnostics
from ..._core.arrays import Array
from ..._core.linear import full_rank, singular_values
from ..._core.minimize import levenberg_marquardt
from ..._core.sample import Sample
from ..._inference.gmm import least_squares_influence, standard_errors
from ..._inference.profile_intervals import traced
from ..._stages.input_prices.ces import CURVATURE
from ..._stages.input_prices.inputs import Inputs
from ..._stages.input_prices.technology import Equation, least_squares, misfit
from .controls import LevelError, ShockControls

_PRECISE = 0.05  # a curvature with a smaller standard error needs no profile


class RevenueFit:
    def __init__(self, equation: Equation, sample: Sample, x: Inputs, start: Array | None) -> None:
        self.equation = equation
        self._sample = sample
        self.log_revenue = sample.output - x.center.money
        self.minimum = least_squares(equation, x, self.log_revenue, start)
        self.controls = ShockControls(sample)
        self._criterion = misfit(equation, x, self.log_revenue, self.controls.net)
        if self.controls.present:
            self.minimum = levenberg_marquardt(self._criterion, self.minimum.point, equation.box)
        log_value, self._jacobian = equation(self.minimum.point, x)
        self.shock = self.log_revenue - log_value  # u, with the controls' part in it

    @cached_property
    def _net_jacobian(self) -> Array:
        """(N, p): the derivatives of log V, net of the controls and weighted."""
        return self._sample.weights.root(self.controls.net(self._jacobian))

    @cached_property
    def level_error(self) -> LevelError:
        return self.controls.level_error(self.shock)

    def diagnostics(self) -> Diagnostics:
        weights = self._sample.weights
        variance = weights.variance(self.controls.net(self.shock))
        return {
            "shock_sd": float(variance**0.5),
            "r_squared": float(1 - variance / weights.variance(self.log_revenue)),
        }

    def singular_values(self) -> Array:
        """The singular values of the Jacobian, for the rank check."""
        return singular_values(self._net_jacobian[:, self.minimum.estimated])

    def influence(self) -> Array:
        """(G, p), with zeros for a coordinate that is imposed or on a bound."""
        minimum = self.minimum
        cluster = self._sample.cluster
        shape = (cluster.max() + 1, len(minimum.point))
        jacobian = self._net_jacobian[:, minimum.interior]
        if not (minimum.converged and full_rank(jacobian)):
            return np.full(shape, np.nan)
        misfits = -self._sample.weights.root(self.controls.net(self.shock))
        influence = np.zeros(shape)
        influence[:, minimum.interior] = least_squares_influence(
            misfits, jacobian, cluster, len(influence)
        )
        if self.controls.present:
            influence[:, 0] -= self.level_error.by_cluster
        return influence

    def controls_influence(self, on_point: Array) -> Array:
        """(G, numerical controls), given the influence on the point."""
        return self.controls.influence(self.shock, self._jacobian, on_point)

    def curvature_profile(self, influence: Array) -> Array | None:
        """The profile of the CES's sum of squares in g, where g is imprecise.

        A small sample says less of high curvatures than the derivatives at the estimate suggest.
        """
        minimum = self.minimum
        error = standard_errors(influence)[CURVATURE]
        if not error > _PRECISE:
            return None
        # The rise in the sum of squares that counts as one clustered standard error.
        jacobian = self._net_jacobian[:, minimum.interior]
        place = int(minimum.interior[:CURVATURE].sum())
        unit = error**2 / np.linalg.inv(jacobian.T @ jacobian)[place, place]

        def hold(point: Array, g: float) -> tuple[Array, float]:
            box = self.equation.box
            box[CURVATURE] = g
            best = levenberg_marquardt(self._criterion, point, box, tolerance=1e-7)
            return best.point, (best.value - minimum.value) / unit

        return traced(hold, minimum.point, CURVATURE, error, self.equation.box[CURVATURE])
