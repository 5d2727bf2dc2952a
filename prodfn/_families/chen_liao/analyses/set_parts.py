"""The parts that a set is a product of: each group's technologies, and each demand elasticity."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...._core.arrays import Array, centered
from ...._core.derivatives import complex_step
from ...._core.linear import orthonormal
from ...._core.minimize import Minimum, levenberg_marquardt, squares
from ...._inference.explore import Explored, Guide, Seed, explore
from ...._inference.gmm import standard_errors
from ...._inference.profile import Probe, reach
from ..demand.fit import INVERSE_MARKUPS
from ..gmm.estimates import Estimates
from ..gmm.group_fit import FEW_PARAMETERS

_STARTS = 12
_LANDMARKS = 24
_PRECISION = 1e-4  # of an end, as a part of the level
_LARGEST_LAW = 10.0  # a coefficient that gets this far has no bound


class SetPart(ABC):
    """Its statistic is a sum of squares less their minimum.

    Its parameters are numbered, and after them the coefficients of its laws of motion.
    """

    names: tuple[str, ...]
    law_names: tuple[str, ...] = ()
    box: Array
    ranges: Array
    values: Callable[[Array], Array]
    locate: Callable[[Array], Array]

    @property
    def persistence(self) -> list[int]:
        return []

    @property
    def excess(self) -> float:
        """The statistic at the reported estimate, where a longer search finds a lower point."""
        return 0.0

    @property
    @abstractmethod
    def minima(self) -> list[Minimum]:
        """The local ones, lowest first."""

    @abstractmethod
    def probe(self, number: int, point: Array) -> Probe: ...

    @abstractmethod
    def inflation(self, number: int) -> float:
        """The sandwich's variance over the one that the statistic implies."""

    @abstractmethod
    def bootstrap(self, margin: float, multipliers: Array) -> Array:
        """Draws of the largest statistic over the identified set, which `margin` estimates."""

    def statistic(self, point: Array) -> float:
        return self.probe(0, point).total - self.minima[0].value

    def _inside(self, level: float) -> list[Array]:
        return [one.point for one in self.minima if one.value - self.minima[0].value <= level]

    def _end(self, level: float, number: int, side: int, start: Array) -> tuple[Array, float]:
        law = number >= len(self.names)
        limit = (2 * side - 1) * _LARGEST_LAW if law else self.ranges[number, side]
        top = self.minima[0].value + level
        probe = partial(self.probe, number)
        point, value = reach(probe, start, self.box, top, limit, _PRECISION * level)
        return point, limit * np.inf if law and value == limit else value

    def bounds(self, level: float, number: int) -> tuple[float, float]:
        ends = [
            [self._end(level, number, side, x)[1] for x in self._inside(level)] for side in (0, 1)
        ]
        return float(min(ends[0])), float(max(ends[1]))

    def explore(self, level: float, label: str, progress: bool | None) -> Explored:
        jacobians = [(x, self.probe(0, x).slopes()[0]) for x in self._inside(level)]
        seeds = [Seed(x, s.T @ s) for x, s in jacobians]
        filled = len(self.box) <= FEW_PARAMETERS

        def push(number: int, side: int, start: Array) -> Array:
            return self._end(level, number, side, start)[0]

        def system(point: Array) -> tuple[Array, Callable[[], Array]]:
            at = self.probe(0, point)
            return at.residuals, lambda: at.slopes()[0]

        box = self.box
        values = self.values
        guide = Guide(system, push)
        return explore(self.statistic, level, seeds, box, values, label, progress, guide, filled)


class TechnologyPart(SetPart):
    """The weights are those of each point, as weak identification requires."""

    def __init__(self, found: Estimates, group: int, joint: bool) -> None:
        self._found = found
        self._group = group
        self._fit = found.fits[group].evenly() if joint else found.fits[group]
        layout = self._fit.layout
        by_kind = found.law_names_by_group[group]
        self.names = found.names_by_group[group]
        self.law_names = tuple(name for own in by_kind for name in own)
        self.box = layout.box
        self.ranges = layout.ranges
        self.values = layout.values
        self.locate = layout.locate

    @property
    def persistence(self) -> list[int]:
        """The numbers of the own lags, and among a few products of the cross lags too."""
        fit = self._fit
        found = []
        for one, start in zip(fit.moments.equations, fit.jacobian.coefficient_starts, strict=False):
            own = range(len(one.lags.kinds)) if fit.layout.kinds <= 4 else [one.lags.own]
            found += [len(self.names) + int(start) + i for i in own]
        return found

    @property
    def excess(self) -> float:
        return max(self.statistic(self._fit.point), 0.0)

    @cached_property
    def minima(self) -> list[Minimum]:
        fit = self._fit
        found = list[Minimum]()
        criterion = squares(fit.jacobian.system(updated=True))
        for start in (fit.best, *fit.search(fit.starts(_STARTS))):
            one = levenberg_marquardt(criterion, start.point, self.box, tolerance=1e-8, steps=200)
            if all(abs(one.point - other.point).max() > 1e-3 for other in found):
                found.append(one)
        return sorted(found, key=lambda one: one.value)

    def probe(self, number: int, point: Array, updated: bool = True) -> Probe:
        fit = self._fit
        law = number - len(self.names)
        state = fit.moments.state(point)
        weights = fit.moments.updated(state)
        j = int(np.searchsorted(fit.jacobian.coefficient_starts, law, "right")) - 1
        i = law - fit.jacobian.coefficient_starts[j]

        def slopes() -> tuple[Array, Array]:
            changes = fit.jacobian.in_point(state, point)
            gradient = changes.laws[j][i] if law >= 0 else fit.layout.jacobian(point)[number]
            return fit.jacobian.weighted(state, changes, weights, updated), gradient

        residuals = weights(state.share_moments, [one.moments for one in state.laws])
        if law < 0:
            return Probe(residuals, self.values(point)[number], slopes)
        slack = np.sqrt(abs(state.laws[j].inverse[i, i])) / weights.laws[j]
        return Probe(residuals, state.laws[j].coefficients[i], slopes, slack)

    @cached_property
    def _law_errors(self) -> Array:
        return standard_errors(self._fit.law_influence(self._found.on_points[self._group]))

    def inflation(self, number: int) -> float:
        law = number - len(self.names)
        error = self._law_errors[law] if law >= 0 else self._found.errors[self.names[number]]
        return float(error / self.probe(number, self._fit.point, updated=False).spread()) ** 2

    def bootstrap(self, margin: float, multipliers: Array) -> Array:
        """The largest criterion over the set, less the smallest that a nearby point attains."""
        points = self._inside(margin)
        largest = []
        smallest = []
        if len(self.box) <= FEW_PARAMETERS:
            numbers = range(0, len(self.names), -(-2 * len(self.names) // _LANDMARKS))
            points += [self._end(margin, n, side, points[0])[0] for n in numbers for side in (0, 1)]
        for point in points:
            linear = self._fit.linearize(point, updated=True)
            draws = multipliers @ centered(linear.contributions)
            largest.append((draws**2).sum(axis=1))
            smallest.append(largest[-1] - ((draws @ orthonormal(linear.slopes)) ** 2).sum(axis=1))
        return np.max(largest, axis=0) - np.min(smallest, axis=0)


def _elasticity(inverse_markup: Array) -> Array:
    return 1 / (1 - inverse_markup)


def _inverse_markup(elasticity: Array) -> Array:
    return 1 - 1 / elasticity


class ElasticityPart(SetPart):
    """Demand is point identified (Theorem 1), so Wald's statistic on the inverse markup serves."""

    def __init__(self, found: Estimates, kind: int) -> None:
        assert found.demand is not None
        self.names = (found.demand_names[kind],)
        self._point = found.demand.slopes[[kind]]
        self._influence = found.demand.influence(np.eye(found.demand.count)[[kind]])
        self._error = standard_errors(self._influence) + 1e-10
        self.box = np.array([INVERSE_MARKUPS])
        self.values = _elasticity
        self.locate = _inverse_markup
        self.ranges = self.values(self.box)

    @property
    def minima(self) -> list[Minimum]:
        return [Minimum(self._point, 0.0, True)]

    def probe(self, number: int, point: Array) -> Probe:
        def slopes() -> tuple[Array, Array]:
            return 1 / self._error[:, None], complex_step(self.values, point)[0]

        return Probe((point - self._point) / self._error, self.values(point).item(), slopes)

    def _end(self, level: float, number: int, side: int, start: Array) -> tuple[Array, float]:
        step = (2 * side - 1) * self._error * level**0.5 * (1 - 1e-9)
        point = np.clip(self._point + step, *INVERSE_MARKUPS)
        return point, self.values(point).item()

    def inflation(self, number: int) -> float:
        return 1.0

    def bootstrap(self, margin: float, multipliers: Array) -> Array:
        return (multipliers @ self._influence / self._error)[:, 0] ** 2
