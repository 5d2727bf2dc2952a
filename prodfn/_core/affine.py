"""Affine maps, such as from the coefficients left free by a restriction to all of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array, Ints, Mask


@dataclass(frozen=True)
class Affine:
    """u -> offset + matrix u."""

    offset: Array  # (p,)
    matrix: Array  # (p, k)

    @classmethod
    def identity(cls, size: int) -> Affine:
        return cls(np.zeros(size), np.eye(size))

    def __call__(self, u: Array) -> Array:
        """For one point (k,), or for each of many (B, k)."""
        return self.offset + u @ self.matrix.T

    def rows(self, which: Ints | Mask | slice) -> Affine:
        return Affine(self.offset[which], self.matrix[which])

    def nearest(self, values: Array) -> Array:
        """The u whose image is nearest to each point."""
        return (values - self.offset) @ np.linalg.pinv(self.matrix).T
