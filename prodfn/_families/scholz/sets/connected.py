"""Connected groups of products as problems of their own, whose sets multiply.

Everything here goes by a group's label, which is "" if all products are in one problem.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Mask
from ...._diagnostics.check import Checks, worst_by_code
from ...._diagnostics.doubt import merged_by_code
from ...._inference.region import Region
from .doubts import stationarity_check
from .search import SearchedSet, SetSearch


def labeled(name: str, label: str) -> str:
    return f"{name}[{label}]" if label else name


def joint_confidence_set(
    searches: Mapping[str, SetSearch], estimates: Mapping[str, SearchedSet], alpha: float
) -> Region:
    """The groups share `alpha`, so that together they cover at its rate."""
    share = alpha / len(searches)
    sets = {
        label: search.confidence_set(share, estimates[label]) for label, search in searches.items()
    }
    return cartesian_product(sets, alpha)


def cartesian_product(sets: Mapping[str, SearchedSet], alpha: float | None) -> Region:
    """The set of all the groups' technologies together."""
    regions = {label: searched.region for label, searched in sets.items()}
    if "" in regions:
        return regions[""]
    names: list[str] = []
    bounds: dict[str, tuple[float, float]] = {}
    for label, region in regions.items():
        names += [labeled(name, label) for name in region.names]
        bounds |= {labeled(name, label): ends for name, ends in region.bounds.items()}
    factors = tuple(regions.values())
    doubts = merged_by_code({label: region.doubts for label, region in regions.items()})
    points = _side_by_side([region.points for region in factors])
    return Region(tuple(names), points, bounds, _InEveryFactor(factors), alpha, doubts)


def stationarity_checks(estimates: Mapping[str, SearchedSet]) -> Checks:
    """The check of stationarity in the group that fares worst."""
    by_label = {}
    for label, estimate in estimates.items():
        accepted_points = int(estimate.on_grid.sum())
        check = stationarity_check(estimate.region, accepted_points, len(estimate.on_grid))
        by_label[label] = (check,)
    return worst_by_code(by_label)


def _side_by_side(points: list[Array]) -> Array:
    """Enough members of the product to show every point of each factor. Short lists repeat."""
    counts = [len(own) for own in points]
    rows = np.arange(max(counts) if all(counts) else 0)
    return np.hstack([own[rows % max(len(own), 1)] for own in points])


@dataclass(frozen=True)
class _InEveryFactor:
    factors: tuple[Region, ...]

    def __call__(self, points: Array) -> Mask:
        accepted = np.ones(len(points), dtype=bool)
        for factor, own in zip(self.factors, np.hsplit(points, len(self.factors)), strict=True):
            assert factor.accepts is not None
            accepted &= factor.accepts(own)
        return accepted
