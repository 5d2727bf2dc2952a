"""What the two estimators of the revenue equation (9) share.

A line's log revenue on its demand curve is delta_jt + a_j q_j. Least squares needs the shock u to
come after the firm's choices. Instruments, or the user's own a_j, allow for quality that it knows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...._core.arrays import Array, Ints, columns, group_sums, renumber
from ...._core.firm_years import FirmYears
from ...._core.linear import variation, whitening
from ...._core.sample import Sample
from ...._diagnostics.check import Test
from ...._inference.gmm import uncentered_hansen
from ...._stages.products.kinds import Kinds
from .curves import DemandCurves

INVERSE_MARKUPS = (0.02, 0.999)  # the range of a_j, for demand elasticities from 1.02 to 1000


def demand_elasticity(inverse_markup: Array) -> Array:
    """sigma = 1 / (1 - a)."""
    return 1 / (1 - inverse_markup)


def cost_shifters(sample: Sample) -> tuple[Array, tuple[str, ...]]:
    """The state inputs and the log prices of the free ones, with their names."""
    names = sample.names
    pairs = zip(names.spending, names.free, strict=True)
    price_names = tuple(f"{spending} - {quantity}" for spending, quantity in pairs)
    return columns(sample.state, sample.spending - sample.free), names.state + price_names


class DemandFit(ABC):
    """Its parameters are the `count` slopes a_j that it estimates, then a shifter for each cell.

    A cell is a product's year. Output is measured from its product's mean, so a shifter is log
    revenue at that mean.
    """

    by_product: bool  # whether the table has each product's own revenue
    slopes: Array  # (count,) a_j
    shifters: Array  # (cells,) delta_jt
    converged = True

    def __init__(self, sample: Sample, kinds: Kinds, given: Array | None) -> None:
        """`given` (N,) are the user's own a_j."""
        assert sample.product is not None
        assert sample.revenue is not None
        self.sample = sample
        self.kinds = kinds
        self._given = given
        self._product = sample.product
        self._revenue = sample.revenue
        self.years = FirmYears(sample)
        self.kind = kinds.of_product[sample.product]
        self.count = len(kinds.labels) if given is None else 0
        self.cell = renumber(sample.time * len(sample.names.products) + sample.product)
        self.known = ~np.isnan(sample.output)  # the lines with a quantity
        self.mean_output = self._known_means(sample.output, sample.product)  # by product
        self.output = sample.output - self.mean_output[sample.product]
        self.clusters = int(sample.cluster.max()) + 1

    def _known_means(self, x: Array, group: Ints) -> Array:
        """Each group's mean of x (N,) over the lines with a quantity, or zero if it has none."""
        sums = np.bincount(group, np.where(self.known, x, 0))
        return sums / np.maximum(np.bincount(group, self.known), 1)

    @property
    def least_squares(self) -> bool:
        return self._given is None

    def inverse_markups(self, slopes: Array) -> Array:
        """(N,): each line's a_j."""
        return slopes[self.kind] if self._given is None else self._given

    def curve(self, slopes: Array, shifters: Array) -> Array:
        """(N,): delta_jt + a_j q_j, the term of (9) for each line."""
        return shifters[self.cell] + self.inverse_markups(slopes) * self.output

    @cached_property
    def log_revenue(self) -> Array:
        """(N,): the lines' log revenues behind the shares s_j, as observed or else as fitted."""
        return self._revenue if self.by_product else self.curve(self.slopes, self.shifters)

    @cached_property
    def log_total(self) -> Array:
        """(N,): r, the log revenue of each line's firm."""
        if not self.by_product:
            return self._revenue
        return self.years.log_total(self._revenue)[self.years.of_row]

    @cached_property
    def shock(self) -> Array | None:
        """(N,): u = r - log sum_j exp(delta_jt + a_j q_j), or None where that holds quality too."""
        return self._firm_residual if self.least_squares else None

    @cached_property
    def _firm_residual(self) -> Array:
        """(N,): the firm's log revenue over what the curves give, on its lines with a quantity."""

        def log_total(logs: Array) -> Array:
            return self.years.log_total(np.where(self.known, logs, -np.inf))[self.years.of_row]

        observed = log_total(self._revenue) if self.by_product else self._revenue
        return observed - log_total(self.curve(self.slopes, self.shifters))

    def completed(self) -> Sample:
        """The sample for step 2, in which a missing quantity is read off the demand curve.

        Such a line takes its part of the inputs by its revenue, and enters other lines' laws of
        motion as a cross lag. Its own law does without it, now and as a lag.
        """
        sample = self.sample
        if self.known.all():
            return sample
        # q_j = (r_j - u - delta_jt) / a_j
        net_revenue = self._revenue - self._firm_residual - self.shifters[self.cell]
        implied = self.mean_output[self._product] + net_revenue / self.inverse_markups(self.slopes)
        output = np.where(self.known, sample.output, implied)
        both_known = self.known & self.known[sample.previous]
        return replace(sample, output=output, back=sample.back * both_known)

    @abstractmethod
    def influence(self, weights: Array) -> Array:
        """(G, n): the influence on n sums of the first m parameters, with `weights` (n, m)."""

    @abstractmethod
    def _partial_out(self, terms: Array) -> tuple[Array, Array, Ints]:
        """The residuals, what the regressors leave of `terms` (N, n), and the clusters of both."""

    @abstractmethod
    def _lagged_residuals(self) -> Array:
        """(N,), with NaN where there is none."""

    def quality_test(self) -> Test | None:
        """The score test that u does not persist, and is unrelated to what shifts costs."""
        if not self.least_squares:
            return None
        terms = columns(np.nan_to_num(self._lagged_residuals()), cost_shifters(self.sample)[0])
        residuals, z, cluster = self._partial_out(terms)
        if not residuals.std() > 1e-6:
            return None
        z = z @ whitening(z.T @ z, variation(terms) + 1e-6 * len(terms))
        test = uncentered_hansen(group_sums(z * residuals[:, None], cluster))
        if test is None:
            return None
        return Test("no quality differences", test.statistic, test.df)

    def curves(self) -> DemandCurves:
        """The estimates in the data's own units of output."""
        sample = self.sample
        names = sample.names
        a = np.full(len(names.products), np.nan)
        delta = np.full((len(names.times), len(names.products)), np.nan)
        if not names.extras:  # a column of markups has no curve behind it
            a_by_row = self.inverse_markups(self.slopes)
            fitted = self.curve(self.slopes, self.shifters)
            a[self._product] = a_by_row
            known = self.known
            delta[sample.time[known], self._product[known]] = (fitted - a_by_row * sample.output)[
                known
            ]
        if self.by_product:  # a lone seller's would give away its revenue, which serves as well
            lone = np.bincount(self.cell, self.known)[self.cell] == 1
            delta[sample.time[lone], self._product[lone]] = np.nan
        return DemandCurves(a, names.times, delta, self.least_squares)
