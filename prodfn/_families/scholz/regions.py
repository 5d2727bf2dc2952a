"""The set estimate and the confidence sets: a scan of the grid, then a search along the edges."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, Mask
from ..._inference.parallel import run
from ..._inference.region import Region
from .doubts import doubts_about_shape, empty_set, not_searched
from .inference import Tester
from .search import farthest, lowest
from .space import LargeGridError
from .stationarity import Judge, Stationarity

_MOST_POINTS = 2_000_000
_MOST_SLOW_POINTS = 250_000  # with a trend, or for a confidence set
_CHUNKS = 32
_STARTS = 4  # of the search for a set that lies between the points of the grid


@dataclass(frozen=True)
class Membership:
    """The test of the set estimate, or with `alpha` that of a confidence set."""

    problem: Stationarity
    alpha: float | None = None
    seed: int = 0
    outside: bool = False  # whether the points are known to lie outside the set estimate

    def __call__(self, points: Array) -> Mask:
        checked = np.array([self.problem.space.checked(point) for point in points])
        return self.scan(checked)

    def test(self) -> Callable[[Array], bool]:
        if (alpha := self.alpha) is None:
            return Judge(self.problem).member
        tester = Tester(self.problem, self.seed, self.outside)
        return lambda point: tester.pvalue(point, alpha) > alpha

    def scan(self, points: Array) -> Mask:
        return np.fromiter(map(self.test(), points), dtype=bool, count=len(points))

    def push(self, task: tuple[Array, Array]) -> Array:
        space = self.problem.space
        return farthest(self.test(), space.nearest, *task, space.moves)


@dataclass(frozen=True)
class Found:
    region: Region
    on_grid: Mask
    extremes: Array  # (m, p) members at the bounds, or if there are none the nearest miss


@dataclass(frozen=True)
class Search:
    problem: Stationarity
    products: tuple[str, ...]  # labels by code
    seed: int
    n_jobs: int
    progress: bool | None

    def region(self, alpha: float | None = None, within: Found | None = None) -> Found:
        """A confidence set is given the set estimate as `within`, which it contains."""
        space = self.problem.space
        member = Membership(self.problem, alpha, self.seed)
        quick = alpha is None and not self.problem.trend
        try:
            grid = space.grid(_MOST_POINTS if quick else _MOST_SLOW_POINTS)
        except LargeGridError as error:
            if alpha is not None:
                raise
            doubt = not_searched(error)
            none = np.zeros((0, len(space.names)))
            open_ = (-np.inf, np.inf)
            bounds = dict.fromkeys(space.projections, open_)
            return Found(
                Region(space.names, none, bounds, member, None, (doubt,)), none[:, 0] > 0, none
            )
        on_grid = within.on_grid.copy() if within else np.zeros(len(grid), dtype=bool)
        if len(rest := np.flatnonzero(~on_grid)):
            chunks = np.array_split(grid[rest], min(_CHUNKS, len(rest)))
            scan = replace(member, outside=within is not None).scan
            on_grid[rest] = np.concatenate(self._run(scan, chunks, "Grid"))
        members = grid[on_grid]
        if within:
            members = np.concatenate([members, within.extremes[member.scan(within.extremes)]])
        if not len(members):
            nearest = within.extremes if within else self._nearest(grid)[None]
            members = nearest[member.scan(nearest)]
        if not len(members):
            bounds = dict.fromkeys(space.projections, (np.nan, np.nan))
            doubt = empty_set(self.problem, self.products, nearest[0], alpha)
            return Found(
                Region(space.names, members, bounds, member, alpha, (doubt,)), on_grid, nearest
            )
        extremes = self._extremes(member, members)
        bounds = {
            name: (float((extremes @ aim).min().round(12)), float((extremes @ aim).max().round(12)))
            for name, aim in space.projections.items()
        }
        doubts = doubts_about_shape(
            self.problem, on_grid, np.array([bounds[name] for name in space.names]), alpha
        )
        region = Region(space.names, grid[on_grid], bounds, member, alpha, doubts)
        return Found(region, on_grid, extremes)

    def _extremes(self, member: Membership, members: Array) -> Array:
        tasks = []
        for aim in self.problem.space.projections.values():
            for signed in (-aim, aim):
                reach = members @ signed
                edge = members[reach >= reach.max() - 1e-9]
                central = np.linalg.norm(edge - edge.mean(axis=0), axis=1).round(9).argmin()
                tasks.append((edge[central], signed))
        return np.array(self._run(member.push, tasks, "Bounds"))

    def _run(self, work: Callable[[Any], Any], items: Sequence[Any], label: str) -> list[Any]:
        return run(work, items, n_jobs=self.n_jobs, progress=self.progress, label=label)

    def _nearest(self, grid: Array) -> Array:
        """A member of the set estimate off the grid, or else the point that violates least."""
        space = self.problem.space
        judge = Judge(self.problem)
        if len(grid) > 5000:
            grid = grid[np.random.default_rng(0).choice(len(grid), 5000, replace=False)]
        rough = np.array([judge.misfit(point) for point in grid])
        shortlist = grid[np.argsort(rough, kind="stable")[:100]]
        order = np.argsort([judge.violation(point) for point in shortlist], kind="stable")
        best = np.inf, shortlist[order[0]]
        for start in shortlist[order[:_STARTS]]:
            if best[0] > 0:
                found = lowest(judge.violation, space.nearest, start, space.moves)
                best = found if found[0] < best[0] else best
        return best[1]
