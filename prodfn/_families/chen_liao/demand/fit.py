"""Demand, where each product's revenue is known: r = shifter_jt + a_j q + u, which is (9) by line.

a_j = 1 - 1 / demand elasticity is the inverse markup. Least squares needs u to come after the
firm's choices. Instruments, or the user's own values, allow for quality that the firm knows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._core.arrays import (
    Array,
    Ints,
    columns,
    complete,
    group_means,
    group_sums,
    renumber,
    summing,
)
from ...._core.firm_years import FirmYears
from ...._core.linear import variation, whitening
from ...._core.sample import Sample
from ...._diagnostics.check import Test
from ...._inference.gmm import uncentered_hansen
from ...._records import record
from ...._stages.products.demand_regression import GroupedInstruments, Inference
from ...._stages.products.kinds import Kinds, ThinKindError

INVERSE_MARKUPS = (0.02, 0.999)


@record("chen_liao demand")
@dataclass(frozen=True)
class DemandCurves:
    """Arrays by product code, with NaN for what the fit never saw."""

    inverse_markup: Array  # (products,); all NaN where a column of the table gives the markups
    times: tuple[float, ...]
    shifter: Array  # (times, products)
    complete: bool = True  # whether the curve leaves only the ex-post shock, and no quality

    def log_revenue(self, sample: Sample) -> Array:
        """Each row's revenue on the demand curve."""
        known = {time: code for code, time in enumerate(self.times)}
        time = np.array([known.get(time, -1) for time in sample.names.times])[sample.time]
        shifter = np.where(time >= 0, self.shifter[time, sample.product], np.nan)
        return shifter + self.inverse_markup[sample.product] * sample.output

    def inverse_markups(self, sample: Sample) -> Array:
        if sample.names.extras:
            return np.where(sample.extras[:, 0] > 0, 1 / sample.extras[:, 0], np.nan)
        return self.inverse_markup[sample.product]


def cost_shifters(sample: Sample) -> tuple[Array, tuple[str, ...]]:
    """The state inputs and the prices of the free ones, with their names."""
    names = sample.names
    prices = tuple(f"{a} - {b}" for a, b in zip(names.spending, names.free, strict=True))
    return columns(sample.state, sample.spending - sample.free), names.state + prices


class DemandFit(ABC):
    """Its parameters are the S inverse markups that it estimates, then a shifter for each cell.

    A cell is a product's year, and its shifter is log revenue at the product's mean quantity.
    """

    by_product: bool
    slopes: Array  # (S,)
    shifters: Array
    converged = True

    def __init__(self, sample: Sample, kinds: Kinds, given: Array | None) -> None:
        """`given` are the user's inverse markups, by row."""
        assert sample.product is not None
        assert sample.revenue is not None
        self.sample = sample
        self.kinds = kinds
        self._given = given
        self._product = sample.product
        self._revenue = sample.revenue
        self.years = FirmYears(sample)
        self.kind = kinds.of_product[sample.product]
        self.count = len(kinds.labels) * (given is None)
        self.cell = renumber(sample.time * len(sample.names.products) + sample.product)
        self.output = sample.output - group_means(sample.output, sample.product)
        self.clusters = int(sample.cluster.max()) + 1

    @property
    def least_squares(self) -> bool:
        return self._given is None

    def inverse_markups(self, slopes: Array) -> Array:
        return slopes[self.kind] if self._given is None else self._given

    def curve(self, slopes: Array, shifters: Array) -> Array:
        return shifters[self.cell] + self.inverse_markups(slopes) * self.output

    @cached_property
    def log_revenue(self) -> Array:
        """(N,): what allocates the inputs."""
        return self._revenue if self.by_product else self.curve(self.slopes, self.shifters)

    @cached_property
    def log_total(self) -> Array:
        """(N,): the firm's revenue."""
        if not self.by_product:
            return self._revenue
        return self.years.log_total(self._revenue)[self.years.of_row]

    @cached_property
    def shock(self) -> Array | None:
        """(N,): the firm's u, where it is all that the demand curves leave."""
        if not self.least_squares:
            return None
        fitted = self.years.log_total(self.curve(self.slopes, self.shifters))
        return self.log_total - fitted[self.years.of_row]

    @abstractmethod
    def influence(self, weights: Array) -> Array:
        """(G, q) on q weighted sums of the first so many parameters."""

    @abstractmethod
    def _unexplained(self, terms: Array) -> tuple[Array, Array, Ints]:
        """Residuals, what the equation's regressors leave of `terms` (N, q), and their clusters."""

    @abstractmethod
    def _lagged_residuals(self) -> Array:
        """(N,), with NaN where there is none."""

    def quality_test(self) -> Test | None:
        """The score test that u does not persist, and is unrelated to what shifts costs."""
        if not self.least_squares:
            return None
        terms = columns(np.nan_to_num(self._lagged_residuals()), cost_shifters(self.sample)[0])
        errors, left, cluster = self._unexplained(terms)
        if not errors.std() > 1e-6:
            return None
        left = left @ whitening(left.T @ left, variation(terms) + 1e-6 * len(terms))
        test = uncentered_hansen(group_sums(left * errors[:, None], cluster))
        return test and Test("no quality differences", test.statistic, test.df)

    def demand(self) -> DemandCurves:
        sample = self.sample
        shifter = np.full((len(sample.names.times), len(sample.names.products)), np.nan)
        slope = shifter[0].copy()
        by_row = self.inverse_markups(self.slopes)
        if not sample.names.extras:
            slope[self._product] = by_row
            curve = self.curve(self.slopes, self.shifters)
            shifter[sample.time, self._product] = curve - by_row * sample.output
        if self.by_product:  # a lone seller's would give away its revenue, which serves as well
            lone = np.bincount(self.cell)[self.cell] == 1
            shifter[sample.time[lone], self._product[lone]] = np.nan
        return DemandCurves(slope, sample.names.times, shifter, self.least_squares)


class ProductRevenueDemand(DemandFit):
    by_product = True

    def __init__(
        self, sample: Sample, kinds: Kinds, given: Array | None, instruments: Array | None
    ) -> None:
        super().__init__(sample, kinds, given)
        self._instruments = instruments
        self.slopes = np.zeros(0)
        if given is None:
            z = sample.output[:, None] if instruments is None else instruments
            rows = np.flatnonzero(complete(z))
            parts = self.kind[rows], self.count, self.cell[rows], sample.cluster[rows]
            grouped = GroupedInstruments(z[rows], *parts)
            self._fit = grouped.regress(self._revenue[rows], sample.output[rows], pooled=False)
            self._require_all(self._fit.groups)
            self.slopes = self._fit.slopes.clip(*INVERSE_MARKUPS)
        explained = self.inverse_markups(self.slopes) * self.output
        self.shifters = np.bincount(self.cell, self._revenue - explained) / np.bincount(self.cell)
        self._errors = self._revenue - explained - self.shifters[self.cell]

    def _require_all(self, found: tuple[int, ...]) -> None:
        what = "its quantity varies" if self._instruments is None else "the instruments vary"
        for label in (self.kinds.labels[j] for j in range(self.count) if j not in found):
            raise ThinKindError(
                f"The revenue equation does not identify the demand for {label}: {what} too little "
                'across firms within a year. Use common="demand", or give demand= your own values.',
                label,
                reason=f"The revenue equation does not identify the demand for {label}",
            )

    @property
    def least_squares(self) -> bool:
        return self._given is None and self._instruments is None

    @property
    def instrumented(self) -> bool:
        return self._given is None and self._instruments is not None

    @cached_property
    def inference(self) -> Inference:
        return self._fit.infer(self.clusters, jackknife=True)

    @cached_property
    def _on_slopes(self) -> Array:
        return self.inference.influence if self.count else np.zeros((self.clusters, 0))

    def influence(self, weights: Array) -> Array:
        on_slopes = weights[:, : self.count]
        on_cells = weights[:, self.count :]
        if not on_cells.size:
            used = on_slopes.any(axis=0)
            return self._on_slopes[:, used] @ on_slopes[:, used].T
        by_row = on_cells.T[self.cell] / np.bincount(self.cell)[self.cell, None]
        if self.count:
            on_slopes = on_slopes - group_sums(by_row * self.output[:, None], self.kind).T
        own = summing(self._errors, self.sample.cluster, self.clusters) @ by_row
        return own + self._on_slopes @ on_slopes.T

    def _lagged_residuals(self) -> Array:
        return self.sample.lag(self._errors)

    def _unexplained(self, terms: Array) -> tuple[Array, Array, Ints]:
        q, *others = (x - group_means(x, self.cell) for x in (self.output, *terms.T))
        squares = np.bincount(self.kind, q * q)
        left = [x - q * (np.bincount(self.kind, q * x) / squares)[self.kind] for x in others]
        return self._errors, columns(*left), self.sample.cluster
