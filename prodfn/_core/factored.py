"""A tall and wide matrix that is never built, since only its products with others are needed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array, Ints, Sparse, placed


@dataclass(frozen=True)
class Factored:
    """The product (N, q) of a sparse matrix (N, L) and a dense one (L, q).

    It serves where only x @ product is needed, which costs a pass over the sparse entries.
    """

    left: Sparse
    right: Array

    __array_ufunc__ = None  # so that numpy leaves x @ self to __rmatmul__

    @property
    def shape(self) -> tuple[int, int]:
        return self.left.shape[0], self.right.shape[1]

    def __rmatmul__(self, x: Array | Sparse) -> Array:
        return (x @ self.left) @ self.right

    def rows(self, rows: slice | Ints) -> Factored:
        return Factored(self.left[rows], self.right)


def scaled_rows(x: Array | Factored, scale: Array) -> Array | Factored:
    """Each row of x (N, q) times its entry of scale (N,)."""
    if isinstance(x, Factored):
        rows = np.arange(len(scale))
        return Factored(placed(scale, rows, rows) @ x.left, x.right)
    return x * scale[:, None]
