"""Connected groups of products as problems of their own, whose sets multiply."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Mask
from ..._diagnostics.check import Checks, worst_by_code
from ..._diagnostics.doubt import merged_by_code
from ..._inference.region import Region
from .doubts import stationarity_check
from .regions import Found, Search


def labeled(name: str, label: str) -> str:
    return f"{name}[{label}]" if label else name


@dataclass(frozen=True)
class _Every:
    regions: tuple[Region, ...]

    def __call__(self, points: Array) -> Mask:
        pairs = zip(self.regions, np.hsplit(points, len(self.regions)), strict=True)
        return np.all([one.accepts(own) for one, own in pairs if one.accepts], axis=0)


@dataclass(frozen=True)
class Parts:
    searches: Mapping[str, Search]  # by label, which is "" if there is just one

    def found(self, alpha: float | None, within: Mapping[str, Found]) -> dict[str, Found]:
        """The parts share `alpha`, so that together they cover at its rate."""
        share = alpha and alpha / len(self.searches)
        return {label: one.region(share, within.get(label)) for label, one in self.searches.items()}

    def checks(self, estimates: Mapping[str, Found]) -> Checks:
        by_label = {
            label: (stationarity_check(one.region, int(one.on_grid.sum()), len(one.on_grid)),)
            for label, one in estimates.items()
        }
        return by_label[""] if "" in by_label else worst_by_code(by_label)

    def region(self, found: Mapping[str, Found], alpha: float | None) -> Region:
        regions = {label: one.region for label, one in found.items()}
        if "" in regions:
            return regions[""]
        sizes = [len(one.points) for one in regions.values()]
        rows = np.arange(max(sizes) if all(sizes) else 0)
        return Region(
            tuple(labeled(name, label) for label, one in regions.items() for name in one.names),
            np.hstack([one.points[rows % max(len(one.points), 1)] for one in regions.values()]),
            {labeled(k, x): ends for x, one in regions.items() for k, ends in one.bounds.items()},
            _Every(tuple(regions.values())),
            alpha,
            merged_by_code({label: one.doubts for label, one in regions.items()}),
        )
