"""Gram matrices of bootstrap draws, which are the original rows with other weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._core.arrays import Array, Ints, Mask, centered, columns, transposed
from ...._core.linear import gram, independent
from ...._core.sample import Sample
from ...markov.stage import MarkovStage

_MOST_CELLS = 2**24
_CELLS_A_BLOCK = 2**17
_SINGULAR = 1e-8


class ClusterGrams:
    """A draw's Gram matrix is its clusters', each as often as it is drawn."""

    def __init__(self, rows: Array, weights: Array, cluster: Ints) -> None:
        self._rows = rows
        self._weights = weights
        self._cluster = cluster
        self._upper = np.triu_indices(rows.shape[1])
        sizes = np.bincount(cluster)
        fits = len(sizes) * len(self._upper[0]) <= _MOST_CELLS
        self._table = self._by_cluster(sizes) if fits else None

    def _by_cluster(self, sizes: Ints) -> Array:
        """(clusters, .): the upper triangle of each one's Gram matrix."""
        width = self._rows.shape[1]
        upper = np.ravel_multi_index(self._upper, (width, width))
        order = np.argsort(self._cluster, kind="stable")
        starts = np.cumsum(sizes) - sizes
        table = np.empty((len(sizes), len(upper)))
        for size in np.unique(sizes):  # clusters of one size stack into one product
            alike = np.flatnonzero(sizes == size)
            blocks = 1 + len(alike) * width * max(size, width) // _CELLS_A_BLOCK
            for clusters in np.array_split(alike, min(blocks, len(alike))):
                own = order[starts[clusters, None] + np.arange(size)]
                x = self._rows[own]
                grams = transposed(x) @ (x * self._weights[own][..., None])
                table[clusters] = grams.reshape(len(clusters), -1).take(upper, axis=1)
        return table

    def _one(self, count: Array) -> Array:
        """One draw's, from the rows."""
        weights = self._weights * count[self._cluster]
        used = np.flatnonzero(weights)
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
    """The dummies of these blocks of codes (N, factors), and where each block's dummies end.

    A dummy is left out if a constant and the earlier ones span it on these rows.
    """
    dummies = []
    ends = []
    for block in blocks:
        for codes in block.T:
            dummies += [codes == level for level in np.unique(codes[rows])[1:]]
        ends.append(len(dummies))
    table = columns(np.empty((len(blocks[0]), 0)), *dummies)
    kept = independent(gram(centered(table[rows])))
    return table[:, kept], np.searchsorted(kept, ends)


def law_regressors(sample: Sample, stage: MarkovStage) -> Array:
    """(n, .): the law of motion's regressors, other than the powers of lagged productivity.

    They are a constant, dummies for the effects that the stage absorbs, and last the motion terms.
    """
    effects = [sample.effects[stage.pairs.current], sample.effects[stage.pairs.previous]]
    dummies, _ = dummies_of(effects, slice(None))
    return columns(np.ones(len(dummies)), centered(columns(dummies, stage.kept_motion.dense())))


def is_regular(grams: Array) -> Mask:
    """Which of these Gram matrices (B, p, p) are far from singular."""
    size = np.sqrt(np.maximum(np.diagonal(grams, axis1=1, axis2=2), 0))
    scaled = np.nan_to_num(grams / (size[:, :, None] * size[:, None]), posinf=0, neginf=0)
    varies = (size > _SINGULAR**0.5 * size.max(axis=1, keepdims=True)).all(axis=1)
    return varies & (np.linalg.eigvalsh(scaled)[:, 0] > _SINGULAR)


def solvable(grams: Array, regular: Mask) -> Array:
    """With the identity for those that are not regular, so that one cannot stop the batch."""
    return np.where(regular[:, None, None], grams, np.eye(grams.shape[1]))


def ridged_cholesky(grams: Array) -> Array:
    """Lower square roots, with a trace of a ridge since some columns may span others."""
    return np.linalg.cholesky(grams * (1 + 1e-13 * np.eye(grams.shape[1])))
