"""From the dynamic equation's coefficients to the technology's, by minimum distance.

The common factor says that pi = (beta, -rho beta, rho), which is written here as

    pi(beta, rho) = (N - rho B) beta + rho c

N picks the terms of this period, B their lags, and c lagged output. With V the covariance of the
estimate of pi, the distance is (pi - pi(beta, rho))' V^-1 (pi - pi(beta, rho)). Given rho it is a
regression, which leaves a search over one number. That is made over the whole real line.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.linear import left_inverse, whitening
from ..._diagnostics.check import Test
from ..._diagnostics.errors import DataError

_RHO_GRID = np.tan(np.linspace(-1.57, 1.57, 600))
_GRID_PARTS = 6  # which are evaluated in turn, to save memory


@dataclass(frozen=True)
class DistanceMinimum:
    """A local minimum of the distance."""

    beta: Array  # of the inputs, then the controls
    rho: float
    distance: float


class _AtRho(NamedTuple):
    """The best fit at each of m values of rho."""

    beta: Array  # (m, k)
    distance: Array  # (m,)
    half_derivative: Array  # (m,) of the distance in rho


class CommonFactor:
    """The distance. It holds pi, N, B and c times a root of V^-1, so that it is a sum of squares.

    `pi` (p,) has the clusters' `influence` (G, p), and `fold` is `PanelEquation.fold`.
    """

    def __init__(self, pi: Array, influence: Array, fold: Array, inputs: int) -> None:
        root = whitening(influence.T @ influence).T
        if len(root) < len(pi):
            raise DataError(
                f"Too few clusters: the dynamic equation's {len(pi)} coefficients have a "
                "singular covariance. Add firms, cluster more finely, or use fewer terms.",
                reason="Too few clusters",
            )
        self._root = root
        self._pi = root @ pi
        # The terms are each input beside its lag, lagged output, the controls, and their lags.
        terms = root @ fold
        lagged_output = 2 * inputs
        controls, lagged_controls = np.split(terms[:, lagged_output + 1 :], 2, axis=1)
        self._now = np.hstack([terms[:, 0:lagged_output:2], controls])  # N
        self._before = np.hstack([terms[:, 1:lagged_output:2], lagged_controls])  # B
        self._output = terms[:, lagged_output]  # c

    def minima(self) -> list[DistanceMinimum]:
        """Every local minimum, the nearest first."""
        from scipy.optimize import brentq

        def derivative_at(rho: float) -> float:
            return float(self._given(np.array([rho])).half_derivative[0])

        parts = np.split(_RHO_GRID, _GRID_PARTS)
        derivative = np.concatenate([self._given(part).half_derivative for part in parts])
        turns_up = np.flatnonzero((derivative[:-1] < 0) & (derivative[1:] >= 0))
        if not len(turns_up):
            raise np.linalg.LinAlgError
        minima = []
        for i in turns_up:
            rho = brentq(derivative_at, _RHO_GRID[i], _RHO_GRID[i + 1], xtol=1e-14)
            best = self._given(np.array([rho]))
            minima.append(DistanceMinimum(best.beta[0], rho, float(best.distance[0])))
        return sorted(minima, key=lambda minimum: minimum.distance)

    def _given(self, rho: Array) -> _AtRho:
        """For each rho, the regression of pi - rho c on N - rho B."""
        x = self._now - rho[:, None, None] * self._before
        y = self._pi - rho[:, None] * self._output
        q, r = np.linalg.qr(x)
        beta = np.linalg.solve(r, q.transpose(0, 2, 1) @ y[..., None])
        residual = y - (x @ beta)[..., 0]
        beta = beta[..., 0]
        # By the envelope theorem beta stays put, so that d residual / d rho = B beta - c.
        d_residual_d_rho = beta @ self._before.T - self._output
        return _AtRho(beta, (residual**2).sum(axis=1), (residual * d_residual_d_rho).sum(axis=1))

    def jacobian(self, at: DistanceMinimum) -> Array:
        """(k + 1, p): d(beta, rho) / d pi = (G'V^-1 G)^-1 G'V^-1, for G = d pi / d(beta, rho)."""
        d_pi_d_beta = self._now - at.rho * self._before
        d_pi_d_rho = self._output - self._before @ at.beta
        return left_inverse(np.column_stack([d_pi_d_beta, d_pi_d_rho])) @ self._root

    def test(self, at: DistanceMinimum) -> Test:
        """The distance is chi-squared if the restriction holds."""
        restrictions = len(self._pi) - len(at.beta) - 1
        return Test("the common-factor restriction", at.distance, restrictions)
