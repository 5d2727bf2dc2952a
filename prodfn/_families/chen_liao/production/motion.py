"""Each product's law of motion (14): its regressors, its instruments, and the closed form (31).

    omega_t = constant + polynomial(omega_t-1) + cross' other lines' omega_t-1 + terms + innovation

Productivity is measured from its product's mean, so a line that the firm lacks counts as zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._core.absorb import Absorber
from ...._core.arrays import Array, Ints, columns, complete, determines, group_means, renumber
from ...._core.dummies import identified_columns
from ...._core.linear import orthonormal, variation
from ...._core.polynomial import monomials
from ...._diagnostics.errors import DataError, reason_for
from ...._stages.products.kinds import ThinKindError
from ..demand.market import Market
from ..groups import LineGroup

LEAST_SHARED_ROWS = 30  # for one product's lag to enter another's law of motion


@dataclass(frozen=True)
class MotionOptions:
    """What the user chose."""

    degree: int
    cross_lags: bool
    own_instruments: bool  # whether the sample's instruments are for these equations
    fitted_shares: bool  # whether revenue shares come from the demand curves


@dataclass(frozen=True)
class LaggedProductivity:
    """The lagged productivities in one law, as entries of its (n, m) regressors.

    The columns are the kinds whose lags enter, in order, and then the own lag's higher powers.
    """

    kinds: Ints
    own: int  # the own lag's column
    shape: tuple[int, int]
    pair: Ints
    column: Ints
    source: Ints  # the line whose productivity it is
    power: Ints | None  # None if all are one

    def __call__(self, omega: Array) -> Array:
        values = omega[self.source] if self.power is None else omega[self.source] ** self.power
        n, m = self.shape
        return np.bincount(self._places, values, n * m).reshape(m, n).T

    @cached_property
    def _places(self) -> Ints:
        return self.column * self.shape[0] + self.pair

    def slopes(self, omega: Array) -> Array | float:
        """Of each entry, in its productivity."""
        return 1.0 if self.power is None else self.power * omega[self.source] ** (self.power - 1)


@dataclass(frozen=True)
class SolvedLaw:
    """One equation at a point."""

    regressors: Array  # (n, m)
    zx: Array  # (L, m): the moments' derivatives in the coefficients, less the sign
    inverse: Array  # (m, m) of their cross products
    coefficients: Array
    moments: Array  # (L,)
    innovation: Array  # (n,)


@dataclass(frozen=True)
class MotionEquation:
    """One kind's law of motion, on the n lines that have a lag."""

    now: Ints
    lags: LaggedProductivity
    kept: Ints  # which of the sample's further terms it has
    terms: Array  # (n, len(kept))
    absorber: Absorber
    instruments: Array  # (n, L), orthonormal and net of the constant or the categories

    def solve(self, omega: Array) -> SolvedLaw:
        x = self.lags(omega)
        y = omega[self.now]
        z = self.instruments.T
        x = np.hstack([x, self.terms]) if self.terms.size else x
        slopes = z @ x
        target = z @ y
        gram = slopes.T @ slopes
        # The ridge gives zero to a lag that a bootstrap draw lacks.
        inverse = np.linalg.inv(gram + np.diag(1e-14 * gram.diagonal() + 1e-100))
        law = inverse @ (target @ slopes)
        return SolvedLaw(
            x, slopes, inverse, law, target - slopes @ law, self.absorber.demean(y - x @ law)
        )


def mean_cells(group: LineGroup) -> Ints:
    """The lines that share a mean: a product's, and with year effects those of one year."""
    sample = group.sample
    if not any(determines(codes, sample.time) for codes in sample.effects.T):
        return renumber(group.product)
    alone = np.bincount(group.kinds)[group.firms.kind] == 1  # a rare product's year may be one line
    return renumber(group.product * len(sample.names.times) + alone * sample.time)


class MotionBuilder:
    """Builds them. A lag's instrument is the first guess of it, which rests on lagged data only."""

    def __init__(
        self,
        group: LineGroup,
        market: Market,
        guess: Array,
        bundled: list[int],
        form: MotionOptions,
    ) -> None:
        sample = group.sample
        self._group = group
        self._sample = sample
        self._form = form
        self._guess = guess - group_means(guess, mean_cells(group))
        self._previous = sample.previous
        self._x = x = sample.inputs - sample.inputs.mean(axis=0)
        self._shares = market.revenue_shares
        self._ratios = x[:, bundled[1:]] - x[:, bundled[:1]]
        self._own = sample.instruments if form.own_instruments else None
        given = [sample.motion] + ([] if self._own is None else [self._own])
        # An error in a year's demand shifters moves all of that year's allocations, so instruments
        # that differ between years would pass it on.
        self.within_years = form.fitted_shares and bool(group.firms.multi_product)
        self._usable = (sample.back > 0) & complete(*given)

    def __call__(
        self, labels: Sequence[str], lags: Sequence[Ints] | None, terms: Sequence[Ints] | None
    ) -> list[MotionEquation]:
        """`lags` and `terms` hold the kinds and further terms in each law, if they are settled."""
        return [
            self._equation(j, label, lags[j] if lags else None, terms[j] if terms else None)
            for j, label in enumerate(labels)
        ]

    def _equation(
        self, j: int, label: str, kinds: Ints | None, kept: Ints | None
    ) -> MotionEquation:
        group, sample, rows = self._group, self._sample, self._group.rows_by_kind[j]
        now = rows[self._usable[rows]]
        before = self._previous[now]
        lags = self._lags(j, before, kinds)
        z = self._instruments(now, before, lags)
        codes = [sample.effects[now], sample.effects[before]]
        if (group.kinds == j).sum() > 1:  # each product has its own units
            codes.append(group.product[now, None])
        absorber = Absorber(np.hstack(codes)) if len(now) else None
        if absorber is None or len(now) <= z.shape[1] + absorber.most_parameters:
            finding = (
                f"Too few rows: the law of motion of {label} has {len(now):,} with a lag, for "
                f"{z.shape[1]} instruments and its effects"
            )
            message = f"{finding}. Add data, or use fewer terms."
            raise ThinKindError(message, label, reason="Too few rows", finding=finding)
        z = orthonormal(absorber.demean(z), variation(z))
        terms = sample.motion[now]
        if kept is None:
            kept = self._identified_terms(terms, absorber, label)
        return MotionEquation(now, lags, kept, terms[:, kept], absorber, np.asfortranarray(z))

    def _identified_terms(self, terms: Array, absorber: Absorber, label: str) -> Ints:
        names, cells = self._sample.names.motion, self._sample.motion_cells
        try:
            return identified_columns(absorber.demean(terms), terms, names, cells, "the controls")
        except DataError as error:
            where = f"In the law of motion of {label}"
            reason = f"{where}, {reason_for(error)}"
            raise ThinKindError(f"{where}, {error}", label, reason=reason, finding=reason) from None

    def _lags(self, j: int, before: Ints, kinds: Ints | None) -> LaggedProductivity:
        firms = self._group.firms
        n = len(before)
        degree = self._form.degree
        pair, source = firms.beside(before)
        kind = firms.kind[source]
        keep = (kind != j) | (source == before[pair])
        if kinds is None:
            shared = np.bincount(kind[keep], minlength=j + 1)
            enough = np.flatnonzero(shared >= max(min(LEAST_SHARED_ROWS, n), 1))
            kinds = np.union1d(enough[: len(enough) * self._form.cross_lags], [j])
        keep &= np.isin(kind, kinds)
        higher = np.repeat(np.arange(degree - 1), n)
        return LaggedProductivity(
            kinds,
            int(np.searchsorted(kinds, j)),
            (n, len(kinds) + degree - 1),
            np.r_[pair[keep], np.tile(np.arange(n), degree - 1)],
            np.r_[np.searchsorted(kinds, kind[keep]), len(kinds) + higher],
            np.r_[source[keep], np.tile(before, degree - 1)],
            np.r_[np.ones(keep.sum(), dtype=np.intp), higher + 2] if degree > 1 else None,
        )

    def _instruments(self, now: Ints, before: Ints, lags: LaggedProductivity) -> Array:
        sample = self._sample
        share = self._shares[before]
        given = [sample.motion[now], sample.controls[now], sample.controls[before]]
        if self._own is not None:
            # The guess holds lagged inputs, which the user may have left out as badly measured.
            output = sample.output - group_means(sample.output, self._group.product)
            return columns(*given, self._own[now], self._by_year(now, np.log(share), lags(output)))
        state = self._x[now, len(sample.names.free) :]
        parts = [np.log(share), lags(self._guess), state, self._x[before], share[:, None] * state]
        parts += [monomials(self._ratios[before], 2)] if self._ratios.size else []
        return columns(*given, self._by_year(now, *parts))

    def _by_year(self, now: Ints, *parts: Array) -> Array:
        z = columns(*parts)
        if not (self.within_years and len(now)):
            return z
        left = Absorber(self._sample.time[now, None]).demean(z)
        return left * ((left**2).sum(axis=0) > 1e-12 * variation(z))
