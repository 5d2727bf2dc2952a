"""The standardized coefficients u in which the second stage is searched.

In them the terms and the level's least-squares residual are orthonormal. So the powers of
productivity lose no digits to cancellation, and the search does not depend on units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array


@dataclass(frozen=True)
class Coordinates:
    """b = origin + axes u, and productivity is measured in units of `sd`.

    Where each of B bootstrap draws has its own, the fields are (B, k), (B, k, k) and (B, 1).
    """

    origin: Array  # (k,) the least-squares b
    axes: Array  # (k, k)
    sd: Array | float  # of the least-squares residual

    def to_b(self, u: Array) -> Array:
        """For one point (k,), or for each of many (B, k)."""
        return self.origin + (self.axes @ u[..., None])[..., 0]

    def to_u(self, b: Array) -> Array:
        """For one point (k,), or for each of many (B, k)."""
        return np.linalg.solve(self.axes, (b - self.origin)[..., None])[..., 0]

    def law_in_units(self, rho: Array, gamma: Array) -> Array:
        """A law's coefficients, side by side, for productivity in its own units.

        If omega / sd = sum_p rho_p (lagged omega / sd)^p + motion'gamma, then omega itself has
        rho_p / sd^(p - 1) and sd gamma. `rho` is (B, P) and `gamma` is (B, motion terms).
        """
        return np.hstack([rho / self.sd ** np.arange(rho.shape[1]), self.sd * gamma])


def omega_weights(u: Array) -> Array:
    """c = (1, -u), which makes productivity v'c from the level and the terms. u is (..., k)."""
    return np.concatenate([np.ones((*u.shape[:-1], 1)), -u], axis=-1)
