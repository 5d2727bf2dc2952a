"""The set estimate (33), the confidence set of Appendix A.3, and bounds for one parameter.

The statistic is the criterion less its minimum: uncentered, the set of an over-identified model is
usually empty. Each part has a level of its own, so that a weak one leaves the others' bounds alone.
"""

from __future__ import annotations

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
from .set_parts import ElasticityPart, SetPart, TechnologyPart


@dataclass(frozen=True)
class MembershipTest:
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
            if not part.statistic(np.clip(part.locate(own), *part.box.T)) <= level + 1e-6:
                return False
        return True


def _parts(found: Estimates, joint: bool) -> list[SetPart]:
    technologies = (TechnologyPart(found, i, joint) for i in range(len(found.fits)))
    return [*technologies, *(ElasticityPart(found, j) for j in range(len(found.demand_names)))]


class SetEstimator:
    def __init__(self, found: Estimates, progress: bool | None, motion: bool = False) -> None:
        self._found = found
        self._progress = progress
        self._parts = _parts(found, joint=True)
        self._laws = {part: part.persistence * motion for part in self._parts}
        self._ranks = found.sample.cluster_ranks()

    def _level(self, part: SetPart, c: float | None) -> float:
        """By default it grows with the parameters and the parts, as the truth's statistics do."""
        if c is not None:
            return c * np.log(len(self._ranks))
        return max(len(part.box) / 4, 1) * np.log(len(self._ranks)) + 2 * np.log(len(self._parts))

    def identified(self, c: float | None) -> Region:
        test = MembershipTest(self._parts, [self._level(part, c) for part in self._parts])
        return self._region(test, "Set estimate", None)

    def confidence(self, alpha: float, c: float | None, reps: int, seed: int) -> Region:
        return self._region(self.confidence_test(alpha, c, reps, seed), "Confidence set", alpha)

    def confidence_test(
        self, alpha: float, c: float | None, reps: int, seed: int
    ) -> MembershipTest:
        """The parts share `alpha`, so that together they cover at its rate."""
        require_whole("reps times the number of clusters", reps * len(self._ranks), 1, 2**28)
        rng = np.random.default_rng(seed)
        share = alpha / len(self._parts)
        levels = []
        multipliers = rng.standard_normal((reps, len(self._ranks)))
        for draw in multipliers:  # in place, since a second copy could take 2 GB
            draw[:] = draw[self._ranks]
        for part in self._parts:
            # The paper's c, for the set that the bootstrap ranges over and for the margin it adds.
            margin = self._level(part, 1 / np.log(max(len(part.box), 3)) if c is None else c)
            draws = part.bootstrap(margin, multipliers)
            draws += (rng.standard_normal((reps, len(self._laws[part]))) ** 2).sum(axis=1)
            levels.append(max(_quantile(draws, share) + margin, self._level(part, c)))
        return MembershipTest(self._parts, levels)

    def _region(self, test: MembershipTest, label: str, alpha: float | None) -> Region:
        pairs = list(zip(test.parts, test.levels, strict=True))
        names = self._found.names
        found = [part.explore(level, label, self._progress) for part, level in pairs]
        rng = np.random.default_rng(0)
        count = max(len(one.values) for one in found)
        points = np.hstack([x.values[rng.permutation(count) % len(x.values)] for x in found])
        pieces = int(np.prod([one.pieces for one in found], dtype=object))
        region = Region.spanning(names, points, self._found.ranges, pieces, test, alpha)
        laws = {
            part.law_names[number - len(part.names)]: part.bounds(level, number)
            for part, level in pairs
            for number in self._laws[part]
        }
        values = dict(zip(names, self._found.values().tolist(), strict=True))
        defaults = {name: values[name] for name in self._found.demand_names}
        return replace(region, bounds={**region.bounds, **laws}, defaults=defaults)


def profiles(
    found: Estimates, names: Sequence[str], alpha: float, progress: bool | None
) -> list[tuple[float, float]]:
    """Where the criterion, at its best over the others, rises by a chi-square's quantile.

    Its weights are not efficient, so the quantile is scaled by the ratio of the sandwich's
    variance to the one that the criterion implies.
    """
    places = {
        name: (part, number)
        for part in _parts(found, joint=False)
        for number, name in enumerate(part.names + part.law_names)
    }
    for name in (name for name in names if name not in places):
        alike = [one for one in places if one.startswith(f"{str(name).rstrip(']')}|")]
        raise FormulaError(f"{name!r} is not a parameter. {suggestion(name, alike or [*places])}")
    bounds = []
    with progress_bar(len(names), "Bounds", progress) as bar:
        for part, number in map(places.__getitem__, names):
            level = part.excess + chdtri(1, alpha) * part.inflation(number)
            bounds.append(part.bounds(level, number))
            bar.update()
    return bounds


def _quantile(draws: Array, tail: float) -> float:
    """Too far out for the draws, it is that of a chi-square with their mean and variance."""
    if tail * len(draws) >= 5:
        return float(np.quantile(draws, 1 - tail))
    scale = draws.var() / (2 * draws.mean())
    return float(scale * chdtri(draws.mean() / scale, tail))
