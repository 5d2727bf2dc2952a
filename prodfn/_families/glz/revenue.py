"""The revenue equation, log R = log V + u, by nonlinear least squares. For the CES,

    log R = -log a + log(E_M / kappa + E_L (1 + tau (K / L)^g)) + u.

There are N rows, G clusters and p coordinates in a point, of which the first is log a.
"""

from __future__ import annotations

from functools import cached_property

from ..._contract.estimate import Diagnostics
from ..._core.arrays import Array, Mask, columns
from ..._core.linear import orthonormal, singular_values, solve_least_squares, variation
from ..._core.minimize import BoxMinimum, Objective, levenberg_marquardt
from ..._core.sample import Sample
from ..._diagnostics.check import Test
from ..._inference.gmm import standard_errors, uncentered_hansen
from ..._inference.profile_intervals import traced
from ..._stages.input_prices.ces import CURVATURE, CESEquation
from ..._stages.input_prices.common import CommonCurvature
from ..._stages.input_prices.inputs import Inputs
from ..._stages.input_prices.normal_equations import NormalEquations
from ..._stages.input_prices.technology import Equation, least_squares, misfit
from .controls import LevelError, ShockControls

_PRECISE = 0.05  # a curvature with a smaller standard error needs no profile


def other_choices(x: Inputs) -> Array:
    """(N, 3): what firms chose, beyond the ratio K / L. Their squares would only cost power."""
    return columns(x.labor, x.log_bill, x.mix)


class RevenueFit:
    """Least squares. Another criterion is a subclass with its own `_search` and equations."""

    def __init__(self, equation: Equation, sample: Sample, x: Inputs, start: Array | None) -> None:
        self.equation = equation
        self.sample = sample
        self.x = x
        self.log_revenue = sample.output - x.center.money
        self.controls = ShockControls(sample)
        self._target = self.log_revenue  # what log V is fitted to
        self.minimum = self._search(start)
        self._log_value, self._jacobian = equation(self.minimum.point, x)
        self.shock = self._target - self._log_value  # u, with the controls' part in it

    def _search(self, start: Array | None) -> BoxMinimum:
        found = least_squares(self.equation, self.x, self._target, start)
        if not self.controls.present:
            return found
        return levenberg_marquardt(self._criterion(), found.point, self.equation.box)

    def _criterion(self) -> Objective:
        return misfit(self.equation, self.x, self._target, self.controls.net)

    def _responsive(self, values: Array) -> Array:
        """Values (N, q) on the rows whose residual moves with the fit, and zero on any others."""
        return values

    @cached_property
    def normal_equations(self) -> NormalEquations:
        weights = self.sample.weights
        jacobian = self.controls.net(self._jacobian)
        misfits = -self.controls.net(self.shock)
        scores = weights.sums(jacobian * misfits[:, None], self.sample.cluster)
        return NormalEquations(
            self.minimum, scores, weights.root(self._responsive(jacobian)), self.test
        )

    def test(self) -> Test | None:
        """The clustered score test of E[z u] = 0, where z are the firm's other choices.

        z is net of log V's derivatives, which allows for the estimates, and for any that is held.
        All is net of year effects, since shocks that firms share have a check of their own.
        """
        weights = self.sample.weights
        net = self.controls.dated_too.net
        shock = weights.centered(net(self.shock))
        if not shock.std() > 1e-9:
            return None
        choices = other_choices(self.x)
        z = weights.centered(net(choices))
        jacobian = net(self._jacobian)[:, self._tested_given]
        responsive = weights.times(self._responsive(jacobian))
        z -= jacobian @ solve_least_squares(responsive.T @ jacobian, responsive.T @ z)
        z = orthonormal(z, variation(choices), weights)
        return uncentered_hansen(weights.sums(z * shock[:, None], self.sample.cluster))

    @property
    def _tested_given(self) -> Mask:
        """The coordinates that the test leaves free: those estimated, and a CES's curvature."""
        free = self.minimum.estimated.copy()
        if isinstance(self.equation, CESEquation):
            free[CURVATURE] = True
        return free

    def strength(self) -> dict[str, float]:
        """The first-stage F statistics, where there are instruments."""
        return {}

    @cached_property
    def level_error(self) -> LevelError:
        return self.controls.level_error(self.shock)

    def diagnostics(self) -> Diagnostics:
        weights = self.sample.weights
        variance = weights.variance(self.controls.net(self.log_revenue - self._log_value))
        return {
            "shock_sd": float(variance**0.5),
            "r_squared": float(1 - variance / weights.variance(self.log_revenue)),
        }

    def singular_values(self) -> Array:
        """The singular values of the Jacobian, for the rank check."""
        return singular_values(self.normal_equations.jacobian[:, self.minimum.estimated])

    def influence(self, common: CommonCurvature | None) -> Array:
        """(G, p), with zeros for a coordinate that is imposed or on a bound."""
        influence = self.normal_equations.influence()
        if common is not None:
            influence += common.carried(self.normal_equations)
        if self.controls.present:
            influence[:, 0] -= self.level_error.by_cluster
        return influence

    def controls_influence(self, on_point: Array) -> Array:
        """(G, numerical controls), given the influence on the point."""
        return self.controls.influence(self.shock, self._jacobian, on_point)

    def curvature_profile(self, influence: Array) -> Array | None:
        """The profile of the CES's criterion in g, where g is estimated here and imprecise.

        A small sample says less of high curvatures than the derivatives at the estimate suggest.
        """
        minimum = self.minimum
        error = standard_errors(influence)[CURVATURE]
        if not (minimum.interior[CURVATURE] and error > _PRECISE):
            return None
        # The rise in the criterion that counts as one clustered standard error.
        unit = error**2 * self._profile_curvature()
        criterion = self._criterion()

        def hold(point: Array, g: float) -> tuple[Array, float]:
            box = self.equation.box
            box[CURVATURE] = g
            best = levenberg_marquardt(criterion, point, box, tolerance=1e-7)
            return best.point, (best.value - minimum.value) / unit

        return traced(hold, minimum.point, CURVATURE, error, self.equation.box[CURVATURE])

    def _profile_curvature(self) -> float:
        """Half the second derivative of the criterion's profile in g."""
        return self.normal_equations.curvature_information
