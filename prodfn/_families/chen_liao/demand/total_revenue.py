"""Demand from the firm's total revenue, (9): r = log sum_j exp(shifter_jt + a_j q_j) + u."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ...._core.arrays import Array, Ints, Sparse, dense, placed, summing
from ...._core.linear import independent, require_rows
from ...._core.minimize import levenberg_marquardt, squares
from ...._core.sample import Sample
from ...._diagnostics.errors import DataError
from ...._inference.gmm import jackknife_residuals
from ...._stages.products.kinds import Kinds, ThinKindError
from .fit import INVERSE_MARKUPS, DemandFit

_MOST_SHIFTERS = 3000
# A cell with few rows may add nothing measurable to any total. Its shifter is then held near an
# equal split of revenue, by as much as one firm-year in which it has this share would hold it.
_FEW_ROWS = 30
_HOLD = 0.05


class TotalRevenueDemand(DemandFit):
    """Nonlinear least squares."""

    by_product = False

    def __init__(self, sample: Sample, kinds: Kinds, given: Array | None) -> None:
        super().__init__(sample, kinds, given)
        years = self.years
        sizes = np.bincount(self.cell)
        if len(sizes) > _MOST_SHIFTERS:
            raise DataError(
                f"Demand has {len(sizes):,} product-year shifters, and the limit with total "
                f"revenue is {_MOST_SHIFTERS:,}. Fit industries apart with by=, or merge products."
            )
        require_rows(len(years), self.count + len(sizes), "the revenue equation")
        equal = self._revenue - np.log(years.sizes)[years.of_row]
        first = np.full(self.count, 0.7)
        level = np.bincount(self.cell, equal - self.inverse_markups(first) * self.output) / sizes
        self.start = np.r_[first, level]
        held = self.count + np.flatnonzero(sizes < _FEW_ROWS)
        shape = len(held), len(self.start)
        self._hold = placed(np.full(len(held), _HOLD), np.arange(len(held)), held, shape)
        self.box = np.add.outer(self.start, [-25.0, 25.0])
        self.box[: self.count] = INVERSE_MARKUPS
        found = levenberg_marquardt(
            squares(self.system), self.start, self.box, tolerance=1e-14, steps=200
        )
        self.slopes, self.shifters = np.split(found.point, [self.count])
        self.converged = found.converged
        residuals, jacobian = self.system(found.point)
        self._errors = -residuals[: len(years)]
        slopes = jacobian()
        self._slopes = slopes[: len(years)]
        self._gram = dense(slopes.T @ slopes)
        self._require_all()

    def system(self, point: Array) -> tuple[Array, Callable[[], Sparse]]:
        years = self.years
        fitted = self.curve(*np.split(point, [self.count]))
        total = years.log_total(fitted)

        def jacobian() -> Sparse:
            shares = np.exp(fitted - total[years.of_row])
            shape = (len(years), len(point))
            slopes = placed(shares, years.of_row, self.count + self.cell, shape)
            if self.count:
                slopes += placed(shares * self.output, years.of_row, self.kind, shape)
            return sparse.vstack([slopes, self._hold], format="csr")

        return np.r_[
            total - self._revenue[years.first], self._hold @ (point - self.start)
        ], jacobian

    def _require_all(self) -> None:
        # In reverse, so that a slope is blamed before the shifters that it is collinear with.
        size = len(self._gram)
        kept = independent(self._gram[::-1, ::-1])
        if len(kept) == size:
            return
        lost = size - 1 - min(set(range(size)) - set(kept.tolist()))
        kind = lost if lost < self.count else self.kind[self.cell == lost - self.count][0]
        label = self.kinds.labels[kind]
        reason = f"The revenue equation does not identify the demand for {label}"
        raise ThinKindError(
            f"{reason}: its quantity varies too little or adds nothing to revenue. Give revenue "
            "by product, or merge or drop that product.",
            label,
            reason=reason,
        )

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._gram)

    @cached_property
    def _scores(self) -> Sparse:
        cluster = self.sample.cluster[self.years.first]
        errors = jackknife_residuals(self._errors, self._slopes, cluster, self._inverse)
        return summing(errors, cluster, self.clusters) @ self._slopes

    def influence(self, weights: Array) -> Array:
        return self._scores @ (self._inverse[:, : weights.shape[1]] @ weights.T)

    def _lagged_residuals(self) -> Array:
        return self.years.lag(self._errors)[self.years.of_row]

    def _unexplained(self, terms: Array) -> tuple[Array, Array, Ints]:
        terms = terms[self.years.first]
        left = terms - self._slopes @ (self._inverse @ (self._slopes.T @ terms))
        return self._errors, left, self.sample.cluster[self.years.first]
