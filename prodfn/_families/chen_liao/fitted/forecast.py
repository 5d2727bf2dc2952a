"""The estimated law of motion (14) of a firm's vector of productivities, and forecasts from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ...._core.arrays import Array, Ints
from ...._records import record
from ..groups import LineGroup

_NODES, _NODE_WEIGHTS = hermegauss(7)


@record("chen_liao curve")
@dataclass(frozen=True)
class MotionCurve:
    """The higher powers of a line's own lag."""

    powers: Array  # (J, degree - 1) the coefficients of the square and beyond
    limits: Array  # (J, 2) of the lags that were fitted; the powers stay as they are there
    variance: Array  # (J,) of the innovation

    def __call__(self, kind: Ints, omega: Array) -> Array:
        omega = np.clip(omega, *self.limits[kind].T)
        total = np.zeros_like(omega)
        for power, coefficients in enumerate(self.powers.T, 2):
            total += coefficients[kind] * omega**power
        return total

    def expected(
        self, kind: Ints, mean: Array, variance: Array, persistence: Array
    ) -> tuple[Array, Array]:
        """The powers' expected value for a normal omega, and the variance of omega a period on.

        Both are by Gauss-Hermite quadrature.
        """
        probabilities = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
        deviations = np.outer(_NODES, variance**0.5)
        at_nodes = self(kind, mean + deviations)
        expected = probabilities @ at_nodes
        next_deviations = at_nodes + (persistence * deviations - expected)
        return expected, probabilities @ next_deviations**2 + self.variance[kind]


@record("chen_liao motion")
@dataclass(frozen=True)
class VectorMotion:
    """omega' - mean = constant + transition (omega - mean) + curve + slopes terms + innovation.

    A product that the firm does not make, or whose quantity is missing, counts as one of mean
    productivity.
    """

    mean: Array  # by product; NaN for one whose mean would be a single firm's
    constant: Array  # (J,) rho_0
    transition: Array  # (J, J) rho_1
    slopes: Array  # (J, further terms)
    curve: MotionCurve | None = None

    def forecast(self, omega: Array, terms: Array, group: LineGroup, horizon: int) -> Array:
        """(N,): expected omega. Beyond a period, a curved law takes a line's own to be normal."""
        kind = group.firms.kind
        line, other = group.firms.pairs
        # In a pool of rare products, a line's own lag is that of its own product alone.
        enters = (line == other) | (kind[line] != kind[other])
        rho_1 = np.where(enters, self.transition[kind[line], kind[other]], 0)
        rho_0 = self.constant[kind] + (terms * self.slopes[kind]).sum(axis=1)
        mean = self.mean[group.product]
        lacks_quantity = np.isnan(group.sample.output)
        ahead = np.where(np.isnan(mean) | lacks_quantity, 0, omega - mean)
        variance = np.zeros(len(omega))
        for _ in range(horizon):
            powers: Array | float = 0.0
            if self.curve:
                persistence = self.transition[kind, kind]
                powers, variance = self.curve.expected(kind, ahead, variance, persistence)
            ahead = rho_0 + powers + np.bincount(line, rho_1 * ahead[other])
        return np.where(lacks_quantity, np.nan, ahead + mean)
