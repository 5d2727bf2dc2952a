"""The set estimate (33), the confidence set of Appendix A.3, and bounds for one parameter.

The statistic is the criterion less its minimum: uncentered, the set of an over-identified model is
usually empty. Each part has a level of its own, so that a weak one leaves the others' bounds alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ...._core.arrays import Array, Mask
from ...._diagnostics.arguments import require_whole
from ...._diagnostics.errors import FormulaError
from ...._diagnostics.wording import suggestion
from ...._inference.parallel import progress_bar
from ...._inference.region import Region
from ..gmm.estimates import Estimates
from .set_parts import ElasticityPart, SetPart, StagePart, TechnologyPart


@dataclass(frozen=True)
class MembershipTest:
    """Whether parameters are in a set: in range, and each part's statistic within its level."""

    parts: Sequence[SetPart]
    levels: Sequence[float]

    def __call__(self, points: Array) -> Mask:
        return np.array([self._accepts(point) for point in points])

    def _accepts(self, values: Array) -> bool:
        ends = np.cumsum([len(part.names) for part in self.parts])
        for part, level, own in zip(self.parts, self.levels, np.split(values, ends), strict=False):
            low, high = part.ranges.T
            if not ((own >= low - 1e-9) & (own <= high + 1e-9)).all():
                return False
            point = np.clip(part.locate(own), *part.box.T)
            if not part.statistic(point) <= level + 1e-6:
                return False
        return True


def _parts(estimates: Estimates) -> list[SetPart]:
    technologies = [TechnologyPart(estimates, i, joint=True) for i in range(len(estimates.fits))]
    elasticities = [ElasticityPart(estimates, j) for j in range(len(estimates.demand_names))]
    return [*technologies, *elasticities]


def _profiled_by(estimates: Estimates) -> dict[str, tuple[SetPart, int]]:
    """For each name, the part whose criterion gave its estimate, and its number there."""
    places: dict[str, tuple[SetPart, int]] = {}
    for i, fit in enumerate(estimates.fits):
        first = StagePart(estimates, i, first=True)
        second = StagePart(estimates, i, first=False)
        # Under Cobb-Douglas a parameter's number is that of its coordinate.
        of_first = set(np.flatnonzero(fit.set_by_shares).tolist())
        for number, name in enumerate(second.names + second.law_names):
            places[name] = (first if number in of_first else second, number)
    for j, name in enumerate(estimates.demand_names):
        places[name] = (ElasticityPart(estimates, j), 0)
    return places


class SetEstimator:
    def __init__(self, estimates: Estimates, progress: bool | None, motion: bool = False) -> None:
        """With `motion`, the sets also bound the persistence of productivity."""
        self._estimates = estimates
        self._progress = progress
        self._parts = _parts(estimates)
        self._laws = {part: part.persistence if motion else [] for part in self._parts}
        self._ranks = estimates.sample.cluster_ranks()

    def identified(self, c: float | None) -> Region:
        """The set estimate (33): the parameters with criterion - minimum <= c log(clusters)."""
        test = MembershipTest(self._parts, [self._level(part, c) for part in self._parts])
        return self._region(test, "Set estimate", None)

    def _level(self, part: SetPart, c: float | None) -> float:
        """c log(clusters). By default it grows with the parameters and the parts, as it must."""
        log_clusters = np.log(len(self._ranks))
        if c is not None:
            return c * log_clusters
        return max(len(part.box) / 4, 1) * log_clusters + 2 * np.log(len(self._parts))

    def confidence(self, alpha: float, c: float | None, reps: int, seed: int) -> Region:
        """The confidence set of Appendix A.3."""
        return self._region(self.confidence_test(alpha, c, reps, seed), "Confidence set", alpha)

    def confidence_test(
        self, alpha: float, c: float | None, reps: int, seed: int
    ) -> MembershipTest:
        """Each part's level is a multiplier bootstrap's quantile, plus c log(clusters).

        The parts share `alpha`, so that together they cover at its rate.
        """
        clusters = len(self._ranks)
        require_whole("reps times the number of clusters", reps * clusters, 1, 2**28)
        rng = np.random.default_rng(seed)
        multipliers = rng.standard_normal((reps, clusters))
        for draw in multipliers:  # in place, since a second copy could take 2 GB
            draw[:] = draw[self._ranks]
        tail = alpha / len(self._parts)
        levels = []
        for part in self._parts:
            # The paper's c, for the set that the bootstrap ranges over and for the margin it adds.
            papers_c = 1 / np.log(max(len(part.box), 3))
            margin = self._level(part, papers_c if c is None else c)
            draws = part.bootstrap(margin, multipliers)
            # Each coefficient of a law that gets bounds adds a degree of freedom.
            draws += (rng.standard_normal((reps, len(self._laws[part]))) ** 2).sum(axis=1)
            levels.append(max(_quantile(draws, tail) + margin, self._level(part, c)))
        return MembershipTest(self._parts, levels)

    def _region(self, test: MembershipTest, label: str, alpha: float | None) -> Region:
        estimates = self._estimates
        pairs = list(zip(test.parts, test.levels, strict=True))
        explored = [part.explore(level, label, self._progress) for part, level in pairs]
        # The set is the product of its parts, so any member of each makes a member of the whole.
        rng = np.random.default_rng(0)
        count = max(len(part.values) for part in explored)
        members = [part.values[rng.permutation(count) % len(part.values)] for part in explored]
        points = np.hstack(members)
        pieces = math.prod(int(part.pieces) for part in explored)
        region = Region.spanning(estimates.names, points, estimates.ranges, pieces, test, alpha)
        bounds = dict(region.bounds)
        for part, level in pairs:
            for number in self._laws[part]:
                bounds[part.law_names[number - len(part.names)]] = part.bounds(level, number)
        values = dict(zip(estimates.names, estimates.values().tolist(), strict=True))
        defaults = {name: values[name] for name in estimates.demand_names}
        return replace(region, bounds=bounds, defaults=defaults)


def profiles(
    estimates: Estimates, names: Sequence[str], alpha: float, progress: bool | None
) -> list[tuple[float, float]]:
    """Where the criterion, at its best over the others, rises by a chi-square's quantile.

    Its weights are not efficient, so the quantile is scaled by the ratio of the sandwich's
    variance to the one that the criterion implies.
    """
    places = _profiled_by(estimates)
    for name in names:
        if name not in places:
            # log(K)[a] may stand for log(K)[a|a+b] or log(K)[a|rest].
            stem = f"{str(name).rstrip(']')}|"
            choices = [known for known in places if known.startswith(stem)] or list(places)
            raise FormulaError(f"{name!r} is not a parameter. {suggestion(name, choices)}")
    bounds = []
    with progress_bar(len(names), "Bounds", progress) as bar:
        for name in names:
            part, number = places[name]
            level = part.excess + chdtri(1, alpha) * part.inflation(number)
            bounds.append(part.bounds(level, number))
            bar.update()
    return bounds


def _quantile(draws: Array, tail: float) -> float:
    """The upper quantile. Too far out for the draws, it is a chi-square's with their moments."""
    if tail * len(draws) >= 5:
        return float(np.quantile(draws, 1 - tail))
    scale = draws.var() / (2 * draws.mean())
    return float(scale * chdtri(draws.mean() / scale, tail))
