"""Projection on categorical effects without building their dummies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, minres

from .._diagnostics.errors import DataError
from .._records import record
from .arrays import Array, Ints, Sparse, group_sums, indicators, row_blocks, summing_block
from .weights import EQUAL, Weights

_MOST_LEVELS_SOLVED_DENSELY = 600
_FEW_LEVELS = 16
_ROWS_A_BLOCK = 2**16
ALL = slice(None)


@record("effects")
@dataclass(frozen=True)
class Effects:
    """Fitted effects: a constant, and for each factor values that average zero in the sample."""

    constant: float
    values: tuple[Array, ...]  # by level code; NaN for a level that the sample lacks

    def __call__(self, codes: Ints) -> Array:
        """The sum of each row's effects, without the constant."""
        total = np.zeros(len(codes))
        for values, code in zip(self.values, codes.T, strict=True):
            known = (code >= 0) & (code < len(values))
            total += np.where(known, values[np.where(known, code, 0)], np.nan)
        return total

    @classmethod
    def combined(cls, parts: Sequence[Effects], weights: Array) -> Effects:
        """The effects of a weighted sum of variables, from each one's own."""
        factors = zip(*(part.values for part in parts), strict=True)
        constant = float(weights @ [part.constant for part in parts])
        return cls(constant, tuple(weights @ np.array(values) for values in factors))

    def shifted(self, amount: float) -> Effects:
        return Effects(self.constant + amount, self.values)


NO_EFFECTS = Effects(0.0, ())


def _level_sums(x: Array, codes: Ints, levels: int) -> Array:
    """(levels, q). For a few levels and many columns, one product with the dummies is quickest."""
    if levels <= min(_FEW_LEVELS, 2 * x.shape[1]) and len(x) <= _ROWS_A_BLOCK:
        sums = (codes == np.arange(levels)[:, None]).astype(float) @ x
        if np.isfinite(sums).all():  # or else a missing value has spread to every level
            return sums
    return group_sums(x, codes, levels)


class Absorber:
    """Least squares on D, the dummies of any number of factors; on a constant if there are none.

    The factor with most levels is eliminated exactly, and the others solve what remains of the
    normal equations. Effects are stacked factor by factor in arrays of shape (levels, q).
    """

    def __init__(self, codes: Ints, weights: Weights = EQUAL) -> None:
        self.rows = len(codes)
        self._codes = [np.ascontiguousarray(factor) for factor in codes.T]
        self.factors = len(self._codes)
        self.weights = weights
        self._mass = self.rows if weights.values is None else weights.values.sum()
        counts = [np.bincount(factor, weights.values) for factor in self._codes]
        if not counts:  # the constant is a factor with one level
            counts = [np.array([self._mass])]
        edges = np.cumsum([0, *map(len, counts)])
        self._spans = list(map(slice, edges[:-1], edges[1:]))
        self._counts = np.concatenate(counts).astype(float)
        self.levels = len(self._counts)
        self.most_parameters = int(np.count_nonzero(self._counts)) - len(counts) + 1
        if len(counts) > 1:
            self._eliminate_largest(codes + edges[:-1])

    def _eliminate_largest(self, stacked: Ints) -> None:
        """Prepare `solve`. `stacked` (N, factors) numbers the levels of all factors in one run.

        With each dummy scaled to length one, A for the largest factor's and B for the others',
        A'A is the identity. So the normal equations for effects a and b reduce to

            (B'B - B'A A'B) b = B'y - B'A A'y,    a = A'y - A'B b
        """
        largest = int(np.argmax([np.count_nonzero(self._counts[span]) for span in self._spans]))
        in_largest = np.zeros(self.levels, dtype=bool)
        in_largest[self._spans[largest]] = True
        self._large = np.flatnonzero(in_largest & (self._counts > 0))
        self._rest = np.flatnonzero(~in_largest & (self._counts > 0))
        self._scale = self._counts**0.5
        a = self._dummies(stacked[:, [largest]], self._large)
        b = self._dummies(np.delete(stacked, largest, axis=1), self._rest)
        self._cross = a.T @ b
        self._inner = b.T @ b
        self._inverse = None
        if len(self._rest) <= _MOST_LEVELS_SOLVED_DENSELY:
            values, vectors = np.linalg.eigh((self._inner - self._cross.T @ self._cross).toarray())
            kept = values > 1e-10
            self._inverse = vectors[:, kept] / values[kept] @ vectors[:, kept].T

    def _dummies(self, stacked: Ints, levels: Ints) -> Sparse:
        """(N, levels): the dummies of the factors in `stacked`, each scaled to length one."""
        place = np.zeros(self.levels, dtype=np.intp)
        place[levels] = np.arange(len(levels))
        values = self.weights.root(1 / np.where(self._scale > 0, self._scale, 1)[stacked])
        starts = np.arange(0, stacked.size + 1, stacked.shape[1])
        entries = (values.ravel(), place[stacked].ravel(), starts)
        return sparse.csr_array(entries, shape=(self.rows, len(levels)))

    def with_factors(self, codes: Ints) -> Absorber:
        """The absorber of these factors (N, f) too, whose levels come last."""
        if not codes.shape[1]:
            return self
        return Absorber(np.array([*self._codes, *codes.T], dtype=np.intp).T, self.weights)

    def place(self, factor: Ints, code: Ints | int) -> Ints:
        """Where these factors' levels stand among all. Factors may count from the end."""
        return np.array([span.start for span in self._spans])[factor] + code

    def places(self, rows: slice = ALL) -> NDArray[Any]:
        """(n, factors): where each of these rows' levels stands among all."""
        if not self._codes:
            return np.zeros((len(range(self.rows)[rows]), 1), dtype=np.int32)
        parts = zip(self._codes, self._spans, strict=True)
        return np.array([c[rows] + span.start for c, span in parts], dtype=np.int32).T

    def dummies(self, rows: slice = ALL, scale: Array | None = None) -> Sparse:
        """(n, levels): these rows of D, each times any `scale` (n,)."""
        return indicators(self.places(rows), self.levels, scale)

    def totals(self, x: Array, rows: slice = ALL) -> Array:
        """D'Wx, for x (n, q) that holds the given rows."""
        x = self.weights[rows].times(x)
        if not self._codes:
            return x.sum(axis=0, keepdims=True)
        parts = zip(self._codes, self._spans, strict=True)
        return np.concatenate([_level_sums(x, c[rows], s.stop - s.start) for c, s in parts])

    def sparse_totals(self, x: Sparse) -> Sparse:
        """D'x, without the weights, for a sparse x (N, q)."""
        blocks = row_blocks(self.rows, max(_ROWS_A_BLOCK, self.levels))
        return sum(self.dummies(rows).T.tocsr() @ x[rows] for rows in blocks)

    def add_cluster_sums(self, out: Array, effects: Array, scale: Array, cluster: Ints) -> None:
        """Add to `out` (G, q) each cluster's sum of D effects, with rows times `scale` (N,)."""
        for rows in row_blocks(self.rows, _ROWS_A_BLOCK):
            own, sums = summing_block(scale[rows], cluster[rows])
            out[own] += (sums @ self.dummies(rows)) @ effects

    def solve(self, totals: Array) -> Array:
        """A solution of D'WD effects = totals."""
        if len(self._codes) < 2:
            return totals / np.where(self._counts > 0, self._counts, 1)[:, None]
        large = totals[self._large] / self._scale[self._large, None]
        rest = totals[self._rest] / self._scale[self._rest, None]
        target = rest - self._cross.T @ large
        if self._inverse is not None:
            solved = self._inverse @ target
        else:
            solved = self._iterate(target, np.sqrt((large**2).sum(0) + (rest**2).sum(0)))
        effects = np.zeros_like(totals)
        effects[self._rest] = solved / self._scale[self._rest, None]
        effects[self._large] = (large - self._cross @ solved) / self._scale[self._large, None]
        return effects

    def _iterate(self, target: Array, sizes: Array) -> Array:
        """Solve the reduced equations by MINRES, for columns whose totals have these `sizes`.

        The system is singular, and the totals of a demeaned column are rounding noise, which lies
        partly outside its range. Conjugate gradients diverge on that, and MINRES does not.
        """
        schur = LinearOperator(
            self._inner.shape, lambda v: self._inner @ v - self._cross.T @ (self._cross @ v)
        )
        solved = np.zeros_like(target)
        norms = np.linalg.norm(target, axis=0)
        for j in np.flatnonzero(norms > 1e-12 * sizes):
            unit, failed = minres(
                schur, target[:, j] / norms[j], rtol=1e-14, maxiter=10 * len(target)
            )
            solved[:, j] = norms[j] * unit
            if failed:
                raise DataError(
                    "The categorical controls overlap too little to be told apart. "
                    "Drop one, or use their interaction, as in C(a):C(b).",
                    reason="The categorical controls overlap too little to be told apart",
                )
        return solved

    def spread(self, effects: Array, rows: slice = ALL) -> Array:
        """D effects, in a shape that broadcasts against those rows of (N, q)."""
        if not self._codes:
            return effects
        parts = zip(self._codes, self._spans, strict=True)
        total, *others = (effects[span].T.take(c[rows], axis=1) for c, span in parts)
        for other in others:
            total += other
        return total.T

    def demean(self, x: Array) -> Array:
        """The residual of a vector or of each column."""
        if x.ndim == 1:
            return self.demean(x[:, None])[:, 0]
        return x - self.spread(self.solve(self.totals(x)))

    def fit(self, y: Array) -> Effects:
        """The mean of y (N,) and its effects."""
        solved = self.solve(self.totals(y[:, None]))[:, 0]
        values = []
        for span in self._spans[: len(self._codes)]:
            counts = self._counts[span]
            effect = solved[span]
            values.append(np.where(counts > 0, effect - counts @ effect / self._mass, np.nan))
        return Effects(float(self.weights.mean(y)), tuple(values))
