"""Each law of motion's rows, regressors and instruments, which stay fixed during the search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.absorb import Absorber
from ...._core.arrays import Array, Ints, columns, complete, group_means
from ...._core.dummies import identified_columns
from ...._core.linear import orthonormal, variation
from ...._diagnostics.errors import DataError, reason_for
from ...._stages.products.kinds import ThinKindError
from ..demand.market import Market
from ..groups import LineGroup
from .motion import LaggedProductivity, MotionEquation, mean_cells
from .shares import input_ratio_terms

LEAST_SHARED_ROWS = 30  # for one product's lag to enter another's law of motion


@dataclass(frozen=True)
class MotionOptions:
    degree: int
    cross_lags: bool
    own_instruments: bool  # whether the user's instruments are for these equations, not for demand
    fitted_shares: bool  # whether revenue shares come from the demand curves


class MotionBuilder:
    """Sets up a group's laws of motion. `now` are a law's n lines, and `before` their lags."""

    def __init__(
        self,
        group: LineGroup,
        market: Market,
        guess: Array,
        bundled: list[int],
        options: MotionOptions,
    ) -> None:
        """`guess` (N,) is a first guess of productivity, and `bundled` the inputs under CES."""
        sample = group.sample
        self._group = group
        self._sample = sample
        self._options = options
        self._bundled = bundled
        self._guess = guess - group_means(guess, mean_cells(group))
        self._previous = sample.previous
        self._x = sample.inputs - sample.inputs.mean(axis=0)
        self._revenue_shares = market.revenue_shares
        self._users = sample.instruments if options.own_instruments else None
        needed = [sample.motion] if self._users is None else [sample.motion, self._users]
        self._usable = (sample.back > 0) & complete(*needed)
        # An error in a year's demand shifters moves all of that year's allocations, so instruments
        # that differ between years would pass it on.
        self.within_years = options.fitted_shares and bool(group.firms.multi_product)

    def equation(
        self, j: int, label: str, lagged_kinds: Ints | None = None, kept: Ints | None = None
    ) -> MotionEquation:
        """Kind j's law. Its `lagged_kinds` and `kept` further terms are chosen, unless given."""
        rows = self._group.rows_by_kind[j]
        now = rows[self._usable[rows]]
        before = self._previous[now]
        lags = self._lags(j, before, lagged_kinds)
        z = self._instruments(now, before, lags)
        absorber = self._absorber(j, now, before) if len(now) else None
        if absorber is None or len(now) <= z.shape[1] + absorber.most_parameters:
            finding = (
                f"Too few rows: the law of motion of {label} has {len(now):,} with a lag, for "
                f"{z.shape[1]} instruments and its effects"
            )
            message = f"{finding}. Add data, or use fewer terms."
            raise ThinKindError(message, label, reason="Too few rows", finding=finding)
        z = orthonormal(absorber.demean(z), variation(z))
        terms = self._sample.motion[now]
        if kept is None:
            kept = self._identified_terms(terms, absorber, label)
        return MotionEquation(now, lags, kept, terms[:, kept], absorber, np.asfortranarray(z))

    def _instruments(self, now: Ints, before: Ints, lags: LaggedProductivity) -> Array:
        """(n, L): what the firm knew or had chosen before the innovation came."""
        sample = self._sample
        exogenous = [sample.motion[now], sample.controls[now], sample.controls[before]]
        lagged_share = self._revenue_shares[before]
        if self._users is not None:
            # The guess holds lagged inputs, which the user may have left out as badly measured.
            output = sample.output - group_means(sample.output, self._group.product)
            always = columns(np.log(lagged_share), lags(output))
            return columns(*exogenous, self._users[now], self._net_of_years(now, always))
        state_inputs = self._x[now, len(sample.names.free) :]
        lagged_inputs = self._x[before]
        parts = [
            np.log(lagged_share),
            lags(self._guess),
            state_inputs,
            lagged_inputs,
            lagged_share[:, None] * state_inputs,
        ]
        if len(self._bundled) > 1:
            parts.append(input_ratio_terms(lagged_inputs, self._bundled))
        return columns(*exogenous, self._net_of_years(now, columns(*parts)))

    def _net_of_years(self, now: Ints, z: Array) -> Array:
        if not (self.within_years and len(now)):
            return z
        within = Absorber(self._sample.time[now, None]).demean(z)
        varies = (within**2).sum(axis=0) > 1e-12 * variation(z)
        within[:, ~varies] = 0  # only rounding is left of these
        return within

    def _lags(self, j: int, before: Ints, kinds: Ints | None) -> LaggedProductivity:
        firms = self._group.firms
        n = len(before)
        row, source = firms.beside(before)
        kind = firms.kind[source]
        # In a pool of rare products, a line's own lag is that of its own product alone.
        enters = (kind != j) | (source == before[row])
        if kinds is None:
            kinds = self._lagged_kinds(j, kind[enters], n)
        enters &= np.isin(kind, kinds)
        row = row[enters]
        column = np.searchsorted(kinds, kind[enters])
        source = source[enters]
        power = None
        higher = self._options.degree - 1  # the number of further powers of the own lag
        if higher:
            which = np.repeat(np.arange(higher), n)
            power = np.r_[np.ones(len(row), dtype=np.intp), which + 2]
            row = np.r_[row, np.tile(np.arange(n), higher)]
            column = np.r_[column, len(kinds) + which]
            source = np.r_[source, np.tile(before, higher)]
        own = int(np.searchsorted(kinds, j))
        return LaggedProductivity(kinds, own, (n, len(kinds) + higher), row, column, source, power)

    def _lagged_kinds(self, j: int, made_before: Ints, n: int) -> Ints:
        """Kind j itself, and with cross lags the kinds that were often enough made beside it."""
        if not self._options.cross_lags:
            return np.array([j])
        shared_rows = np.bincount(made_before, minlength=j + 1)
        least = max(min(LEAST_SHARED_ROWS, n), 1)
        return np.union1d(np.flatnonzero(shared_rows >= least), [j])

    def _absorber(self, j: int, now: Ints, before: Ints) -> Absorber:
        codes = [self._sample.effects[now], self._sample.effects[before]]
        if (self._group.kinds == j).sum() > 1:  # each product of a pool has its own units
            codes.append(self._group.product[now, None])
        return Absorber(np.hstack(codes))

    def _identified_terms(self, terms: Array, absorber: Absorber, label: str) -> Ints:
        names = self._sample.names.motion
        cells = self._sample.motion_cells
        try:
            return identified_columns(absorber.demean(terms), terms, names, cells, "the controls")
        except DataError as error:
            where = f"In the law of motion of {label}"
            reason = f"{where}, {reason_for(error)}"
            raise ThinKindError(f"{where}, {error}", label, reason=reason, finding=reason) from None
