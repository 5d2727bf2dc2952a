"""GMM on linear equations that share their coefficients b.

An equation has n rows, k coefficients and q instruments. G counts the clusters.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, group_sums
from ..._core.linear import solve_least_squares
from ..._inference.gmm import Linearization


@dataclass(frozen=True)
class InstrumentedEquation:
    """y = x'b + error with orthonormal instruments z, all net of the equation's polynomial.

    Each row is scaled by the root of its weight.
    """

    y: Array  # (n,)
    x: Array  # (n, k)
    z: Array  # (n, q)
    cluster: Ints  # (n,)

    def contributions(self, b: Array, clusters: int) -> Array:
        """(G, q): each cluster's part in the moments z'(y - x b)."""
        error = self.y - self.x @ b
        return group_sums(self.z * error[:, None], self.cluster, clusters)


@dataclass(frozen=True)
class LinearGMM:
    """The b that minimizes |R'm(b)|^2, where m stacks the equations' moments z'(y - x b)."""

    equations: tuple[InstrumentedEquation, ...]
    root_weight: Array  # R, so that the weighting matrix is R R'
    b: Array
    jacobian: Array  # of R'm in b

    @classmethod
    def solve(cls, equations: tuple[InstrumentedEquation, ...], root_weight: Array) -> LinearGMM:
        zx = root_weight.T @ np.vstack([each.z.T @ each.x for each in equations])
        zy = root_weight.T @ np.concatenate([each.z.T @ each.y for each in equations])
        return cls(equations, root_weight, solve_least_squares(zx, zy), -zx)

    def linearization(self, clusters: int) -> Linearization:
        """The weighted moments near b, which give the sandwich and the over-identification test."""
        contributions = np.hstack([each.contributions(self.b, clusters) for each in self.equations])
        return Linearization(contributions @ self.root_weight, self.jacobian, len(self.jacobian))
