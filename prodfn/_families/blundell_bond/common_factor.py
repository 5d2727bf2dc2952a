"""From the dynamic equation's coefficients to the technology's, by minimum distance.

Given the persistence rho, the coefficients are linear in the technology's. That leaves a search
over one number, which is made over the whole real line.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._core.linear import left_inverse, whitening
from ..._diagnostics.errors import DataError

_GRID = np.tan(np.linspace(-1.57, 1.57, 600))


@dataclass(frozen=True)
class Restricted:
    """A local minimum of the distance."""

    b: Array  # of the inputs, then the controls
    persistence: float
    distance: float  # chi-squared if the restriction holds


class CommonFactor:
    def __init__(self, estimates: Array, influence: Array, fold: Array, inputs: int) -> None:
        root = whitening(influence.T @ influence).T
        if len(root) < len(estimates):
            raise DataError(
                f"Too few clusters: the dynamic equation's {len(estimates)} coefficients have a "
                "singular covariance. Add firms, cluster more finely, or use fewer terms."
            )
        self._root = root
        self._target = root @ estimates
        terms = root @ fold
        lags = 2 * inputs
        now, before = np.split(terms[:, lags + 1 :], 2, axis=1)
        self._now = np.hstack([terms[:, 0:lags:2], now])
        self._before = np.hstack([terms[:, 1:lags:2], before])
        self._output = terms[:, lags]
        self.restrictions = len(estimates) - self._now.shape[1] - 1

    def _profile(self, rho: Array) -> tuple[Array, Array, Array]:
        """For each rho: b, the distance, and half its derivative."""
        x = self._now - rho[:, None, None] * self._before
        y = self._target - rho[:, None] * self._output
        q, r = np.linalg.qr(x)
        b = np.linalg.solve(r, q.transpose(0, 2, 1) @ y[..., None])
        left = y - (x @ b)[..., 0]
        b = b[..., 0]
        return b, (left**2).sum(axis=1), (left * (b @ self._before.T - self._output)).sum(axis=1)

    def minima(self) -> list[Restricted]:
        """Nearest first."""
        from scipy.optimize import brentq

        slope = np.concatenate([self._profile(part)[2] for part in np.split(_GRID, 6)])
        turns = np.flatnonzero((slope[:-1] < 0) & (slope[1:] >= 0))
        if not len(turns):
            raise np.linalg.LinAlgError
        found = []
        for i in turns:
            rho = brentq(
                lambda x: self._profile(np.array([x]))[2][0], *_GRID[i : i + 2], xtol=1e-14
            )
            b, distance, _ = self._profile(np.array([rho]))
            found.append(Restricted(b[0], rho, float(distance[0])))
        return sorted(found, key=lambda minimum: minimum.distance)

    def response(self, at: Restricted) -> Array:
        """How b and then rho move with the dynamic equation's coefficients."""
        wrt_b = self._now - at.persistence * self._before
        wrt_rho = self._output - self._before @ at.b
        return left_inverse(np.column_stack([wrt_b, wrt_rho])) @ self._root
