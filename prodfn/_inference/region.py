"""A set of parameter values: a set estimate or a confidence set."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from .._core.arrays import Array, Mask
from .._diagnostics.doubt import Doubt, Doubts
from .._diagnostics.wording import listing
from .._records import record


@record("region")
@dataclass(frozen=True)
class Region:
    names: tuple[str, ...]  # the coordinates of a point
    points: Array  # (n, p) members of the set; none if it is empty
    bounds: Mapping[str, tuple[float, float]]  # projections, also of functions of the coordinates
    accepts: Callable[[Array], Mask] | None  # the test itself, on (B, p); None without the data
    alpha: float | None  # None for a set estimate
    doubts: Doubts = ()
    defaults: Mapping[str, float] = field(default_factory=dict)  # for what a point may leave out
    # "lower", "upper" or "both", for each name whose bound is the search's and not the data's.
    at_limits: Mapping[str, str] = field(default_factory=dict)
    title: str = ""  # of a set that is neither the estimate nor a confidence set

    @classmethod
    def spanning(
        cls,
        names: tuple[str, ...],
        points: Array,
        box: Array,
        pieces: int,
        accepts: Callable[[Array], Mask],
        alpha: float | None,
    ) -> Region:
        """The set whose projections are the ranges of these members, searched within `box`."""
        extent = np.column_stack([points.min(axis=0), points.max(axis=0)])
        extent = np.where(abs(extent - box) < 1e-5 * np.ptp(box, axis=1)[:, None], box, extent)
        bounds = {
            name: (low, high) for name, (low, high) in zip(names, extent.tolist(), strict=True)
        }
        return cls(names, points, bounds, accepts, alpha, shape_doubts(names, extent, box, pieces))


def touches(extent: Array, box: Array) -> Mask:
    """(p, 2): which ends of a set's projections lie at the `box`, unless that fixes them."""
    slack = 1e-3 * np.ptp(box, axis=1)[:, None]
    return (abs(extent - box) <= slack) & (slack > 0)


def shape_doubts(names: tuple[str, ...], extent: Array, box: Array, pieces: int) -> Doubts:
    """What to say of a set whose projections are `extent` (p, 2), searched within `box` (p, 2)."""
    doubts = []
    at_bounds = touches(extent, box).any(axis=1)
    if at_bounds.any():
        wording = (
            "The set touches the bounds of the search for {names}. "
            "On that side the data alone do not limit it."
        )
        doubts.append(Doubt("set-at-bounds", wording, names=listing(np.array(names)[at_bounds])))
    if pieces > 1:
        wording = (
            "The set falls in {pieces} separate pieces, so its bounds span values that it "
            "excludes. Look at its plot."
        )
        doubts.append(Doubt("set-in-pieces", wording, pieces=pieces))
    return tuple(doubts)
