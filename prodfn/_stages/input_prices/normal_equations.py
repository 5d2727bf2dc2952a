"""The revenue equation's criterion near its minimum, whichever criterion that is.

There are G clusters and p coordinates in a point.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array
from ..._core.linear import full_rank, gram, solve_least_squares
from ..._core.minimize import BoxMinimum
from ..._diagnostics.check import Test
from .ces import CURVATURE


@dataclass(frozen=True)
class NormalEquations:
    """For a criterion |r|^2 whose residuals or weighted moments r have the Jacobian J."""

    minimum: BoxMinimum
    scores: Array  # (G, p): each cluster's part of J'r
    jacobian: Array  # (rows or moments, p)
    test: Callable[[], Test | None] | None = None  # of the equation, whatever its curvature

    @cached_property
    def hessian(self) -> Array:
        return gram(self.jacobian)

    def influence(self) -> Array:
        """(G, p): -(J'J)^-1 scores, with zeros for a coordinate that is held or on a bound."""
        interior = self.minimum.interior
        if not (self.minimum.converged and full_rank(self.jacobian[:, interior])):
            return np.full(self.scores.shape, np.nan)
        influence = np.zeros(self.scores.shape)
        inverse = np.linalg.inv(self.hessian[np.ix_(interior, interior)])
        influence[:, interior] = -self.scores[:, interior] @ inverse
        return influence

    @cached_property
    def d_point_d_curvature(self) -> Array:
        """(p,): how the minimum moves with the value at which a CES's curvature g is held."""
        others = self.minimum.interior
        others[CURVATURE] = False
        direction = np.zeros(len(others))
        direction[CURVATURE] = 1
        direction[others] = -solve_least_squares(
            self.hessian[np.ix_(others, others)], self.hessian[others, CURVATURE]
        )
        return direction

    @property
    def curvature_scores(self) -> Array:
        """(G,): the scores for g, with the other coordinates concentrated out."""
        return self.scores @ self.d_point_d_curvature

    @property
    def curvature_information(self) -> float:
        """The derivative in g of the sum of `curvature_scores`."""
        return float(self.d_point_d_curvature @ self.hessian @ self.d_point_d_curvature)
