"""A matrix whose dummies are held as codes, so that a category costs the same at any width."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .absorb import Absorber
from .arrays import Array, Ints, Mask, columns, complete, indicators, take
from .linear import variation


@dataclass(frozen=True)
class CodedColumns:
    """A matrix (N, k) of which r columns are numbers, and the rest the dummies of f factors."""

    numbers: Array  # (N, r)
    codes: Ints  # (N, f): 1 + the column of the row's dummy, 0 if it has none, and -1 if unknown
    factor: Ints  # (k,): the factor that each column belongs to, or -1 for numbers

    @classmethod
    def of(cls, numbers: Array) -> CodedColumns:
        return cls(numbers, np.zeros((len(numbers), 0), np.intp), np.full(numbers.shape[1], -1))

    @property
    def width(self) -> int:
        return len(self.factor)

    @property
    def numerical(self) -> Ints:
        """The places of the numbers among all columns."""
        return np.flatnonzero(self.factor < 0)

    @property
    def dummies(self) -> Ints:
        """The places of the dummies among all columns."""
        return np.flatnonzero(self.factor >= 0)

    @property
    def complete(self) -> Mask:
        """The rows that have a value in every column."""
        return complete(self.numbers, *(codes >= 0 for codes in self.codes.T))

    def dense(self) -> Array:
        """(N, k), with NaN in a factor's dummies where its level is unknown."""
        if len(self.numerical) == self.width:
            return self.numbers
        out = np.zeros((len(self.numbers), self.width), order="F")
        out[:, self.numerical] = self.numbers
        for j, codes in enumerate(self.codes.T):
            rows = np.flatnonzero(codes > 0)
            out[rows, codes[rows] - 1] = 1
            out[np.ix_(codes < 0, self.factor == j)] = np.nan
        return out

    def rows(self, rows: Ints) -> CodedColumns:
        return replace(self, numbers=take(self.numbers, rows), codes=take(self.codes, rows))

    def only(self, kept: Ints) -> CodedColumns:
        """These columns, which are in rising order."""
        recoded = np.zeros(self.width + 2, dtype=self.codes.dtype)
        recoded[kept + 1] = 1 + np.arange(len(kept))
        recoded[-1] = -1
        factor = self.factor[kept]
        left = np.unique(factor[factor >= 0])
        return CodedColumns(
            self.numbers[:, np.isin(self.numerical, kept)],
            recoded[self.codes[:, left]],
            np.where(factor < 0, -1, np.searchsorted(left, factor)),
        )

    def followed_by(self, numbers: Array) -> CodedColumns:
        factor = np.r_[self.factor, np.full(numbers.shape[1], -1)]
        return CodedColumns(columns(self.numbers, numbers), self.codes, factor)

    def gram(self, absorber: Absorber) -> tuple[Array, Array]:
        """X'WX (k, k) net of the effects, and each column's variation (k,) before that.

        The rows must be complete. With D for the effects' dummies, the first is

            X'WX - (D'WX)'(D'WD)^-1 D'WX
        """
        gram = np.zeros((self.width, self.width))
        scale = np.zeros(self.width)
        numerical = self.numerical
        if len(numerical):
            net = absorber.demean(self.numbers)
            gram[np.ix_(numerical, numerical)] = absorber.weights.gram(net)
            scale[numerical] = variation(self.numbers)
        if not self.codes.shape[1]:
            return gram, scale

        dummies = self.dummies
        m = indicators(self.codes, 1 + self.width)
        weighted = indicators(self.codes, 1 + self.width, absorber.weights.values)
        totals = absorber.sparse_totals(weighted).toarray()[:, 1 + dummies]
        effects = absorber.solve(totals)
        if absorber.factors > 1:  # adding the solver's residual makes its error second order
            d_d = absorber.sparse_totals(absorber.dummies(scale=absorber.weights.values))
            totals = 2 * totals - d_d @ effects
        raw = (weighted.T @ m).toarray()[np.ix_(1 + dummies, 1 + dummies)]
        gram[np.ix_(dummies, dummies)] = raw - totals.T @ effects
        if len(numerical):
            cross = (weighted.T @ net)[1 + dummies]
            gram[np.ix_(dummies, numerical)] = cross
            gram[np.ix_(numerical, dummies)] = cross.T
        counts = np.bincount(self.codes.ravel("K"), minlength=1 + self.width)[1 + dummies]
        scale[dummies] = counts * (1 - counts / len(self.codes))
        return gram, scale
