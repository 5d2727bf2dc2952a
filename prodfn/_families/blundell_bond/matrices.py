"""Operations on the tall sparse matrices of dynamic panel GMM."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._core.arrays import Array, Ints, Mask, Sparse

_CELLS_A_BLOCK = 2**20


def _compact(x: Sparse | Array) -> Sparse:
    """x with 32-bit indices if they fit. A product copies its factors' indices if they differ."""
    out = sparse.csr_array(x)
    if max(out.nnz, *out.shape) < 2**31:
        out.indices = out.indices.astype(np.int32, copy=False)
        out.indptr = out.indptr.astype(np.int32, copy=False)
    return out


def beside(*parts: Sparse | Array) -> Sparse:
    """The parts side by side."""
    return _compact(sparse.hstack([_compact(part) for part in parts], format="csr"))


def block_diagonal(blocks: list[Sparse]) -> Sparse:
    """The block-diagonal matrix, without the triplets that scipy's own would hold."""
    *starts, width = np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist()
    moved = [
        sparse.csr_array((x.data, x.indices + start, x.indptr), shape=(x.shape[0], width))
        for x, start in zip(map(_compact, blocks), starts, strict=True)
    ]
    return sparse.csr_array(sparse.vstack(moved, format="csr"))


class MatrixProduct:
    """The matrix `left @ right`, which is multiplied out only for a block of rows at a time."""

    def __init__(self, left: Sparse, right: Sparse) -> None:
        self.left = _compact(left)
        self.right = _compact(right)
        self.shape = (left.shape[0], right.shape[1])

    def __getitem__(self, rows: slice) -> Sparse:
        return self.left[rows] @ self.right

    def __matmul__(self, x: Array) -> Array:
        return self.left @ (self.right @ x)

    def premultiplied(self, x: Sparse) -> MatrixProduct:
        """x times this matrix."""
        return MatrixProduct(_compact(x) @ self.left, self.right)

    def multiplied_if_small(self) -> MatrixProduct:
        """The same matrix, multiplied out once if it is small."""
        if self.shape[0] * self.shape[1] > _CELLS_A_BLOCK:
            return self
        return MatrixProduct(sparse.eye(self.shape[0]), self[:])

    def transpose_times(self, x: Array) -> Array:
        return self.right.T @ (self.left.T @ x)

    def transpose_times_sparse(self, x: Sparse) -> Array:
        if 4 * x.nnz > x.shape[0] * x.shape[1]:  # so full that dense columns are faster
            return np.column_stack([self.transpose_times(x @ unit) for unit in np.eye(x.shape[1])])
        total = np.zeros((x.shape[1], self.shape[1]))
        step = max(_CELLS_A_BLOCK * x.shape[0] // max(x.nnz, 1), 1)
        for start in range(0, x.shape[0], step):
            rows = slice(start, start + step)
            total += (_compact(x[rows].T) @ self.left[rows] @ self.right).toarray()
        return total.T

    def nonzero_rows(self) -> Mask:
        """The rows that draw on some number other than zero."""
        return abs(self.left) @ (np.diff(self.right.indptr) > 0) > 0


def gram(x: Sparse | MatrixProduct) -> Array:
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
    # (X_k'X_k)^-1 X_k'X, with the kept columns scaled to length one for the solve.
    length = np.sqrt(np.diag(products)[kept])[:, None]
    among_kept = products[np.ix_(kept, kept)] / length / length.T
    return np.linalg.solve(among_kept, products[kept] / length) / length
