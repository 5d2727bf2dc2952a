"""Gram matrices of bootstrap draws, which are the original rows with other weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._core.arrays import Array, Ints, Mask, centered, columns
from ...._core.linear import independent

_MOST_CELLS = 2**24
_CELLS_A_BLOCK = 2**17
_SINGULAR = 1e-8


class ClusterGrams:
    """A draw's Gram matrix is its clusters', each as often as it is drawn."""

    def __init__(self, rows: Array, weights: Array, cluster: Ints) -> None:
        sizes = np.bincount(cluster)
        width = rows.shape[1]
        self._upper = upper = np.triu_indices(width)
        self._table: Array | None = None
        self._rows = rows
        self._weights = weights
        self._cluster = cluster
        if len(sizes) * len(upper[0]) > _MOST_CELLS:
            return
        order = np.argsort(cluster, kind="stable")
        starts = np.cumsum(sizes) - sizes
        self._table = np.empty((len(sizes), len(upper[0])))
        flat = upper[0] * width + upper[1]
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            parts = 1 + len(alike) * width * max(size, width) // _CELLS_A_BLOCK
            for some in np.array_split(alike, min(parts, len(alike))):
                own = order[starts[some, None] + np.arange(size)]
                grams = (x := rows[own]).transpose(0, 2, 1) @ (x * weights[own][..., None])
                self._table[some] = grams.reshape(len(some), -1).take(flat, axis=1)

    def _one(self, count: Array) -> Array:
        used = np.flatnonzero(weights := self._weights * count[self._cluster])
        block = self._rows[used] * np.sqrt(weights[used])[:, None]
        return block.T @ block

    def __call__(self, counts: Array) -> Array:
        """(draws, p, p), from (draws, clusters)."""
        if self._table is None:
            return np.array([self._one(count) for count in counts])
        i, j = self._upper
        width = self._rows.shape[1]
        out = np.empty((len(counts), width, width))
        out[:, i, j] = out[:, j, i] = counts @ self._table
        return out


def dummies_of(blocks: Sequence[Ints], rows: Mask | slice) -> tuple[Array, Ints]:
    """Those that add to a constant and to earlier ones on these rows, and where each block ends."""
    each = [
        [(codes == level) * 1.0 for codes in block.T for level in np.unique(codes[rows])[1:]]
        for block in blocks
    ]
    dummies = columns(np.empty((len(blocks[0]), 0)), *(x for block in each for x in block))
    kept = independent((left := centered(dummies[rows])).T @ left)
    return dummies[:, kept], np.searchsorted(kept, np.cumsum([len(block) for block in each]))


def is_regular(gram: Array) -> Mask:
    """Which of these Gram matrices are far from singular."""
    size = np.sqrt(np.maximum(np.diagonal(gram, axis1=1, axis2=2), 0))
    scaled = np.nan_to_num(gram / (size[:, :, None] * size[:, None]), posinf=0, neginf=0)
    varies = (size > _SINGULAR**0.5 * size.max(axis=1, keepdims=True)).all(axis=1)
    return varies & (np.linalg.eigvalsh(scaled)[:, 0] > _SINGULAR)
