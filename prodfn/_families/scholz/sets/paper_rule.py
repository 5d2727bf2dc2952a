"""The set under the paper's own rule (Section 7): equation (10) on the grid, and nothing else.

It makes no allowance for noise. Its corners combine either each year's highest residuals, as in
Figure 4, or percentiles of the residuals over all years, as in Figure 5. The percentiles stay the
same when only the first years are compared, so the set can only shrink as years are added.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._core.arrays import Array, Mask
from ...._diagnostics.errors import DataError
from ...._inference.region import Region
from ..restrictions.corners import FINE, QUANTILES
from ..restrictions.extremes import extreme_violation
from ..restrictions.inequalities import ROUNDING
from ..restrictions.problem import StationarityProblem
from ..restrictions.residuals import ProductSetResiduals
from .search import MOST_POINTS, SetSearch

CORNERS = ("maxima", "percentiles")
_INTERIOR_CUTS = np.flatnonzero(abs(QUANTILES - 0.5) <= 0.45)


@dataclass(frozen=True)
class PaperRule:
    problem: StationarityProblem  # with multi-product sets alone
    corners: str
    until: float  # the last period that is compared

    def __call__(self, points: Array) -> Mask:
        """Whether the set has each of a user's points (m, p)."""
        return self.scan(np.array([self.problem.space.checked(point) for point in points]))

    def scan(self, points: Array) -> Mask:
        residuals = ProductSetResiduals(self.problem)
        violated = self._at_maxima if self.corners == "maxima" else self._at_percentiles
        indices = [
            index
            for index, panel in enumerate(self.problem.product_sets)
            if len(panel.products) > 1 and panel.times[1] <= self.until
        ]
        if not indices:
            raise DataError(
                "The paper's rule needs firms that make two or more products, in two periods. "
                "With no allowance for noise, single-product firms would reject every technology. "
                "Use identified_set(), or more periods."
            )
        rejected = [any(violated(residuals, point, i) for i in indices) for point in points]
        return ~np.array(rejected, dtype=bool)

    def _at_maxima(self, residuals: ProductSetResiduals, point: Array, index: int) -> bool:
        panel = self.problem.product_sets[index].until(self.until)
        w = residuals.values(point, index)[:, : len(panel.year)]
        return bool(extreme_violation(panel, w))

    def _at_percentiles(self, residuals: ProductSetResiduals, point: Array, index: int) -> bool:
        panel = self.problem.product_sets[index].until(self.until)
        bins = np.array(residuals.bins(point, index))[:, : len(panel.year)]
        above, below = FINE.fractions(panel, bins)
        cuts = FINE.corners(len(bins))
        interior = ((cuts >= _INTERIOR_CUTS[0]) & (cuts <= _INTERIOR_CUTS[-1])).all(axis=1)
        left_side = above.max(axis=0) + below.max(axis=0)
        return bool(left_side[interior].max() > 1 + ROUNDING)


def paper_set(search: SetSearch, corners: str, until: float) -> Region:
    """The points of the grid that the rule accepts. The bounds are theirs, as in the paper."""
    space = search.problem.space
    problem = replace(search.problem, equalities=False, single_products=(), markup_panels=())
    rule = PaperRule(problem, corners, until)
    grid = space.grid(MOST_POINTS)
    points = grid[search.scan(rule.scan, grid)]
    return Region(space.names, points, space.extent(points), rule, None)
