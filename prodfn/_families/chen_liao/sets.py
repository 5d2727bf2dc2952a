"""The set estimate (33) and the confidence set of Appendix A.3.

The statistic is the criterion less its minimum: uncentered, the set of an over-identified model is
usually empty. It is a sum over parts, which are each group's technologies and the demand
elasticities, so each part's projections are found with the others at their best.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Mask, centered
from ..._core.linear import orthonormal, whitening
from ..._core.minimize import descend, squares
from ..._errors import require_whole
from ..._inference.explore import Explored, Seed, explore
from ..._inference.gmm import covariance
from ..._inference.region import Region
from .demand import INVERSE_MARKUPS, DemandFit
from .group_fit import GroupFit
from .slopes import weighted_moments
from .solution import ChenLiaoSolution

_STARTS = 12
_BOOTSTRAP_POINTS = 24


class _Technology:
    def __init__(self, fit: GroupFit) -> None:
        self._fit, self.box, self.ranges = fit, fit.layout.box, fit.layout.ranges
        self.values, self.locate = fit.layout.values, fit.layout.locate
        starts = [one.point for one in (fit.best, *fit.search(fit.starts(_STARTS)))]
        criterion = squares(weighted_moments(fit.moments, updated=True))
        found = [descend(criterion, one, self.box, tolerance=1e-6, steps=200) for one in starts]
        self._minima = sorted(found, key=lambda one: one.value)

    def statistic(self, point: Array) -> float:
        return squares(weighted_moments(self._fit.moments, True))(point)[0] - self._minima[0].value

    def seeds(self, level: float) -> list[Seed]:
        inside = [one.point for one in self._minima if one.value - self._minima[0].value <= level]
        slopes = [weighted_moments(self._fit.moments, True)(point)[1]() for point in inside]
        return [Seed(point, s.T @ s) for point, s in zip(inside, slopes, strict=True)]

    def bootstrap(self, points: Array, multipliers: Array) -> Array:
        """The largest criterion over the set, less the smallest that a nearby point attains."""
        largest, smallest = [], []
        for point in points:
            linear = self._fit.linearize(point, updated=True)
            draws = multipliers @ centered(linear.contributions)
            largest.append((draws**2).sum(axis=1))
            smallest.append(largest[-1] - ((draws @ orthonormal(linear.slopes)) ** 2).sum(axis=1))
        return np.max(largest, axis=0) - np.min(smallest, axis=0)


class _Demand:
    """The elasticities are point identified (Theorem 1), so Wald's statistic serves."""

    def __init__(self, fit: DemandFit) -> None:
        self._point, self._influence = fit.point[: fit.slopes], fit.influence[:, : fit.slopes]
        self._root = whitening(covariance(self._influence) + 1e-20 * np.eye(fit.slopes))
        self.box = np.tile(INVERSE_MARKUPS, (fit.slopes, 1))
        self.ranges = self.values(self.box)

    def values(self, point: Array) -> Array:
        return 1 / (1 - point)

    def locate(self, values: Array) -> Array:
        return 1 - 1 / values

    def statistic(self, point: Array) -> float:
        return float((((point - self._point) @ self._root) ** 2).sum())

    def seeds(self, level: float) -> list[Seed]:
        return [Seed(self._point, self._root @ self._root.T)]

    def bootstrap(self, points: Array, multipliers: Array) -> Array:
        return ((multipliers @ self._influence @ self._root) ** 2).sum(axis=1)


@dataclass(frozen=True)
class _Accepts:
    parts: Sequence[_Technology | _Demand]
    level: float

    def __call__(self, points: Array) -> Mask:
        return np.array([self._statistic(point) <= self.level + 1e-6 for point in points])

    def _statistic(self, values: Array) -> float:
        total, ends = 0.0, np.cumsum([len(part.ranges) for part in self.parts])
        for part, own in zip(self.parts, np.split(values, ends), strict=False):
            low, high = part.ranges.T
            if not ((own >= low - 1e-9) & (own <= high + 1e-9)).all():
                return np.inf
            total += part.statistic(np.clip(part.locate(own), *part.box.T))
        return total


class Sets:
    def __init__(self, solution: ChenLiaoSolution, progress: bool | None) -> None:
        fits, demand, self._progress = solution.fits, solution.demand, progress
        self._parts: list[_Technology | _Demand] = [_Technology(fit) for fit in fits]
        self._defaults = {}
        if demand:
            self._parts.append(_Demand(demand))
            estimates = self._parts[-1].values(demand.point[: demand.slopes])
            self._defaults = dict(zip(solution.demand_names, estimates.tolist(), strict=True))
        self._names = (*(name for fit in fits for name in solution.names(fit)), *self._defaults)
        self._ranks = solution.sample.cluster_ranks()
        self._size = sum(len(part.box) for part in self._parts)

    def _level(self, c: float | None) -> float:
        """By default c grows with the number of parameters, as the statistic at the truth does."""
        return (max(self._size / 4, 1) if c is None else c) * np.log(len(self._ranks))

    def _explore(self, level: float, label: str) -> list[Explored]:
        return [
            explore(p.statistic, level, p.seeds(level), p.box, p.values, label, self._progress)
            for p in self._parts
        ]

    def identified(self, c: float | None) -> Region:
        level = self._level(c)
        return self._region(self._explore(level, "Set estimate"), level, None)

    def confidence(self, alpha: float, c: float | None, reps: int, seed: int) -> Region:
        level = self.confidence_test(alpha, c, reps, seed).level
        return self._region(self._explore(level, "Confidence set"), level, alpha)

    def confidence_test(self, alpha: float, c: float | None, reps: int, seed: int) -> _Accepts:
        # The paper's c, for the set that the bootstrap ranges over and for the margin it adds.
        margin = self._level(1 / np.log(max(self._size, 3)) if c is None else c)
        require_whole("reps times the number of clusters", reps * len(self._ranks), 1, 2**28)
        multipliers = np.random.default_rng(seed).standard_normal((reps, len(self._ranks)))
        multipliers = multipliers[:, self._ranks]
        draws = np.zeros(reps)
        for part, found in zip(self._parts, self._explore(margin, "Set estimate"), strict=True):
            draws += part.bootstrap(found.landmarks(_BOOTSTRAP_POINTS), multipliers)
        level = float(np.quantile(draws, 1 - alpha)) + margin
        return _Accepts(self._parts, max(level, self._level(c)))

    def _region(self, found: list[Explored], level: float, alpha: float | None) -> Region:
        """Each part's points, joined by points of the others that the level leaves room for."""
        rng, blocks = np.random.default_rng(0), []
        for lead in found:
            room, block = level - lead.statistics, []
            for other in found:
                picks = np.arange(len(room))
                if other is not lead:
                    allowed = other.statistics.searchsorted(room, "right")
                    picks = rng.integers(np.maximum(allowed, 1))
                    room = room - other.statistics[picks]
                block.append(other.values[picks])
            blocks.append(np.hstack(block))
        box = np.vstack([part.ranges for part in self._parts])
        pieces, accepts = int(np.prod([one.pieces for one in found])), _Accepts(self._parts, level)
        region = Region.spanning(self._names, np.vstack(blocks), box, pieces, accepts, alpha)
        return replace(region, defaults=self._defaults)
