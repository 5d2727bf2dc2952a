"""The test of one technology: the largest studentized violation against a multiplier bootstrap."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ...._core.arrays import Array
from ..restrictions.corners import COARSE
from ..restrictions.criterion import StationarityCriterion
from ..restrictions.inequalities import Inequalities
from ..restrictions.means import judge_means
from ..restrictions.problem import StationarityProblem
from .multiplier_bootstrap import DRAWS, Multipliers, bootstrap_maxima, draw_multipliers


class StationarityTest:
    """Every technology meets the same multipliers, so that sets of different levels are nested.

    `outside_estimate` promises that no point will be a member of the set estimate.
    """

    def __init__(
        self, problem: StationarityProblem, seed: int, outside_estimate: bool = False
    ) -> None:
        self.problem = replace(problem, extremes=False)  # those corners have no sampling theory
        self._seed = seed
        self._inequalities_alone = StationarityCriterion(self.problem, with_means=False)
        self._tests_of_means = bool(problem.single_products) + bool(problem.markup_panels)
        # If nothing else can rule a point out, one outside the estimate violates an inequality.
        self._known_violated = outside_estimate and not (problem.extremes or self._tests_of_means)
        self._inequality_count = sum(
            pairs * len(COARSE.corners(len(panel.products)))
            for pairs, panel in zip(problem.year_pairs, problem.product_sets, strict=True)
        )

    def pvalue(self, point: Array, alpha: float | None = None) -> float:
        """Bonferroni's p-value for the yearly means and the inequalities together.

        The m tests of means share half of a test's level, up to the sum e of the levels at which
        they rule a point out. So the p-value is the lesser of

            2 m p_means, if they rule it out,    and    p_inequalities + min(p_inequalities, e).

        Given `alpha`, it stops at any bound that shows the p-value to be at most alpha.
        """
        means = judge_means(self.problem, point)
        by_means = 2 * self._tests_of_means * means.pvalue if means.violation else 1.0
        level_of_means = self.problem.equality_level + self.problem.markup_level
        inequality_level = None
        if alpha is not None:
            if by_means <= alpha:
                return by_means
            inequality_level = max(alpha / 2, alpha - level_of_means)
        of_inequalities = self._pvalue_of_inequalities(point, inequality_level)
        return min(of_inequalities + min(of_inequalities, level_of_means), by_means)

    def _pvalue_of_inequalities(self, point: Array, alpha: float | None) -> float:
        """The lesser of the bootstrap's p-value and Bonferroni's bound. Cheap answers go first."""
        criterion = self._inequalities_alone
        if not self._known_violated and criterion.accepts(point):
            return 1.0
        if alpha:
            bound = self._bonferroni_bound(criterion.statistic_at_least(point, COARSE))
            if bound <= alpha:
                return bound
        statistic, by_set = criterion.statistic(point, COARSE)
        bound = self._bonferroni_bound(statistic)
        least_from_draws = 1 / (DRAWS + 1)
        if statistic <= 0 or bound <= max(alpha or 0, least_from_draws):
            return bound
        return min(self._bootstrap_pvalue(statistic, by_set), bound)

    def _bonferroni_bound(self, statistic: float) -> float:
        """(number of inequalities) Phi(-statistic / (sqrt(2) inflation)).

        The sqrt(2) allows for any dependence between a cluster's two years.
        """
        if statistic <= 0:
            return 1.0
        tail = float(ndtr(-statistic / (2**0.5 * self._cluster_inflation)))
        return min(self._inequality_count * tail, 1.0)

    def _bootstrap_pvalue(self, statistic: float, by_set: list[Inequalities]) -> float:
        """(1 + the draws whose maximum over all product sets reaches the statistic) / (1 + all)."""
        most_slack = self.problem.threshold * self._cluster_inflation
        maxima = [
            bootstrap_maxima(inequalities, multipliers, most_slack)
            for inequalities, multipliers in zip(by_set, self._multipliers, strict=True)
        ]
        as_large = int((np.max(maxima, axis=0) >= statistic).sum())
        return (1 + as_large) / (DRAWS + 1)

    @cached_property
    def _cluster_inflation(self) -> float:
        """The most by which clusters of several firms can multiply a fraction's standard error.

        It is the square root of the most firms that one cluster has in a product set and year.
        """
        most_firms = 1
        for panel in self.problem.product_sets:
            cluster_and_year = panel.cluster * len(panel.sizes) + panel.year
            _, firms = np.unique(cluster_and_year, return_counts=True)
            most_firms = max(firms.max(), most_firms)
        return most_firms**0.5

    @cached_property
    def _multipliers(self) -> list[Multipliers]:
        return draw_multipliers(self.problem.product_sets, self._seed)
