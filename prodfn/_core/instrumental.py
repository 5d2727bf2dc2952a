"""Weighted two-stage least squares with absorbed effects."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from .absorb import Absorber
from .arrays import Array, Ints, Mask, columns
from .linear import independent, left_inverse, orthonormal, variation
from .weights import Weights


class Instrumental:
    """`y`, `x` and `z` are net of the effects, and scaled by the roots of the weights.

    Without an absorber, x holds its own constant.
    """

    def __init__(
        self,
        y: Array,
        x: Array,
        endogenous: Mask,
        z: Array,
        absorber: Absorber | None,
        weights: Weights,
    ) -> None:
        table = columns(y, x, z)
        net = weights.root(absorber.demean(table) if absorber else table)
        self.y = net[:, 0]
        self.x, self.z = np.hsplit(net[:, 1:], [x.shape[1]])
        self.endogenous = endogenous
        self.absorber = absorber
        self._weights = weights
        # Before the effects are taken out, to tell what is left of a column from rounding.
        self._x_scale = variation(x)
        self._z_scale = variation(z)

    def with_outcome(self, y: Array) -> Instrumental:
        """The same regressors and instruments, for another outcome."""
        other = copy.copy(self)
        other.y = self._weights.root(self.absorber.demean(y) if self.absorber else y)
        return other

    def with_regressors(self, kept: Ints) -> Instrumental:
        """The same, with only these columns of x."""
        other = copy.copy(self)
        other.x = self.x[:, kept]
        other.endogenous = self.endogenous[kept]
        other._x_scale = self._x_scale[kept]
        vars(other).pop("_operator", None)
        return other

    def is_identified(self) -> bool:
        """Whether the regressors are independent, and have instruments enough."""
        if len(independent(self.x.T @ self.x, self._x_scale)) < self.x.shape[1]:
            return False
        needed = int(self.endogenous.sum())
        return not needed or self.excluded()[1].shape[1] >= needed

    def excluded(self) -> tuple[Array, Array]:
        """The endogenous regressors and a basis of the instruments, net of the other regressors."""
        basis = orthonormal(self.x[:, ~self.endogenous])
        x, z = (v - basis @ (basis.T @ v) for v in (self.x[:, self.endogenous], self.z))
        return x, orthonormal(z, self._z_scale)

    @cached_property
    def _operator(self) -> Array:
        """(n, p): F (F'F)^-1, where F holds the regressors' fitted values from the first stage."""
        fitted = self.x.copy()
        if self.endogenous.any():
            x, z = self.excluded()
            fitted[:, self.endogenous] += z @ (z.T @ x) - x
        return left_inverse(fitted).T

    def coefficients(self) -> Array:
        return self.y @ self._operator

    def linearized(self, b: Array) -> tuple[Array, Array]:
        """(n, p) each: the rows' scores, and the coefficients' derivatives in their outcomes."""
        operator = self._operator
        return operator * (self.y - self.x @ b)[:, None], self._weights.root(operator)
