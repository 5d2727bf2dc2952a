"""Returns to scale, imposed as a linear restriction on a polynomial technology."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._diagnostics.errors import FormulaError
from .affine import Affine
from .arrays import Array, Ints, Mask
from .technology import Terms


@dataclass(frozen=True)
class Restriction:
    """The coefficients as a function of those that are left to estimate, which are `kept`."""

    values: Affine
    kept: Ints

    @classmethod
    def of(cls, terms: Terms, real: Mask, size: int, returns: float | None) -> Restriction:
        """The `real` inputs' elasticities sum to `returns` everywhere. None restricts nothing.

        The terms, of degree two at most, come first among `size` coefficients. Those that hold
        the last real input follow from the others.
        """
        if returns is None:
            return cls(Affine.identity(size), np.arange(size))
        if not real.any():
            raise FormulaError("returns_to_scale needs an input in logs, and the formula has none.")
        inputs = np.flatnonzero(real).tolist()
        solved = np.flatnonzero(terms.powers[:, inputs[-1]])
        kept = np.delete(np.arange(size), solved)
        # The sum is affine in the inputs, so it is enough that it holds at these points.
        points = terms.center + np.vstack([np.zeros(len(real)), np.eye(len(real))])[: len(solved)]
        sums = np.zeros((len(points), size))
        sums[:, : len(terms.powers)] = np.sum([terms.slopes(points, j) for j in inputs], axis=0)
        sums = np.round(sums)  # whole numbers, but for the rounding in the points
        # sums[:, solved] b_solved + sums[:, kept] b_kept = returns
        offset = np.zeros(size)
        matrix = np.eye(size)[:, kept]
        offset[solved] = np.linalg.solve(sums[:, solved], np.full(len(points), float(returns)))
        matrix[solved] = -np.linalg.solve(sums[:, solved], sums[:, kept])
        return cls(Affine(offset, matrix), kept)

    @property
    def binds(self) -> bool:
        return len(self.kept) < len(self.values.offset)

    def names(self, names: Sequence[str]) -> tuple[str, ...]:
        return tuple(names[j] for j in self.kept)

    def __call__(self, y: Array, x: Array) -> tuple[Array, Array]:
        """The outcome and regressors that put y = x'b in the coefficients kept."""
        if not self.binds:
            return y, x
        return y - x @ self.values.offset, (self.values.matrix.T @ x.T).T

    def given(self, known: Array) -> Restriction:
        """That on the remaining coefficients, when the first ones are known and all kept."""
        count = len(known)
        offset = self.values.offset
        matrix = self.values.matrix
        rest = Affine(offset[count:] + matrix[count:, :count] @ known, matrix[count:, count:])
        return Restriction(rest, self.kept[count:] - count)

    def gaps(self) -> Affine:
        """From any coefficients to how far they are from satisfying the restriction."""
        size = len(self.values.offset)
        solved = np.delete(np.arange(size), self.kept)
        matrix = np.eye(size) - self.values.matrix @ np.eye(size)[self.kept]
        return Affine(-self.values.offset, matrix).rows(solved)
