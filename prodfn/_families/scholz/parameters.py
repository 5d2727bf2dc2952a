"""The candidate technologies: the parameters' names, their ranges and the grid over them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, Mask
from ..._core.ces import log_aggregate
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.wording import listing, suggestion
from .options import LARGEST, Scholz

# Where a CES technology's parameters stand in a point.
SHARES = slice(None, -2)
SUBSTITUTION = -2
RETURNS_TO_SCALE = -1

_INPUT_BOUNDS = (0.0, 1.0)
_CES_BOUNDS = {"substitution": (0.2, 3.0), "returns_to_scale": (0.5, 1.5)}
_STEP = 0.1
_ROUNDING = 1e-9
_ROUNDING_OF_SHARES = 0.02  # by which a user's CES shares may miss a sum of one


class LargeGridError(FormulaError):
    """The grid cannot be searched. Tests of single points need none."""


@dataclass(frozen=True)
class ParameterSpace:
    """Points of p coordinates.

    Under Cobb-Douglas they are the k elasticities of each technology in turn. Under CES they are
    the k shares, the elasticity of substitution and the returns to scale.
    """

    inputs: tuple[str, ...]
    products: tuple[str, ...]  # those with a technology of their own; none if it is common
    ces: bool
    names: tuple[str, ...]
    box: Array  # (p, 2) the lower and upper bounds
    steps: Array  # (p,)

    @classmethod
    def of(
        cls, family: Scholz, inputs: tuple[str, ...], products: tuple[str, ...]
    ) -> ParameterSpace:
        ces = family.technology == "ces"
        if family.common:
            products = ()
        # A parameter's stem is its name without a product: log(L) for log(L)[rice].
        stems = {name + suffix: name for suffix in _suffixes(products) for name in inputs}
        if ces:
            stems |= {name: name for name in _CES_BOUNDS}

        bounds = family.bounds
        if not isinstance(bounds, Mapping):
            bounds = dict.fromkeys(inputs, bounds)
        default_bounds = dict.fromkeys(inputs, _INPUT_BOUNDS) | _CES_BOUNDS
        box = _by_name("bounds", bounds, stems, default_bounds)

        step = family.step
        if not isinstance(step, Mapping):
            step = dict.fromkeys(stems, step)
        steps = _by_name("step", step, stems, dict.fromkeys(stems.values(), _STEP))

        if ces:
            box[SHARES] = box[SHARES].clip(0, 1)
            if box[[SUBSTITUTION, RETURNS_TO_SCALE], 0].min() <= 0:
                raise FormulaError(
                    "The bounds of substitution and returns_to_scale must be above zero."
                )
        return cls(inputs, products, ces, tuple(stems), box, steps)

    def of_products(self, places: Sequence[int]) -> ParameterSpace:
        """The space of some of the products' own technologies, by their places in `products`."""
        coordinates = np.arange(len(self.names)).reshape(len(self.products), -1)
        kept = coordinates[list(places)].ravel()
        return replace(
            self,
            products=tuple(self.products[j] for j in places),
            names=tuple(self.names[i] for i in kept),
            box=self.box[kept],
            steps=self.steps[kept],
        )

    def grid(self, most: int) -> Array:
        """(n, p): the grid's points, at `most` so many, with the last coordinate moving fastest."""
        intervals = np.floor(np.ptp(self.box, axis=1) / self.steps + _ROUNDING)
        counts = [int(count) for count in intervals.clip(max=1e18) + 1]
        if self.ces:
            counts[self._residual_share] = 1
        size = math.prod(counts)
        if size > most:
            shown = f"{size:,}" if size < 10**15 else f"about 1e{math.log10(size):.0f}"
            raise LargeGridError(
                f"The grid over {self._free.sum()} parameters has {shown} points, and the limit is "
                f"{most:,}. Use a larger step or narrower bounds: the bounds of the set "
                "are refined beyond the grid in any case."
            )
        points = np.empty((size, len(counts)))
        repeats = size
        for j, count in enumerate(counts):
            repeats //= count
            index = np.arange(size) // repeats % count
            points[:, j] = self.box[j, 0] + self.steps[j] * index
        if self.ces:
            points[:, self._residual_share] += 1 - points[:, SHARES].sum(axis=1)
            points = points[self.inside(points)]
            if not len(points):
                raise FormulaError(
                    "No point of the grid has CES shares that sum to one. Widen the bounds of "
                    f"{listing(self.inputs)}, or use a smaller step."
                )
        return points.round(12) + 0.0  # adding zero turns -0.0 into 0.0

    @property
    def _residual_share(self) -> int:
        """The CES share that is one minus the others: the last that is not fixed."""
        not_fixed = np.flatnonzero(np.ptp(self.box[SHARES], axis=1) > 0)
        return int(not_fixed[-1]) if len(not_fixed) else 0

    @property
    def _free(self) -> Mask:
        """(p,): the parameters that neither their bounds nor the other shares fix."""
        free = np.ptp(self.box, axis=1) > 0
        if self.ces:
            free[self._residual_share] = False
        return free

    @property
    def moves(self) -> Array:
        """(d, p): one step of the grid in each direction in which a point is free to move."""
        lengths = np.minimum(self.steps, np.ptp(self.box, axis=1))
        moves = np.diag(lengths)[self._free]
        if self.ces:
            moves[:, self._residual_share] -= moves[:, SHARES].sum(axis=1)
        return moves

    def log_output(self, point: Array, inputs: Array) -> Array:
        """(n,): f(x) of a common technology, for log inputs (k, n)."""
        if self.ces:
            return point[RETURNS_TO_SCALE] * ces_aggregate(inputs, point)
        return point @ inputs

    def returns_to_scale(self, point: Array) -> float:
        """phi, of a common technology."""
        return float(point[RETURNS_TO_SCALE] if self.ces else point.sum())

    @property
    def usual_box(self) -> Array:
        """(p, 2): the bounds where the user sets none."""
        return np.array([_CES_BOUNDS.get(name, _INPUT_BOUNDS) for name in self.names])

    def inside(self, points: Array) -> Mask:
        low, high = self.box.T
        return ((points >= low - _ROUNDING) & (points <= high + _ROUNDING)).all(axis=-1)

    def clipped(self, point: Array) -> Array:
        """The point moved into the box, or NaN if its CES shares then cannot sum to one."""
        low, high = self.box.T
        point = point.clip(low, high)
        if self.ces:
            point[self._residual_share] += 1 - point[SHARES].sum()
        return point if self.inside(point) else np.full_like(point, np.nan)

    @property
    def projections(self) -> dict[str, Array]:
        """The weights (p,) of each linear function of a point whose bounds are reported."""
        weights: dict[str, Array] = dict(zip(self.names, np.eye(len(self.names)), strict=True))
        if not self.ces:
            suffixes = _suffixes(self.products)
            sums = np.repeat(np.eye(len(suffixes)), len(self.inputs), axis=1)
            for suffix, row in zip(suffixes, sums, strict=True):
                weights[f"returns_to_scale{suffix}"] = row
        return weights

    def extent(self, points: Array) -> dict[str, tuple[float, float]]:
        """The range of each projection over these points (m, p), or NaN if there are none."""
        if not len(points):
            return dict.fromkeys(self.projections, (np.nan, np.nan))
        bounds = {}
        for name, weights in self.projections.items():
            values = points @ weights
            bounds[name] = (float(values.min().round(12)), float(values.max().round(12)))
        return bounds

    def checked(self, point: Array) -> Array:
        """A user's point, refused unless it is a technology. It may lie outside the box."""
        finite = abs(point) <= LARGEST
        if not finite.all():
            wrong = np.array(self.names)[~finite]
            raise FormulaError(f"The point needs a finite value for {listing(wrong)}.")
        if not self.ces:
            return point
        shares = point[SHARES]
        substitution = point[SUBSTITUTION]
        are_shares = shares.min() >= -_ROUNDING and abs(shares.sum() - 1) <= _ROUNDING_OF_SHARES
        if not are_shares or substitution <= 0:
            raise FormulaError(
                f"In a CES technology {listing(self.inputs)} are shares, which are not negative "
                f"and sum to one, and substitution is positive. This point has shares of "
                f"{listing(f'{s:.4g}' for s in shares)} and substitution {substitution:.4g}."
            )
        shares = shares.clip(0)
        return np.r_[shares / shares.sum(), substitution, point[RETURNS_TO_SCALE]]


def ces_aggregate(inputs: Array, point: Array) -> Array:
    """(n,): a CES's f(x) under constant returns, for log inputs (k, n)."""
    used = np.flatnonzero(point[SHARES] > 0)
    return log_aggregate(inputs[used].T, point[used], 1 - 1 / point[SUBSTITUTION])


def _suffixes(products: tuple[str, ...]) -> list[str]:
    """What follows an input's name in each technology: nothing, if there is a common one."""
    return [f"[{product}]" for product in products] or [""]


def _by_name(
    option: str, given: Mapping[str, Any], stems: Mapping[str, str], defaults: Mapping[str, Any]
) -> Array:
    """Each parameter's own entry, or else that of its stem, or else the default."""
    known = list(dict.fromkeys([*stems.values(), *stems]))
    for name in given:
        if name not in known:
            raise FormulaError(f"{option} names {name!r}, no parameter. {suggestion(name, known)}")
    entries = [given.get(name, given.get(stem, defaults[stem])) for name, stem in stems.items()]
    return np.array(entries, dtype=float)
