"""Complete polynomials."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._diagnostics.errors import FormulaError
from .._records import record
from .arrays import Array, Ints, columns, row_blocks
from .linear import Columns, floored, gram, whitening

MOST_TERMS = 2000


def term_count(variables: int, degree: int) -> int:
    """How many monomials have a degree from 1 to `degree`."""
    return math.comb(variables + degree, degree) - 1


def require_small(variables: int, degree: int) -> None:
    if (terms := term_count(variables, degree)) > MOST_TERMS:
        raise FormulaError(
            f"A polynomial of degree {degree} in {variables} variables has {terms:,} terms, and "
            f"the limit is {MOST_TERMS:,}. Lower the degree, or move terms to controls=."
        )


@cache
def exponents(variables: int, degree: int) -> Ints:
    """(monomials, variables), by rising degree, in the order of `monomials`."""
    require_small(variables, degree)
    rows = [
        np.bincount(chosen, minlength=variables)
        for power in range(1, degree + 1)
        for chosen in itertools.combinations_with_replacement(range(variables), power)
    ]
    table = np.array(rows, dtype=np.intp).reshape(len(rows), variables)
    table.flags.writeable = False
    return table


def monomials(x: Array, degree: int, *beside: Array) -> Array:
    """Every product of 1 to `degree` columns of x (N, k), and then the matrices `beside`."""
    k = x.shape[1]
    out = np.empty((term_count(k, degree) + sum(part.shape[1] for part in beside), len(x)))
    out[:k] = x.T
    # Within a degree, the monomials that use no variable before j are a tail of the block.
    tails = list(range(k))
    end = k
    for _ in range(1, degree):
        block_end = end
        for j, tail in enumerate(tails):
            tails[j] = end
            end = end + block_end - tail
            np.multiply(out[j], out[tail:block_end], out=out[tails[j] : end])
    if beside:
        np.concatenate([part.T for part in beside], out=out[end:])
    return out.T


@record("polynomial")
@dataclass(frozen=True)
class Polynomial:
    """A complete polynomial without its constant, in variables made uncorrelated.

    Rotating the variables leaves the span as it is, and keeps the powers of highly correlated
    inputs far from collinear.
    """

    center: Array
    rotation: Array
    degree: int

    @classmethod
    def spanning(cls, x: Array, degree: int) -> Polynomial:
        return cls.spanning_blocks(lambda rows: x[rows], len(x), degree)

    @classmethod
    def spanning_blocks(cls, make: Columns, rows: int, degree: int) -> Polynomial:
        first, *others = row_blocks(max(rows, 1))
        x = make(first)
        require_small(x.shape[1], degree)
        center = x.mean(axis=0)
        spread = gram(x - center)
        sums = np.zeros(len(center))
        for x in (make(block) - center for block in others):
            spread = spread + gram(x)
            sums = sums + x.sum(axis=0)
        center = center + sums / rows
        spread = spread / rows - np.outer(sums, sums) / rows**2
        return cls(center, whitening(spread, floored(np.diag(spread), center)), degree)

    def __call__(self, x: Array, *beside: Array) -> Array:
        return monomials((self.rotation.T @ (x - self.center).T).T, self.degree, *beside)


def power_slopes(x: Array, degree: int) -> Array:
    """The derivatives of x, x^2, ..., x^degree."""
    return columns(
        np.ones(len(x)), monomials(x[:, None], degree)[:, :-1] * np.arange(2, degree + 1)
    )
