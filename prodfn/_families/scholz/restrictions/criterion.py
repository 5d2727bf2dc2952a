"""Whether a technology lets productivity be stationary in every product set.

It is in the set estimate if the yearly means do not rule it out and no inequality is clearly
violated. With `extremes`, none at the paper's own corners may be violated at all.
"""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Array
from .corners import FINE, CornerLattice
from .extremes import extreme_violation
from .inequalities import (
    EITHER,
    NO_VIOLATION,
    Inequalities,
    Violation,
    is_clearly_violated,
    size_of_violation,
)
from .means import judge_means
from .problem import StationarityProblem
from .residuals import ProductSetResiduals
from .trend import DetrendedResiduals, Measure

_REMEMBERED = 2  # clear violations, which are tried first on the next technology
_MEANS_FIRST = 1000  # a factor that puts a violation of the means above any of the inequalities


class StationarityCriterion:
    """Evaluates technologies in turn. What it remembers saves time and changes no outcome.

    A remembered violation goes with the index of its product set.
    """

    def __init__(self, problem: StationarityProblem, *, with_means: bool = True) -> None:
        self.problem = problem
        self._with_means = with_means
        self._residuals = ProductSetResiduals(problem)
        self._recent: list[tuple[Violation, int]] = []
        self._last_largest: dict[CornerLattice, tuple[Violation, int]] = {}

    def accepts(self, point: Array) -> bool:
        """Whether the technology is in the set estimate."""
        problem = self.problem
        if problem.trend:
            return not self.first_violation(point)
        if self._repeats_a_violation(point) or self._violation_of_means(point):
            return False
        for index, panel in enumerate(problem.product_sets):
            inequalities = self._inequalities(point, index, FINE)
            if violation := inequalities.clear_violation(problem.threshold):
                self._recent = [(violation, index), *self._recent][:_REMEMBERED]
                return False
            if problem.extremes and extreme_violation(panel, self._residuals.values(point, index)):
                return False
        return True

    def first_violation(self, point: Array) -> float:
        """Zero for a member of the set estimate, and otherwise the size of a clear violation."""
        if violation := self._violation_of_means(point):
            return violation
        size, _ = self._at_best_trend(point, FINE, self._clear_violation, exact=False)
        return size

    def objective(self, point: Array) -> float:
        """What a search for a member minimizes: zero for one, and else the largest violation.

        The yearly means cost far less than the inequalities, so the search satisfies them first.
        """
        if violation := self._violation_of_means(point):
            return _MEANS_FIRST * violation
        first = self.first_violation(point)
        if not first:
            return 0.0
        largest, _ = self.statistic(point, FINE)
        return max(first, largest)

    def statistic(self, point: Array, lattice: CornerLattice) -> tuple[float, list[Inequalities]]:
        """The largest studentized violation, and the inequalities of each product set."""
        if self.problem.trend:
            return self._at_best_trend(point, lattice, _largest_violation, exact=True)
        indices = range(len(self.problem.product_sets))
        by_set = [self._inequalities(point, index, lattice) for index in indices]
        violations = [(by_set[index].largest_violation(), index) for index in indices]
        largest, index = max(violations, default=(NO_VIOLATION, 0))
        self._last_largest[lattice] = (largest, index)
        return largest.size, by_set

    def statistic_at_least(self, point: Array, lattice: CornerLattice) -> float:
        """A quick lower bound on `statistic`, from the inequality that last gave it."""
        earlier, index = self._last_largest.get(lattice, (NO_VIOLATION, 0))
        if not earlier:
            return 0.0
        panel = self.problem.product_sets[index]
        return size_of_violation(panel, self._residuals.bins(point, index), earlier, lattice)

    def _violation_of_means(self, point: Array) -> float:
        return judge_means(self.problem, point).violation if self._with_means else 0.0

    def _inequalities(self, point: Array, index: int, lattice: CornerLattice) -> Inequalities:
        bins = np.array(self._residuals.bins(point, index))
        return Inequalities(self.problem.product_sets[index], bins, lattice)

    def _repeats_a_violation(self, point: Array) -> bool:
        """Whether an inequality that ruled out a recent technology rules out this one too."""
        for place, (earlier, index) in enumerate(self._recent):
            panel = self.problem.product_sets[index]
            bins = self._residuals.bins(point, index)
            if is_clearly_violated(panel, bins, earlier, self.problem.threshold):
                self._recent.insert(0, self._recent.pop(place))
                return True
        return False

    def _clear_violation(self, inequalities: Inequalities, w: Array, direction: int) -> Violation:
        violation = inequalities.clear_violation(self.problem.threshold, direction)
        if not violation and self.problem.extremes:
            return extreme_violation(inequalities.panel, w, direction)
        return violation

    def _at_best_trend(
        self, point: Array, lattice: CornerLattice, measure: Measure, *, exact: bool
    ) -> tuple[float, list[Inequalities]]:
        """The violation at the most favorable slope, or at none if the problem allows no trend."""
        product_sets = self.problem.product_sets
        residuals = [self._residuals.values(point, index) for index in range(len(product_sets))]
        free_means = [self.problem.has_free_means(panel) for panel in product_sets]
        detrended = DetrendedResiduals(product_sets, residuals, free_means, lattice, measure, exact)
        if self.problem.trend and product_sets:
            return detrended.least_violation()
        (size,), by_set = detrended.violations(0.0, (EITHER,))
        return size, by_set


def _largest_violation(inequalities: Inequalities, w: Array, direction: int) -> Violation:
    return inequalities.largest_violation(direction)
