"""The revenue equation with last period's inputs as instruments, for measurement_error=True.

Errors in spending bias the equation in logs, however they are instrumented. In levels it is linear
in spending, and over S = sqrt(E_L E_M) it is

    e = R / S - (sqrt(E_M / E_L) / kappa + sqrt(E_L / E_M) (1 + tau (K / L)^g)) / a.

Errors in log E_L and log E_M that are independent and symmetric scale the mean of all three terms
alike, so E[e | last period] = 0 still holds if they pass. An error in K / L only scales tau, by
exp(g^2 variance / 2). The shock to revenue has mean one in levels.

There are N rows, of which those without a lag have zeros for instruments.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, columns
from ..._core.linear import orthonormal, require_rows, variation
from ..._core.minimize import BoxMinimum, Objective, lowest, squares
from ..._diagnostics.check import Test
from ..._diagnostics.errors import DataError
from ..._inference.gmm import first_stage_strength, left_null_space, uncentered_hansen
from ..._stages.input_prices.normal_equations import NormalEquations
from ..._stages.input_prices.technology import defined
from .controls import ShockControls
from .revenue import RevenueFit, other_choices

_ROWS_AN_INSTRUMENT = 3


class LaggedFit(RevenueFit):
    """Nonlinear two-stage least squares."""

    def _search(self, start: Array | None) -> BoxMinimum:
        self._z = self._instruments()
        starts = [start] if start is not None else self._starts()
        return defined(lowest(self._criterion(), starts, self.equation.box))

    def _starts(self) -> list[Array]:
        """Least squares, which the errors may have driven to a bound, and the usual starts."""
        rough = RevenueFit(self.equation, self.sample, self.x, None).minimum.point
        return [rough, *(np.r_[rough[0], point[1:]] for point in self.equation.starts()[::2])]

    def _instruments(self) -> Array:
        """(N, q), orthonormal: a constant, and the lags net of the controls and of year effects."""
        sample = self.sample
        x = self.x
        lagged = sample.back > 0
        raw = columns(x.intensity, x.intensity**2, other_choices(x))[sample.previous[lagged]]
        what = "measurement_error=True, which uses the rows that have a lag,"
        require_rows(len(raw), _ROWS_AN_INSTRUMENT * (raw.shape[1] + 1), what)
        later = sample.subset(lagged)
        net = later.weights.centered(ShockControls.with_years(later).net(raw))
        basis = orthonormal(net, variation(raw), later.weights)
        if basis.shape[1] < len(self.equation.box) - 1:
            reason = "Last period's inputs vary too little to be instruments"
            raise DataError(f"{reason}. Leave out measurement_error=True.", reason=reason)
        z = np.zeros((len(sample), basis.shape[1] + 1))
        z[lagged] = columns(orthonormal(np.ones((len(raw), 1)), None, later.weights), basis)
        return z

    def _errors(self, point: Array) -> tuple[Array, Array, Callable[[], Array]]:
        """e = (exp(u) - 1) V / S and R / S, both net of the controls, and a way to de (N, p)."""
        x = self.x
        log_value, jacobian = self.equation(point, x)
        value = np.exp(log_value - (x.log_bill + x.log_materials) / 2)
        revenue = value * np.exp(self.controls.net(self.log_revenue - log_value))
        errors = revenue - value

        def d_errors() -> Array:
            return errors[:, None] * jacobian - revenue[:, None] * self.controls.net(jacobian)

        return errors, revenue, d_errors

    def _moments(self, values: Array) -> Array:
        return self._z.T @ self.sample.weights.times(values)

    def _criterion(self) -> Objective:
        def system(point: Array) -> tuple[Array, Callable[[], Array]]:
            errors, _, d_errors = self._errors(point)
            return self._moments(errors), lambda: self._moments(d_errors())

        return squares(system)

    @cached_property
    def _linearized(self) -> tuple[Array, Array]:
        """Each cluster's moments (G, q), and the Jacobian (q, p) of their sum.

        A row's shock also moves the controls' coefficients, and through them all rows' errors.
        """
        errors, revenue, d_errors = self._errors(self.minimum.point)
        pull = self._z * revenue[:, None]
        through_controls = (pull - self.controls.net(pull)) * self.controls.net(self.shock)[:, None]
        rows = self._z * errors[:, None] - through_controls
        return self.sample.weights.sums(rows, self.sample.cluster), self._moments(d_errors())

    @cached_property
    def normal_equations(self) -> NormalEquations:
        totals, jacobian = self._linearized
        return NormalEquations(self.minimum, totals @ jacobian, jacobian, self.test)

    def test(self) -> Test | None:
        """Hansen's test."""
        totals, jacobian = self._linearized
        return uncentered_hansen(totals @ left_null_space(jacobian[:, self._tested_given]))

    def strength(self) -> dict[str, float]:
        """The conditional F of each estimated coordinate but the scale. Its regressor is de."""
        sample = self.sample
        lagged = sample.back > 0
        weights = sample.weights[lagged]
        estimated = np.flatnonzero(self.minimum.interior)[1:]
        _, revenue, d_errors = self._errors(self.minimum.point)
        # Over R / S, the scale's regressor is about constant, so centering partials it out.
        regressors = weights.centered((d_errors() / revenue[:, None])[lagged][:, estimated])
        f = first_stage_strength(
            weights.root(regressors), weights.root(self._z[lagged, 1:]), sample.cluster[lagged]
        )
        labels = self.equation.labels(sample.names)
        return {labels[j]: float(one) for j, one in zip(estimated, f, strict=True)}
