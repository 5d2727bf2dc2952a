"""A linear law of motion for productivity that is recovered with a passing error v.

    omega_t = rho omega_{t-1} + terms'slopes + effects + (xi_t + v_t - rho v_{t-1})

Least squares would understate rho, so omega_{t-2} is the instrument for omega_{t-1}.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._contract.estimate import MotionEstimate, ParameterBlock
from ..._core.absorb import Absorber
from ..._core.arrays import Array, columns, complete, group_sums
from ..._core.instrumental import Instrumental
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._stages.markov.inference import Autoregression

_ROWS_A_COEFFICIENT = 5


class NoisyAutoregression(Autoregression):
    """It has the terms that least squares would keep, and needs three periods in a row."""

    def __init__(self, sample: Sample, productivity: Array, degree: int = 1) -> None:
        super().__init__(sample, productivity, degree)
        if self.stage is None:
            return
        names = self.stage.motion_names
        self._sample = sample
        self._kept = [sample.names.motion.index(name) for name in names[1:]]
        omega = Absorber(sample.effects, sample.weights).demean(productivity)
        twice_lagged = sample.lag(sample.lag(omega))
        self._rows = rows = np.flatnonzero(complete(twice_lagged, sample.motion))
        self.by_name = {}
        if len(rows) < _ROWS_A_COEFFICIENT * len(names) + len(sample.names.times):
            self.stage = None
            return
        self._omega = omega[rows]
        self._regressors = columns(sample.lag(omega), sample.motion[:, self._kept])[rows]
        self._absorber = Absorber(sample.effects[rows], sample.weights[rows])
        endogenous = np.arange(len(names)) == 0
        self._equation = Instrumental(
            self._omega,
            self._regressors,
            endogenous,
            twice_lagged[rows, None],
            self._absorber,
            sample.weights[rows],
        )
        if not self._equation.is_identified():
            self.stage = None
            return
        self._coefficients = self._equation.coefficients()
        self.by_name = dict(zip(names, self._coefficients.tolist(), strict=True))

    def motion(
        self,
        center: float,
        jacobian: Array,
        influence: Array,
        propagate_influence: Callable[[Array], Array] | None = None,
    ) -> MotionEstimate | None:
        if self.stage is None:
            return None
        sample = self._sample
        rows = self._rows
        rho = self._coefficients[0]
        scores, d_coefficients_d_outcome = self._equation.linearized(self._coefficients)
        # The earlier estimates move each residual by d omega_t - rho d omega_{t-1}.
        d_residual = rho * jacobian[sample.previous[rows]] - jacobian[rows]
        total = group_sums(scores, sample.cluster[rows], len(influence))
        total += influence @ (d_residual.T @ d_coefficients_d_outcome)
        block = ParameterBlock(tuple(self.by_name), self._coefficients, total)
        return MotionEstimate(block, self._law(center), len(rows))

    def _law(self, center: float) -> LawOfMotion:
        """The residual r is scaled down to the innovation's variance, by these two equations:

        var r = var xi + (1 + rho^2) var v,    cov(r, omega_{t-1}) = -rho var v.
        """
        weights = self._absorber.weights
        rho = self._coefficients[0]
        lagged = self._regressors[:, 0]
        residual = self._omega - self._regressors @ self._coefficients
        powers = np.array([weights.mean(residual), rho])
        slopes = np.zeros(self._sample.motion.shape[1])
        slopes[self._kept] = self._coefficients[1:]
        residual = self._absorber.demean(residual)
        noise = max(-weights.mean(residual * lagged) / rho, 0.0)
        share = max(1 - (1 + rho**2) * noise / weights.variance(residual), 0.0)
        return LawOfMotion.fitted(center, powers, slopes, lagged, residual * share**0.5, weights)
