"""The residuals whose squares the second stage minimizes, at many points u (B, k) at once.

With instruments they are the moments Z'xi, for Z made orthonormal. With a shock they are
xi + shock, the residuals of nonlinear least squares.
"""

from __future__ import annotations

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, columns, row_blocks
from ..._core.linear import Columns
from ..._core.polynomial import term_count
from .coordinates import omega_weights
from .criterion_from_gram import GramCriterion
from .criterion_from_rows import RowCriterion

_MOST_MONOMIALS = 1000
_CELLS_A_BATCH = 2**22


class Criterion:
    """`now` and `before` give rows of v (n, 1 + k), the level and the terms, and of its lag."""

    def __init__(
        self,
        now: Columns,
        before: Columns,
        motion: Array,
        absorber: Absorber,
        degree: int,
        *,
        instruments: Array | None = None,
        shock: Array | None = None,
    ) -> None:
        extra = [part for part in (instruments, shock) if part is not None]

        def current(rows: slice) -> Array:
            return columns(now(rows), *(part[rows] for part in extra))

        monomials = term_count(now(slice(1)).shape[1], degree)
        gram_pays = monomials <= min(_MOST_MONOMIALS, max(absorber.rows, 100))
        self.by_rows = not gram_pays  # so that each point costs a pass over them
        way = GramCriterion if gram_pays else RowCriterion
        self._way = way(current, before, motion, absorber, degree, instruments is not None)
        self._batch = max(_CELLS_A_BATCH // self._way.cells_a_point, 1)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The residuals (B, q) and their Jacobian (B, k, q)."""
        if len(u) <= self._batch:
            return self._way.residuals(omega_weights(u))
        parts = [self(u[some]) for some in row_blocks(len(u), self._batch)]
        residuals, jacobians = zip(*parts, strict=True)
        return np.concatenate(residuals), np.concatenate(jacobians)

    def innovation(self, u: Array) -> Array:
        """xi (B, n), scaled so that its squares sum to its variance."""
        return self._way.innovation(omega_weights(u))
