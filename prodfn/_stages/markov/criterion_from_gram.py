"""The second stage's criterion from one Gram matrix, with no further pass over the rows.

Productivity is omega = v'c, where v holds the first stage's level and the k terms, and
c = (1, -u). Each power of its lag is a combination of the M monomials of lagged v, so one Gram
matrix holds every cross product that any u needs. A square root of that matrix is a table of a few
dozen stand-in rows with the same cross products as the data, and the search runs on those.

The symbols are those of `concentrated_law`.
"""

from __future__ import annotations

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import factorial

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints
from ..._core.linear import Blocks, Columns, orthonormal, partialed
from ..._core.polynomial import exponents, monomials, term_count
from .concentrated_law import innovation


class GramCriterion:
    """`now` gives v, and then the instruments if `instrumented`, or else the shock."""

    def __init__(
        self,
        now: Columns,
        before: Columns,
        motion: Array,
        absorber: Absorber,
        degree: int,
        instrumented: bool,
    ) -> None:
        def make(rows: slice) -> Array:
            return monomials(before(rows), degree, now(rows), motion[rows])

        stand_ins = _stand_in_rows(Blocks(make, absorber, keep=False), motion.shape[1], absorber)
        variables = before(slice(1)).shape[1]
        lagged = term_count(variables, degree)
        self._monomials, self._v, self._extra = np.split(stand_ins, [lagged, lagged + variables])
        self._instruments = orthonormal(self._extra.T) if instrumented else None
        self._degree = degree
        self.cells_a_point = degree * self._v.size

    def residuals(self, c: Array) -> tuple[Array, Array]:
        """Z'xi or xi + shock (B, q), and their Jacobian (B, k, q)."""
        xi, d_xi, _ = innovation(c, self._v, *self._powers(c))
        if self._instruments is None:
            shock = self._extra[0]
            return xi + shock, d_xi
        return xi @ self._instruments, d_xi @ self._instruments

    def innovation(self, c: Array) -> Array:
        return innovation(c, self._v, *self._powers(c))[0]

    def _powers(self, c: Array) -> tuple[Array, Array]:
        """H (B, P, n) and dH (B, P, k, n): each power sums its own monomials, weighted."""
        weights = power_weights(c, self._degree).reshape(c.size, -1)
        spans = _multinomial(c.shape[1], self._degree).spans
        both = np.empty((self._degree, c.size, self._monomials.shape[1]))
        for span, out in zip(spans, both, strict=True):
            np.matmul(weights[:, span], self._monomials[span], out=out)
        both = both.reshape(self._degree, *c.shape, -1).swapaxes(0, 1)
        return both[:, :, 0], both[:, :, 1:]


def _stand_in_rows(table: Blocks, motion_terms: int, absorber: Absorber) -> Array:
    """S (columns, n) with S S' = X'X / rows, for X net of the effects and its last columns."""
    gram, squares = table.gram()
    kept = len(gram) - motion_terms
    gram = partialed(gram, kept)
    # Scaled to a unit diagonal, so that small columns keep their digits beside large ones.
    size = np.sqrt(np.where(squares[:kept] > 0, squares[:kept], 1))
    values, vectors = np.linalg.eigh(gram / np.outer(size, size))
    return size[:, None] * vectors * np.sqrt(np.maximum(values, 0) / absorber.rows)


def power_weights(c: Array, degree: int) -> Array:
    """(B, 1 + k, M): each monomial's weight in its power of v'c, and that weight's derivatives.

    By the multinomial theorem, with a for a monomial's exponents, which sum to p:

        (v'c)^p          = sum over a of  w_a v^a
        w_a              = p! / prod(a_j!)  c^a
        d w_a / d u_j    = -a_j p! / prod(a_j!)  c^a / c_j
    """
    table = _multinomial(c.shape[1], degree)
    of_c = np.hstack([np.ones((len(c), 1)), monomials(c, degree)])
    return table.factor * np.ascontiguousarray(of_c).take(table.source, axis=1)


class _Multinomial(NamedTuple):
    """Each entry of `power_weights` is a factor times a monomial of c."""

    factor: Array  # (1 + k, M)
    source: Ints  # (1 + k, M) which monomial of c, counted from 1. The constant is 0
    spans: list[slice]  # the monomials that belong to each power


@cache
def _multinomial(variables: int, degree: int) -> _Multinomial:
    a = exponents(variables, degree)
    multiplicity = factorial(a.sum(axis=1)) / factorial(a).prod(axis=1)
    factor = multiplicity * np.vstack([np.ones(len(a)), -a.T[1:]])

    position = {tuple(row): i + 1 for i, row in enumerate(a)}
    source = [list(position.values())]
    for unit in np.eye(variables, dtype=np.intp)[1:]:
        source.append([position.get(tuple(row - unit), 0) for row in a])

    edges = [term_count(variables, power) for power in range(degree + 1)]
    spans = [slice(start, end) for start, end in pairwise(edges)]
    return _Multinomial(factor, np.array(source), spans)
