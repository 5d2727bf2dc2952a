"""The productivity innovation as a function of the coefficients, without touching the rows.

Productivity is omega = v'c, where v holds the first stage's level and the k terms, and
c = (1, -u). The innovation xi(u) is the residual of omega on the powers of its lag. Each such
power is a combination of the monomials of lagged v, so one Gram matrix holds every cross product
that any u needs. A square root of that matrix is a table of a few dozen stand-in rows with the
same cross products as the data, and the search runs on those.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import factorial

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns
from ..._core.linear import Blocks, Columns, orthonormal
from ..._core.polynomial import exponents, monomials, term_count
from .real_rows import RealRows, law_of, partialed

_MOST_MONOMIALS = 1000
_CELLS_A_BATCH = 2**22


@cache
def _expansion(variables: int, degree: int) -> tuple[Array, Ints, list[slice]]:
    """Tables for expanding (v'c)^p by the multinomial theorem, and its derivatives in u.

    They give the factor and the monomial of c (0 for the constant) that make each monomial's weight
    and each derivative of it, and the monomials that belong to each power.
    """
    table = exponents(variables, degree)
    multiplicity = factorial(table.sum(axis=1)) / factorial(table).prod(axis=1)
    position = {tuple(row): i + 1 for i, row in enumerate(table)}
    units = np.eye(variables, dtype=np.intp)[1:]
    lower = np.array([[position.get(tuple(row - unit), 0) for row in table] for unit in units])
    edges = [term_count(variables, power) for power in range(degree + 1)]
    spans = list(map(slice, edges[:-1], edges[1:]))
    factor = multiplicity * np.vstack([np.ones(len(table)), -table.T[1:]])
    return factor, np.vstack([1 + np.arange(len(table)), lower.reshape(-1, len(table))]), spans


def power_weights(c: Array, degree: int) -> Array:
    """(B, 1 + k, monomials): each monomial's weight in its power of v'c, and in its derivatives."""
    factor, source, _ = _expansion(c.shape[1], degree)
    products = np.hstack([np.ones((len(c), 1)), monomials(c, degree)])
    return factor * np.ascontiguousarray(products).take(source, axis=1)


def expanded_powers(c: Array, rows: Array, degree: int) -> tuple[Array, Array]:
    """The powers (B, P, n) of v'c and their slopes (B, P, k, n), from `rows` (monomials, n)."""
    weights = power_weights(c, degree)
    spans = _expansion(c.shape[1], degree)[2]
    weights = weights.reshape(-1, weights.shape[2])
    both = np.empty((degree, len(weights), rows.shape[1]))
    for span, out in zip(spans, both, strict=True):
        np.matmul(weights[:, span], rows[span], out=out)
    both = both.reshape(degree, *c.shape, -1).transpose(1, 0, 2, 3)
    return both[:, :, 0], both[:, :, 1:]


def profiled(c: Array, now: Array, powers: Array, slopes: Array) -> tuple[Array, Array, Array]:
    """xi (B, n), its derivatives (B, k, n), and the law's coefficients (B, P) that minimize it."""
    omega = (c[:, None] @ now)[:, 0]
    projector, rho = law_of(powers, omega)
    xi = omega - (rho[:, None] @ powers)[:, 0]
    direct = -now[..., 1:, :] - np.einsum("bp,bpkn->bkn", rho, slopes)
    pull = powers @ direct.transpose(0, 2, 1) + np.einsum("bpkn,bn->bpk", slopes, xi)
    return xi, direct - (projector @ pull).transpose(0, 2, 1) @ powers, rho


class StandInRows:
    """The data as a square root of their Gram matrix, net of motion terms and effects."""

    def __init__(
        self, now: Columns, before: Columns, motion: Array, absorber: Absorber, degree: int
    ) -> None:
        def make(rows: slice) -> Array:
            return monomials(before(rows), degree, now(rows), motion[rows])

        gram, scale = (blocks := Blocks(make, absorber, keep=False)).gram()
        m = len(gram) - motion.shape[1]
        gram = partialed(gram, m)
        size = np.sqrt(np.where(scale[:m] > 0, scale[:m], 1))
        values, vectors = np.linalg.eigh(gram / np.outer(size, size))
        root = size[:, None] * vectors * np.sqrt(np.maximum(values, 0) / absorber.count)
        self._monomials, self.now = np.split(root, [len(root) - now(slice(1)).shape[1]])
        self._degree = degree
        self._means = blocks.effects[:1, :m].T

    def powers(self, c: Array) -> tuple[Array, Array]:
        return expanded_powers(c, self._monomials, self._degree)

    def means(self, c: Array) -> tuple[Array, Array, Array]:
        """Those of the powers at one c, their slopes and `now`, if only a constant is taken out."""
        lagged, now = np.split(self._means, [len(self._monomials)])
        powers, slopes = expanded_powers(c[None], lagged, self._degree)
        return powers[0, :, 0], slopes[0, ..., 0], now[:, 0]


def stands_in(rows: int, variables: int, degree: int) -> bool:
    """Whether stand-in rows pay."""
    return term_count(variables, degree) <= min(_MOST_MONOMIALS, max(rows, 100))


class Criterion:
    """The residuals whose squares the second stage minimizes, for a batch of points u (B, k).

    With `instruments` they are the moments Z'xi, for Z made orthonormal. With `shock` they are
    xi + shock, the residuals of nonlinear least squares. `now` and `before` give rows of
    (n, 1 + k).
    """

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
        n = absorber.rows
        width = now(slice(1)).shape[1]
        extra = [part for part in (instruments, shock) if part is not None]

        def current(rows: slice) -> Array:
            return columns(now(rows), *(part[rows] for part in extra))

        self.rows: StandInRows | RealRows
        given = (current, before, motion, absorber, degree)
        self._instruments = None
        if stands_in(n, width, degree):
            self.rows = StandInRows(*given)
            self._now, self._extra = np.split(self.rows.now, [width])
            self._instruments = None if instruments is None else orthonormal(self._extra.T)
            cells = degree * self._now.size
        else:
            self.rows = RealRows(*given, instruments is not None)
            cells = degree * n
        self._batch = max(_CELLS_A_BATCH // cells, 1)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        if len(u) > self._batch:
            parts = [self(u[i : i + self._batch]) for i in range(0, len(u), self._batch)]
            return np.concatenate([r for r, _ in parts]), np.concatenate([s for _, s in parts])
        c = np.concatenate([np.ones((len(u), 1)), -u], axis=1)
        if isinstance(self.rows, RealRows):
            return self.rows(c)
        xi, slopes, _ = profiled(c, self._now, *self.rows.powers(c))
        if self._instruments is None:
            return xi + self._extra[0], slopes
        return xi @ self._instruments, slopes @ self._instruments

    def innovation(self, u: Array) -> Array:
        """xi (B, n), with the law of motion profiled out."""
        c = np.concatenate([np.ones((len(u), 1)), -u], axis=1)
        if isinstance(self.rows, RealRows):
            return self.rows.innovation(c)
        return profiled(c, self._now, *self.rows.powers(c))[0]
