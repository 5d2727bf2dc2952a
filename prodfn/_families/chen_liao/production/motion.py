"""The law of motion (14), one row of it for each kind j:

    omega_jt = rho_0j + sum_i rho_1ji omega_i,t-1 + epsilon_jt

The user may add powers of the own lag, further terms, and fixed effects in place of rho_0.
Productivity is measured from its product's mean, so a line that the firm lacks counts as zero.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._core.absorb import Absorber
from ...._core.arrays import Array, Ints, determines, renumber
from ..groups import LineGroup


@dataclass(frozen=True)
class MotionEquation:
    """One kind's law of motion, on the n lines that have a lag. It has m coefficients."""

    now: Ints  # (n,) those lines
    lags: LaggedProductivity
    kept: Ints  # which of the sample's further terms it has
    terms: Array  # (n, len(kept))
    absorber: Absorber  # takes out rho_0, or the fixed effects
    instruments: Array  # (n, L) Z, orthonormal and net of what the absorber takes out

    def solve(self, omega: Array) -> SolvedLaw:
        """(14) at given productivities (N,). rho is two-stage least squares, the closed form (31).

        With X the lagged productivities and further terms, and y productivity now:

            rho = (X'Z Z'X)^-1 X'Z Z'y,    epsilon = y - rho_0 - X rho,    moments = Z'epsilon
        """
        y = omega[self.now]
        x = self.lags(omega)
        if self.terms.size:
            x = np.hstack([x, self.terms])
        zx = self.instruments.T @ x
        zy = self.instruments.T @ y
        gram = zx.T @ zx
        # The ridge gives zero to a lag that a bootstrap draw lacks.
        inverse = np.linalg.inv(gram + np.diag(1e-14 * gram.diagonal() + 1e-100))
        rho = inverse @ (zy @ zx)
        epsilon = self.absorber.demean(y - x @ rho)
        return SolvedLaw(x, zx, inverse, rho, moments=zy - zx @ rho, innovation=epsilon)


@dataclass(frozen=True)
class SolvedLaw:
    """One kind's law of motion at a trial technology."""

    regressors: Array  # (n, m) X
    zx: Array  # (L, m) Z'X
    inverse: Array  # (m, m) (X'Z Z'X)^-1
    coefficients: Array  # (m,) rho
    moments: Array  # (L,) Z'epsilon
    innovation: Array  # (n,) epsilon


@dataclass(frozen=True)
class LaggedProductivity:
    """The lagged productivities in one law, as the nonzero entries of a matrix of regressors.

    Its columns are the kinds whose lags enter, in order, and then the own lag's higher powers.
    Entry e puts omega[source[e]] ** power[e] at (row[e], column[e]).
    """

    kinds: Ints
    own: int  # the own lag's column
    shape: tuple[int, int]
    row: Ints
    column: Ints
    source: Ints
    power: Ints | None  # None if all are one

    def __call__(self, omega: Array) -> Array:
        values = omega[self.source] if self.power is None else omega[self.source] ** self.power
        n, m = self.shape
        return np.bincount(self._places, values, n * m).reshape(m, n).T

    @cached_property
    def _places(self) -> Ints:
        return self.column * self.shape[0] + self.row

    def derivatives(self, omega: Array) -> Array | float:
        """Each entry's derivative in the productivity of its source."""
        if self.power is None:
            return 1.0
        return self.power * omega[self.source] ** (self.power - 1)


def mean_cells(group: LineGroup) -> Ints:
    """(N,): the lines that share a mean: a product's, and with year effects those of one year."""
    sample = group.sample
    if not any(determines(codes, sample.time) for codes in sample.effects.T):
        return renumber(group.product)
    # A product that shares its kind is rare, and one of its years may be a single line.
    has_own_kind = np.bincount(group.kinds)[group.firms.kind] == 1
    year = np.where(has_own_kind, sample.time, 0)
    return renumber(group.product * len(sample.names.times) + year)
