"""The set estimate and the confidence sets: a scan of the grid, then a search along the edges."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._core.arrays import Array, Mask
from ...._inference.parallel import run
from ...._inference.region import Region
from ..inference.pvalue import StationarityTest
from ..parameters import LargeGridError
from ..pattern_search import farthest_member, local_minimum
from ..restrictions.criterion import StationarityCriterion
from ..restrictions.problem import StationarityProblem
from .doubts import doubts_about_shape, empty_set, not_searched, sides_at_limits

MOST_POINTS = 2_000_000
_MOST_SLOW_POINTS = 250_000  # with a trend, or for a confidence set
_CHUNKS = 32  # of the grid, for the workers

# A set that lies between the points of the grid is sought from ever fewer of them.
_MOST_SCREENED = 5000
_SHORTLIST = 100
_STARTS = 4


@dataclass(frozen=True)
class Membership:
    """The test of the set estimate, or with `alpha` that of a confidence set."""

    problem: StationarityProblem
    alpha: float | None = None
    seed: int = 0
    outside_estimate: bool = False  # whether the points are known to lie outside the set estimate

    def __call__(self, points: Array) -> Mask:
        """Whether the set has each of a user's points (m, p)."""
        return self.scan(np.array([self.problem.space.checked(point) for point in points]))

    def scan(self, points: Array) -> Mask:
        accepts = self._rule()
        return np.fromiter(map(accepts, points), dtype=bool, count=len(points))

    def farthest(self, task: tuple[Array, Array]) -> Array:
        """From a member and weights, the member with the largest weighted sum that is found."""
        start, weights = task
        space = self.problem.space
        return farthest_member(self._rule(), space.clipped, start, weights, space.moves)

    def _rule(self) -> Callable[[Array], bool]:
        alpha = self.alpha
        if alpha is None:
            return StationarityCriterion(self.problem).accepts
        test = StationarityTest(self.problem, self.seed, self.outside_estimate)
        return lambda point: test.pvalue(point, alpha) > alpha


@dataclass(frozen=True)
class SearchedSet:
    region: Region
    on_grid: Mask  # whether each point of the grid is a member
    outermost: Array  # (m, p) the members at the bounds, or if there are none the nearest miss

    @property
    def empty(self) -> bool:
        return bool(np.isnan(list(self.region.bounds.values())).any())

    @property
    def members(self) -> Array:
        """(m, p): those on the grid, and those at the bounds."""
        if self.empty:
            return self.region.points
        return np.concatenate([self.region.points, self.outermost])


@dataclass(frozen=True)
class SetSearch:
    problem: StationarityProblem
    labels: tuple[str, ...]  # of the products, by code
    seed: int
    n_jobs: int | None
    progress: bool | None

    def of(self, problem: StationarityProblem) -> SetSearch:
        """The same search under other restrictions."""
        return replace(self, problem=problem)

    def set_estimate(self, candidates: Mask | None = None) -> SearchedSet:
        """The technologies that violate no restriction clearly.

        `candidates` marks the only points of the grid that can be members, if that is known.
        """
        membership = Membership(self.problem, None, self.seed)
        try:
            grid = self.problem.space.grid(_MOST_SLOW_POINTS if self.problem.trend else MOST_POINTS)
        except LargeGridError as error:
            return self._unsearched(membership, error)
        on_grid = np.ones(len(grid), dtype=bool) if candidates is None else candidates.copy()
        on_grid[on_grid] = self.scan(membership.scan, grid[on_grid])
        members = grid[on_grid]
        if not len(members):
            nearest = self._least_violating(grid)[None]
            members = nearest[membership.scan(nearest)]
            if not len(members):
                return self._empty(membership, on_grid, nearest, None)
        return self._bounded(membership, grid, on_grid, members, None)

    def confidence_set(self, alpha: float, groups: int, estimate: SearchedSet) -> SearchedSet:
        """The technologies whose p-value exceeds alpha / groups, which include the set `estimate`.

        So many connected `groups` cover at the rate 1 - alpha together, and the set is named so.
        """
        membership = Membership(self.problem, alpha / groups, self.seed)
        grid = self.problem.space.grid(_MOST_SLOW_POINTS)
        on_grid = estimate.on_grid.copy()
        rest = ~on_grid
        on_grid[rest] = self.scan(replace(membership, outside_estimate=True).scan, grid[rest])
        off_grid = estimate.outermost[membership.scan(estimate.outermost)]
        members = np.concatenate([grid[on_grid], off_grid])
        if not len(members):
            return self._empty(membership, on_grid, estimate.outermost, alpha)
        return self._bounded(membership, grid, on_grid, members, alpha)

    def scan(self, accepts: Callable[[Array], Mask], points: Array) -> Mask:
        """Whether a rule `accepts` each of the points (m, p), with the work shared out."""
        if not len(points):
            return np.zeros(0, dtype=bool)
        chunks = np.array_split(points, min(_CHUNKS, len(points)))
        return np.concatenate(self._run(accepts, chunks, "Grid"))

    def _least_violating(self, grid: Array) -> Array:
        """A member of the set estimate off the grid, or else the point that violates least."""
        space = self.problem.space
        criterion = StationarityCriterion(self.problem)
        if len(grid) > _MOST_SCREENED:
            grid = grid[np.random.default_rng(0).choice(len(grid), _MOST_SCREENED, replace=False)]
        shortlist = _lowest(criterion.first_violation, grid, _SHORTLIST)
        starts = _lowest(criterion.objective, shortlist, _STARTS)
        least = np.inf
        best = starts[0]
        for start in starts:
            violation, point = local_minimum(criterion.objective, space.clipped, start, space.moves)
            if violation < least:
                least = violation
                best = point
            if least <= 0:
                break
        return best

    def _bounded(
        self,
        membership: Membership,
        grid: Array,
        on_grid: Mask,
        members: Array,
        alpha: float | None,
    ) -> SearchedSet:
        """The set with these `members`, whose bounds are pushed out beyond the grid's points."""
        space = self.problem.space
        tasks = []
        for weights in space.projections.values():
            for signed in (-weights, weights):
                tasks.append((_middle_of_edge(members, signed), signed))
        outermost = np.array(self._run(membership.farthest, tasks, "Bounds"))

        bounds = space.extent(outermost)
        extent = np.array([bounds[name] for name in space.names])
        doubts = doubts_about_shape(self.problem, on_grid, extent, alpha)
        region = Region(space.names, grid[on_grid], bounds, membership, alpha, doubts)
        region = replace(region, at_limits=sides_at_limits(space, extent))
        return SearchedSet(region, on_grid, outermost)

    def _empty(
        self, membership: Membership, on_grid: Mask, nearest: Array, alpha: float | None
    ) -> SearchedSet:
        space = self.problem.space
        no_points = np.zeros((0, len(space.names)))
        doubt = empty_set(self.problem, self.labels, nearest[0], alpha)
        bounds = space.extent(no_points)
        region = Region(space.names, no_points, bounds, membership, alpha, (doubt,))
        return SearchedSet(region, on_grid, nearest)

    def _unsearched(self, membership: Membership, error: LargeGridError) -> SearchedSet:
        space = self.problem.space
        no_points = np.zeros((0, len(space.names)))
        bounds = dict.fromkeys(space.projections, (-np.inf, np.inf))
        region = Region(space.names, no_points, bounds, membership, None, (not_searched(error),))
        return SearchedSet(region, np.zeros(0, dtype=bool), no_points)

    def _run(self, work: Callable[[Any], Any], items: Sequence[Any], label: str) -> list[Any]:
        return run(work, items, n_jobs=self.n_jobs, progress=self.progress, label=label)


def _lowest(function: Callable[[Array], float], points: Array, count: int) -> Array:
    """The `count` points at which the function is lowest, in order."""
    order = np.argsort([function(point) for point in points], kind="stable")
    return points[order[:count]]


def _middle_of_edge(members: Array, weights: Array) -> Array:
    """The most central of the members whose weighted sum is the largest."""
    values = members @ weights
    edge = members[values >= values.max() - 1e-9]
    from_center = np.linalg.norm(edge - edge.mean(axis=0), axis=1)
    return edge[from_center.round(9).argmin()]  # rounding errors must not break ties
