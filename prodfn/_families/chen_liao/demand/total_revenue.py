"""The revenue equation (9), where only the firm's total revenue is known.

r = log sum_j exp(delta_jt + a_j q_j) + u
"""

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
    """Nonlinear least squares over the firm-years. A point holds the a_j, then the delta_jt."""

    by_product = False

    def __init__(self, sample: Sample, kinds: Kinds, given: Array | None) -> None:
        super().__init__(sample, kinds, given)
        cell_sizes = np.bincount(self.cell)
        self._require_room(len(cell_sizes))
        self.start = self._equal_split(cell_sizes)
        self._penalty = self._thin_cell_penalty(cell_sizes)
        self.box = np.add.outer(self.start, [-25.0, 25.0])
        self.box[: self.count] = INVERSE_MARKUPS

        minimum = levenberg_marquardt(
            squares(self.system), self.start, self.box, tolerance=1e-14, steps=200
        )
        self.slopes, self.shifters = np.split(minimum.point, [self.count])
        self.converged = minimum.converged

        gaps, jacobian_of_gaps = self.system(minimum.point)
        jacobian = jacobian_of_gaps()
        firm_years = len(self.years)
        self._residuals = -gaps[:firm_years]  # u
        self._jacobian = jacobian[:firm_years]
        self._gram = dense(jacobian.T @ jacobian)
        self._require_all()

    def system(self, point: Array) -> tuple[Array, Callable[[], Sparse]]:
        """-u = log sum_j exp(delta_jt + a_j q_j) - r, then the penalties. With the Jacobian."""
        years = self.years
        slopes, shifters = np.split(point, [self.count])
        by_line = self.curve(slopes, shifters)
        by_firm = years.log_total(by_line)
        minus_u = by_firm - self._revenue[years.first]
        penalties = self._penalty @ (point - self.start)

        def jacobian() -> Sparse:
            """The derivatives are s_j in delta_jt, and s_j q_j in a_j."""
            s = np.exp(by_line - by_firm[years.of_row])
            shape = (len(years), len(point))
            derivatives = placed(s, years.of_row, self.count + self.cell, shape)
            if self.count:
                derivatives += placed(s * self.output, years.of_row, self.kind, shape)
            return sparse.vstack([derivatives, self._penalty], format="csr")

        return np.r_[minus_u, penalties], jacobian

    def _equal_split(self, cell_sizes: Ints) -> Array:
        """The point at which a firm's products bring equal revenues, on average."""
        years = self.years
        slopes = np.full(self.count, 0.7)
        equal = self._revenue - np.log(years.sizes)[years.of_row]
        net_revenue = equal - self.inverse_markups(slopes) * self.output
        return np.r_[slopes, np.bincount(self.cell, net_revenue) / cell_sizes]

    def _thin_cell_penalty(self, cell_sizes: Ints) -> Sparse:
        """A row for each cell with few rows, which holds its shifter near the start."""
        held = self.count + np.flatnonzero(cell_sizes < _FEW_ROWS)
        shape = (len(held), len(self.start))
        return placed(np.full(len(held), _HOLD), np.arange(len(held)), held, shape)

    def _require_room(self, shifters: int) -> None:
        if shifters > _MOST_SHIFTERS:
            raise DataError(
                f"Demand has {shifters:,} product-year shifters, and the limit with total "
                f"revenue is {_MOST_SHIFTERS:,}. Fit industries apart with by=, or merge products."
            )
        require_rows(len(self.years), self.count + shifters, "the revenue equation")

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
        errors = jackknife_residuals(self._residuals, self._jacobian, cluster, self._inverse)
        return summing(errors, cluster, self.clusters) @ self._jacobian

    def influence(self, weights: Array) -> Array:
        return self._scores @ (self._inverse[:, : weights.shape[1]] @ weights.T)

    def _lagged_residuals(self) -> Array:
        return self.years.lag(self._residuals)[self.years.of_row]

    def _partial_out(self, terms: Array) -> tuple[Array, Array, Ints]:
        terms = terms[self.years.first]
        net_terms = terms - self._jacobian @ (self._inverse @ (self._jacobian.T @ terms))
        return self._residuals, net_terms, self.sample.cluster[self.years.first]
