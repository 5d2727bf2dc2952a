"""Connected groups of products as problems of their own, whose sets multiply.

Everything here goes by a group's label, which is "" if all products are in one problem.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...._core.arrays import Array, Mask
from ...._diagnostics.doubt import merged_by_code
from ...._inference.region import Region
from .search import SearchedSet, SetSearch

Value = TypeVar("Value")


def labeled(name: str, label: str) -> str:
    return f"{name}[{label}]" if label else name


def by_labeled_name(by_label: Mapping[str, Mapping[str, Value]]) -> dict[str, Value]:
    """What each group has for its parameters, in one mapping."""
    return {labeled(name, label): x for label, own in by_label.items() for name, x in own.items()}


def joint_confidence_set(
    searches: Mapping[str, SetSearch], estimates: Mapping[str, SearchedSet], alpha: float
) -> Region:
    """The groups share `alpha`, so that together they cover at its rate."""
    regions = {
        label: search.confidence_set(alpha, len(searches), estimates[label]).region
        for label, search in searches.items()
    }
    return cartesian_product(regions, alpha)


def cartesian_product(regions: Mapping[str, Region], alpha: float | None) -> Region:
    """The set of all the groups' technologies together."""
    if "" in regions:
        return regions[""]
    names = [labeled(name, label) for label, region in regions.items() for name in region.names]
    bounds = by_labeled_name({label: region.bounds for label, region in regions.items()})
    at_limits = by_labeled_name({label: region.at_limits for label, region in regions.items()})
    factors = tuple(regions.values())
    doubts = merged_by_code({label: region.doubts for label, region in regions.items()})
    points = _side_by_side([region.points for region in factors])
    accepts = _InEveryFactor(factors)
    return Region(tuple(names), points, bounds, accepts, alpha, doubts, at_limits=at_limits)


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
