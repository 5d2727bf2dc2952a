"""Operations on the tall sparse matrices of dynamic panel GMM."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._core.arrays import Array, Ints, Mask, Sparse

_CELLS_A_BLOCK = 2**20


def _narrow(x: Sparse | Array) -> Sparse:
    """With 32-bit indices where they fit. A product copies its factors' indices if they differ."""
    out = sparse.csr_array(x)
    if max(out.nnz, *out.shape) < 2**31:
        out.indices, out.indptr = (
            a.astype(np.int32, copy=False) for a in (out.indices, out.indptr)
        )
    return out


def beside(*parts: Sparse | Array) -> Sparse:
    return _narrow(sparse.hstack([_narrow(part) for part in parts], format="csr"))


def diagonal(blocks: list[Sparse]) -> Sparse:
    """The block-diagonal matrix, without the triplets that scipy's own would hold."""
    *starts, width = np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist()
    moved = [
        sparse.csr_array((x.data, x.indices + start, x.indptr), shape=(x.shape[0], width))
        for x, start in zip(map(_narrow, blocks), starts, strict=True)
    ]
    return sparse.csr_array(sparse.vstack(moved, format="csr"))


class Product:
    """The matrix `left @ right`, which is multiplied out only for a block of rows at a time."""

    def __init__(self, left: Sparse, right: Sparse) -> None:
        self.left = _narrow(left)
        self.right = _narrow(right)
        self.shape = (left.shape[0], right.shape[1])

    def __getitem__(self, rows: slice) -> Sparse:
        return self.left[rows] @ self.right

    def __matmul__(self, x: Array) -> Array:
        return self.left @ (self.right @ x)

    def after(self, x: Sparse) -> Product:
        """x times this matrix."""
        return Product(_narrow(x) @ self.left, self.right)

    def settled(self) -> Product:
        """The same matrix, multiplied out once if it is small."""
        if self.shape[0] * self.shape[1] > _CELLS_A_BLOCK:
            return self
        return Product(sparse.eye(self.shape[0]), self[:])

    def dot(self, x: Array) -> Array:
        """The transpose times x."""
        return self.right.T @ (self.left.T @ x)

    def cross(self, x: Sparse) -> Array:
        """The transpose times a sparse x."""
        if 4 * x.nnz > x.shape[0] * x.shape[1]:  # so full that dense columns are faster
            return np.column_stack([self.dot(x @ unit) for unit in np.eye(x.shape[1])])
        total = np.zeros((x.shape[1], self.shape[1]))
        step = max(_CELLS_A_BLOCK * x.shape[0] // max(x.nnz, 1), 1)
        for start in range(0, x.shape[0], step):
            rows = slice(start, start + step)
            total += (_narrow(x[rows].T) @ self.left[rows] @ self.right).toarray()
        return total.T

    def filled(self) -> Mask:
        """The rows that draw on some number other than zero."""
        return abs(self.left) @ (np.diff(self.right.indptr) > 0) > 0


def gram(x: Sparse | Product) -> Array:
    """X'X. Neighboring rows use few columns, so each block of rows is multiplied densely."""
    width = x.shape[1]
    total = np.zeros((width, width))
    step = max(_CELLS_A_BLOCK // max(width, 1), 1024)
    for start in range(0, x.shape[0], step):
        block = x[start : start + step]
        used = np.flatnonzero(np.bincount(block.indices, minlength=width))
        dense = (block if len(used) == width else block[:, used]).toarray()
        total[np.ix_(used, used)] += dense.T @ dense
    return total


def combinations(products: Array, kept: Ints) -> Array:
    """(kept, all): each column as a combination of the kept ones, given their cross products."""
    size = np.sqrt(np.diag(products)[kept])[:, None]
    return (
        np.linalg.solve(products[np.ix_(kept, kept)] / size / size.T, products[kept] / size) / size
    )
