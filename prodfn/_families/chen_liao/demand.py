"""The revenue equation (9): log R = log sum_j exp(shifter_jt + a_j q_j) + u.

a_j = 1 - 1 / demand elasticity is the inverse markup. With revenue by product, each product has a
linear equation of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Ints, Mask, Sparse, placed, renumber
from ..._core.firm_years import FirmYears
from ..._core.linear import independent, require_rows
from ..._core.minimize import descend, squares
from ..._core.records import record
from ..._core.sample import Sample
from ..._errors import DataError
from ..._inference.gmm import least_squares_influence

INVERSE_MARKUPS = (0.02, 0.999)
_MOST_SHIFTERS = 3000


@record("chen_liao demand")
@dataclass(frozen=True)
class Demand:
    """Arrays by product code, with NaN for what the fit never saw."""

    inverse_markup: Array  # (products,)
    times: tuple[float, ...]
    shifter: Array  # (times, products)

    def log_revenue(self, sample: Sample) -> Array:
        """Each row's revenue before the shock."""
        known = {time: code for code, time in enumerate(self.times)}
        time = np.array([known.get(time, -1) for time in sample.names.times])[sample.time]
        shifter = np.where(time >= 0, self.shifter[time, sample.product], np.nan)
        return shifter + self.inverse_markup[sample.product] * sample.output


class DemandFit:
    """Least squares. `point` holds the distinct inverse markups, then the shifters."""

    def __init__(self, sample: Sample, common: bool, by_product: bool) -> None:
        assert sample.product is not None
        assert sample.revenue is not None
        self._sample, self._product, self.by_product = sample, sample.product, by_product
        self._years = years = FirmYears(sample)
        self.slope_of = 0 * sample.product if common else renumber(sample.product)  # by row
        self.slopes = int(self.slope_of.max()) + 1
        cell = renumber(sample.time * len(sample.names.products) + sample.product)
        if (cells := int(cell.max()) + 1) > _MOST_SHIFTERS:
            raise DataError(
                f"Demand has {cells:,} product-year shifters, and the limit is {_MOST_SHIFTERS:,}. "
                "Fit industries apart with by=, or merge products."
            )
        self.shifter_of = self.slopes + cell
        self._mean_output = _means(sample.output, sample.product)
        self.output = sample.output - self._mean_output
        self._unit = np.arange(len(sample)) if by_product else years.of_row
        self._revenue = sample.revenue if by_product else sample.revenue[years.first]
        self.log_total = years.log_total(sample.revenue) if by_product else self._revenue
        require_rows(len(self._revenue), self.slopes + cells, "the revenue equation")

        level = sample.revenue - (0 if by_product else np.log(years.sizes)[years.of_row])
        start = np.r_[np.full(self.slopes, 0.7), np.bincount(cell, level) / np.bincount(cell)]
        self.box = np.add.outer(start, [-25.0, 25.0])
        self.box[: self.slopes] = INVERSE_MARKUPS
        found = descend(squares(self._system), start, self.box, tolerance=1e-14, steps=200)
        self.point, self.converged = found.point, found.converged

    def log_revenue(self, point: Array, rows: Ints | slice = slice(None)) -> Array:
        return point[self.shifter_of[rows]] + point[self.slope_of[rows]] * self.output[rows]

    def _residuals(self, point: Array) -> Array:
        fitted = self.log_revenue(point)
        return (fitted if self.by_product else self._years.log_total(fitted)) - self._revenue

    def _shares(self, point: Array) -> Array:
        fitted = self.log_revenue(point)
        return np.exp(fitted - self._years.log_total(fitted)[self._years.of_row])

    def _spread(self, weights: Array, unit: Ints) -> Sparse:
        """The derivatives of each unit's weighted sum of log revenues."""
        parameter = np.r_[self.slope_of, self.shifter_of]
        return placed(np.r_[weights * self.output, weights], np.tile(unit, 2), parameter)

    def _jacobian(self, point: Array) -> Sparse:
        weights = np.ones(len(self._unit)) if self.by_product else self._shares(point)
        return self._spread(weights, self._unit)

    def _system(self, point: Array) -> tuple[Array, Callable[[], Sparse]]:
        return self._residuals(point), lambda: self._jacobian(point)

    @cached_property
    def ratio(self) -> Array:
        """exp(u) for each firm-year: its revenue over the fitted total."""
        return np.exp(self.log_total - self._years.log_total(self.log_revenue(self.point)))

    @cached_property
    def share_base(self) -> Array:
        """The log of total revenue as the share equations need it, with a shock of mean zero.

        Products' own shocks are averaged in logs, since the log of their sum has a mean that
        depends on the product mix.
        """
        if not self.by_product:
            return self.log_total
        shock = self._years.total(self._shares(self.point) * -self._residuals(self.point))
        return self.log_total - np.log(self.ratio) + shock

    def ratio_slopes(self, chosen: Mask) -> Array:
        """The derivatives in `point` of the log of the chosen firm-years' mean ratio."""
        weights = chosen * self.ratio / self.ratio[chosen].sum()
        rows = -weights[self._years.of_row] * self._shares(self.point)
        return self._spread(rows, 0 * self._unit).toarray()[0]

    @cached_property
    def influence(self) -> Array:
        """(G, len(point))."""
        sample, slopes = self._sample, self._jacobian(self.point)
        gram = (slopes.T @ slopes).toarray()
        if len(kept := independent(gram[::-1, ::-1])) < len(gram):
            lost = len(gram) - 1 - min(set(range(len(gram))) - set(kept.tolist()))
            row = np.flatnonzero((self.slope_of == lost) | (self.shifter_of == lost))[0]
            raise DataError(
                f"The revenue equation does not identify the demand for "
                f"{sample.names.products[self._product[row]]}: its quantity varies too little or "
                "adds nothing to revenue. Give revenue by product, or merge or drop that product."
            )
        cluster = sample.cluster if self.by_product else sample.cluster[self._years.first]
        clusters = int(sample.cluster.max()) + 1
        return least_squares_influence(self._residuals(self.point), slopes, cluster, clusters)

    def demand(self) -> Demand:
        sample = self._sample
        shifter = np.full((len(sample.names.times), len(sample.names.products)), np.nan)
        slope, by_row = shifter[0].copy(), self.point[self.slope_of]
        slope[self._product] = by_row
        shifter[sample.time, self._product] = (
            self.point[self.shifter_of] - by_row * self._mean_output
        )
        if self.by_product:  # a lone seller's would give away its revenue, which serves as well
            lone = np.bincount(self.shifter_of)[self.shifter_of] == 1
            shifter[sample.time[lone], self._product[lone]] = np.nan
        return Demand(slope, sample.names.times, shifter)


def _means(x: Array, group: Ints) -> Array:
    return np.bincount(group, x)[group] / np.bincount(group)[group]
