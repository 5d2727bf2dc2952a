"""The parameters: their names, their ranges and the grid over them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Array, Mask
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.wording import listing, suggestion
from .options import LARGEST, Scholz

_CES = {"substitution": (0.2, 3.0), "returns_to_scale": (0.5, 1.5)}
_ROUNDING = 1e-9


class LargeGridError(FormulaError):
    """The grid cannot be searched. Tests of single points need none."""


@dataclass(frozen=True)
class Space:
    """Points of p coordinates: each technology's k input coefficients, then those of `_CES`."""

    inputs: tuple[str, ...]
    products: tuple[str, ...]  # those with a technology of their own; none if it is common
    ces: bool
    names: tuple[str, ...]
    box: Array  # (p, 2)
    steps: Array  # (p,)

    @classmethod
    def of(cls, family: Scholz, inputs: tuple[str, ...], products: tuple[str, ...]) -> Space:
        ces = family.technology == "ces"
        products = () if family.common else products
        stems = {name + label: name for label in _labels(products) for name in inputs}
        stems |= {name: name for name in _CES if ces}
        bounds = family.bounds
        if not isinstance(bounds, Mapping):
            bounds = dict.fromkeys(inputs, bounds)
        step = (
            family.step if isinstance(family.step, Mapping) else dict.fromkeys(stems, family.step)
        )
        box = _by_name("bounds", bounds, stems, dict.fromkeys(inputs, (0.0, 1.0)) | _CES)
        steps = _by_name("step", step, stems, dict.fromkeys(stems.values(), 0.1))
        if ces:
            box[:-2] = box[:-2].clip(0, 1)
            if box[-2:, 0].min() <= 0:
                raise FormulaError(
                    "The bounds of substitution and returns_to_scale must be above zero."
                )
        return cls(inputs, products, ces, tuple(stems), box, steps)

    def grid(self, most: int) -> Array:
        """(n, p), with the last coordinate moving fastest."""
        counts = np.floor(np.ptp(self.box, axis=1) / self.steps + _ROUNDING).clip(max=1e18) + 1
        moving = self._moving
        if self.ces:
            counts[self._remainder] = 1
        if (size := math.prod(map(int, counts))) > most:
            shown = f"{size:,}" if size < 10**15 else f"about 1e{math.log10(size):.0f}"
            raise LargeGridError(
                f"The grid over {moving.sum()} parameters has {shown} points, and the limit is "
                f"{most:,}. Use a larger step or narrower bounds: the bounds of the set "
                "are refined beyond the grid in any case."
            )
        points = np.empty((size, len(counts)))
        repeats = size
        for j, count in enumerate(map(int, counts)):
            repeats //= count
            points[:, j] = self.box[j, 0] + self.steps[j] * (np.arange(size) // repeats % count)
        if self.ces:
            points[:, self._remainder] += 1 - points[:, :-2].sum(axis=1)
            points = points[self.inside(points)]
            if not len(points):
                raise FormulaError(
                    "No point of the grid has CES shares that sum to one. Widen the bounds of "
                    f"{listing(self.inputs)}, or use a smaller step."
                )
        return points.round(12) + 0.0

    @property
    def _remainder(self) -> int:
        """The CES share that is one minus the others: the last that is not fixed."""
        free = np.flatnonzero(np.ptp(self.box[:-2], axis=1) > 0)
        return int(free[-1]) if len(free) else 0

    @property
    def _moving(self) -> Mask:
        moving = np.ptp(self.box, axis=1) > 0
        if self.ces:
            moving[self._remainder] = False
        return moving

    @property
    def moves(self) -> Array:
        """(d, p): one step of the grid in each direction in which a point is free to move."""
        moves = np.diag(np.minimum(self.steps, np.ptp(self.box, axis=1)))[self._moving]
        if self.ces:
            moves[:, self._remainder] -= moves[:, :-2].sum(axis=1)
        return moves

    def inside(self, points: Array) -> Mask:
        low, high = self.box.T
        return ((points >= low - _ROUNDING) & (points <= high + _ROUNDING)).all(axis=-1)

    def nearest(self, point: Array) -> Array:
        """The point moved into the box. CES shares may then fail to sum to one, and give NaN."""
        point = point.clip(*self.box.T)
        if self.ces:
            point[self._remainder] += 1 - point[:-2].sum()
        return point if self.inside(point) else point * np.nan

    @property
    def projections(self) -> dict[str, Array]:
        """The linear functions of a point whose bounds are reported."""
        found: dict[str, Array] = dict(zip(self.names, np.eye(len(self.names)), strict=True))
        if not self.ces:
            labels = _labels(self.products)
            sums = np.repeat(np.eye(len(labels)), len(self.inputs), axis=1)
            found |= {f"returns_to_scale{s}": row for s, row in zip(labels, sums, strict=True)}
        return found

    def checked(self, point: Array) -> Array:
        """A user's point, refused unless it is a technology. It may lie outside the box."""
        if not (abs(point) <= LARGEST).all():
            wrong = np.array(self.names)[~(abs(point) <= LARGEST)]
            raise FormulaError(f"The point needs a finite value for {listing(wrong)}.")
        if not self.ces:
            return point
        shares = point[:-2]
        if shares.min() < -_ROUNDING or abs(shares.sum() - 1) > 0.02 or point[-2] <= 0:
            raise FormulaError(
                f"In a CES technology {listing(self.inputs)} are shares, which are not negative "
                f"and sum to one, and substitution is positive. This point has shares of "
                f"{listing(f'{s:.4g}' for s in shares)} and substitution {point[-2]:.4g}."
            )
        return np.r_[shares.clip(0) / shares.clip(0).sum(), point[-2:]]


def _labels(products: tuple[str, ...]) -> list[str]:
    return [f"[{product}]" for product in products] or [""]


def _by_name(
    option: str, given: Mapping[str, Any], stems: Mapping[str, str], defaults: Mapping[str, Any]
) -> Array:
    """Each parameter's own entry, or else that of its input, or else the default."""
    known = list(dict.fromkeys([*stems.values(), *stems]))
    for name in given:
        if name not in known:
            raise FormulaError(f"{option} names {name!r}, no parameter. {suggestion(name, known)}")
    entries = [given.get(name, given.get(stem, defaults[stem])) for name, stem in stems.items()]
    return np.array(entries, dtype=float)
