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


def shape_doubts(names: tuple[str, ...], extent: Array, box: Array, pieces: int) -> Doubts:
    """What to say of a set whose projections are `extent` (p, 2), searched within `box` (p, 2)."""
    doubts = []
    slack = 1e-3 * (box[:, 1] - box[:, 0])
    touches = (abs(extent - box) <= slack[:, None]).any(axis=1) & (slack > 0)
    if touches.any():
        wording = (
            "The set touches the bounds of the search for {names}. "
            "On that side the data alone do not limit it."
        )
        doubts.append(Doubt("set-at-bounds", wording, names=listing(np.array(names)[touches])))
    if pieces > 1:
        wording = (
            "The set falls in {pieces} separate pieces, so its bounds span values that it "
            "excludes. Look at its plot."
        )
        doubts.append(Doubt("set-in-pieces", wording, pieces=pieces))
    return tuple(doubts)
