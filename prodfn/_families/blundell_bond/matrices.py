"""Operations on the tall sparse matrices of dynamic panel GMM."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._core.arrays import Array, Ints, Sparse

_CELLS_A_BLOCK = 2**20


def beside(*parts: Sparse | Array) -> Sparse:
    return sparse.csr_array(sparse.hstack([sparse.csr_array(part) for part in parts], format="csr"))


def gram(x: Sparse) -> Array:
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
