"""The parts that a set is a product of: each group's technologies, and each demand elasticity."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...._core.arrays import Array, centered
from ...._core.derivatives import complex_step
from ...._core.linear import orthonormal
from ...._core.minimize import Minimum, levenberg_marquardt, squares
from ...._inference.explore import Explored, Guide, Seed, explore
from ...._inference.gmm import standard_errors
from ...._inference.profile import Probe, reach
from ..demand.fit import INVERSE_MARKUPS, demand_elasticity
from ..gmm.estimates import Estimates
from ..gmm.group_fit import FEW_PARAMETERS
from ..gmm.sandwich import law_influence, linearize

_STARTS = 12
_LANDMARKS = 24  # the most members at a set's ends that the bootstrap ranges over
_MOST_WITH_CROSS_LAGS = 4  # products, for the cross lags to get bounds
_PRECISION = 1e-4  # of an end, as a part of the level
_LARGEST_LAW = 10.0  # a coefficient that gets this far has no bound


class SetPart(ABC):
    """Parameters with a statistic of their own: a sum of squares less its minimum.

    The parameters are numbered, and after them the coefficients of its laws of motion.
    """

    names: tuple[str, ...]
    law_names: tuple[str, ...] = ()
    box: Array  # the limits of the searched point
    ranges: Array  # those of the parameters
    values: Callable[[Array], Array]  # from a point to the parameters
    locate: Callable[[Array], Array]  # and back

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
        """The local minima, lowest first."""

    @abstractmethod
    def probe(self, number: int, point: Array) -> Probe:
        """The squares at a point, and the value of one parameter there."""

    @abstractmethod
    def inflation(self, number: int) -> float:
        """The sandwich's variance over the one that the statistic implies."""

    @abstractmethod
    def bootstrap(self, margin: float, multipliers: Array) -> Array:
        """Draws of the largest statistic over the identified set, which `margin` estimates."""

    def statistic(self, point: Array) -> float:
        return self.probe(0, point).total - self.minima[0].value

    def _inside(self, level: float) -> list[Array]:
        """The local minima whose statistic is within the level."""
        return [one.point for one in self.minima if one.value - self.minima[0].value <= level]

    def _end(self, level: float, number: int, side: int, start: Array) -> tuple[Array, float]:
        """The member where a parameter is least (side 0) or greatest (1), and its value there."""
        of_law = number >= len(self.names)
        sign = 1 if side else -1
        limit = sign * _LARGEST_LAW if of_law else self.ranges[number, side]
        ceiling = self.minima[0].value + level
        probe = partial(self.probe, number)
        point, value = reach(probe, start, self.box, ceiling, limit, _PRECISION * level)
        if of_law and value == limit:
            return point, sign * np.inf
        return point, value

    def bounds(self, level: float, number: int) -> tuple[float, float]:
        starts = self._inside(level)
        lower = min(self._end(level, number, 0, start)[1] for start in starts)
        upper = max(self._end(level, number, 1, start)[1] for start in starts)
        return float(lower), float(upper)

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
    """One group's technologies. Weights are those of each point, as weak identification needs."""

    _shares_alone = False  # whether the criterion leaves out the laws of motion

    def __init__(self, estimates: Estimates, group: int, joint: bool) -> None:
        self._estimates = estimates
        self._group = group
        self._fit = estimates.fits[group].evenly_weighted() if joint else estimates.fits[group]
        layout = self._fit.layout
        by_kind = estimates.law_names_by_group[group]
        self.names = estimates.names_by_group[group]
        self.law_names = tuple(name for own in by_kind for name in own)
        self.box = layout.box
        self.ranges = layout.ranges
        self.values = layout.values
        self.locate = layout.locate

    @property
    def persistence(self) -> list[int]:
        """The numbers of the own lags, and among a few products of the cross lags too."""
        fit = self._fit
        few = fit.layout.kinds <= _MOST_WITH_CROSS_LAGS
        numbers = []
        for j, equation in enumerate(fit.moments.equations):
            first = len(self.names) + int(fit.jacobian.coefficient_starts[j])
            columns = range(len(equation.lags.kinds)) if few else [equation.lags.own]
            numbers += [first + column for column in columns]
        return numbers

    @property
    def excess(self) -> float:
        return max(self.statistic(self._fit.point), 0.0)

    @cached_property
    def minima(self) -> list[Minimum]:
        fit = self._fit
        found = list[Minimum]()
        criterion = squares(fit.jacobian.system(updated=True))
        starts = [start.clip(*self.box.T) for start in fit.starts(_STARTS)]
        for start in (fit.best, *fit.local_minima(starts, self.box[:, 0] < self.box[:, 1])):
            one = levenberg_marquardt(criterion, start.point, self.box, tolerance=1e-8, steps=200)
            if all(abs(one.point - other.point).max() > 1e-3 for other in found):
                found.append(one)
        return sorted(found, key=lambda one: one.value)

    def probe(self, number: int, point: Array, updated: bool = True) -> Probe:
        fit = self._fit
        state = fit.moments.state(point)
        weights = fit.moments.updated(state)
        if self._shares_alone:
            weights = weights.on_shares_alone()
        residuals = weights(state.share_moments, state.law_moments)
        coefficient = number - len(self.names)  # negative for a parameter of the technologies
        j = int(np.searchsorted(fit.jacobian.coefficient_starts, coefficient, "right")) - 1
        i = coefficient - fit.jacobian.coefficient_starts[j]  # it is number i of law j

        def derivatives() -> tuple[Array, Array]:
            of_state = fit.jacobian.in_point(state, point)
            jacobian = fit.jacobian.weighted(state, of_state, weights, updated)
            if coefficient < 0:
                return jacobian, fit.layout.jacobian(point)[number]
            return jacobian, of_state.laws[j][i]

        if coefficient < 0:
            return Probe(residuals, self.values(point)[number], derivatives)
        # rho is profiled out, and moving it by this much adds one to the squares.
        slack = np.sqrt(abs(state.laws[j].inverse[i, i])) / weights.laws[j]
        return Probe(residuals, state.laws[j].coefficients[i], derivatives, slack)

    @cached_property
    def _law_errors(self) -> Array:
        return standard_errors(law_influence(self._fit, self._estimates.on_points[self._group]))

    def inflation(self, number: int) -> float:
        law = number - len(self.names)
        error = self._law_errors[law] if law >= 0 else self._estimates.errors[self.names[number]]
        return float(error / self.probe(number, self._fit.point, updated=False).spread()) ** 2

    def bootstrap(self, margin: float, multipliers: Array) -> Array:
        """The largest criterion over the set, less the smallest that a nearby point attains."""
        points = self._inside(margin)
        if len(self.box) <= FEW_PARAMETERS:
            step = math.ceil(2 * len(self.names) / _LANDMARKS)
            for number in range(0, len(self.names), step):
                points += [self._end(margin, number, side, points[0])[0] for side in (0, 1)]
        at_points = []
        nearby = []
        for point in points:
            linear = linearize(self._fit, point, updated=True)
            moments = multipliers @ centered(linear.contributions)
            criterion = (moments**2).sum(axis=1)
            absorbed = ((moments @ orthonormal(linear.jacobian)) ** 2).sum(axis=1)
            at_points.append(criterion)
            nearby.append(criterion - absorbed)
        return np.max(at_points, axis=0) - np.min(nearby, axis=0)


class StagePart(TechnologyPart):
    """The criterion of one stage of a group's estimate, with the other stage's parameters held."""

    def __init__(self, estimates: Estimates, group: int, first: bool) -> None:
        super().__init__(estimates, group, joint=False)
        fit = self._fit
        self._shares_alone = first
        self.moving = fit.set_by_shares if first else ~fit.set_by_shares
        self.box = fit.layout.box_holding(~self.moving, fit.point)

    @cached_property
    def minima(self) -> list[Minimum]:
        if not self._shares_alone:
            return super().minima
        point = self._fit.point
        return [Minimum(point, self.probe(0, point).total, True)]

    def probe(self, number: int, point: Array, updated: bool = True) -> Probe:
        whole = super().probe(number, point, updated)

        def derivatives() -> tuple[Array, Array]:
            jacobian, gradient = whole.slopes()
            return jacobian * self.moving, gradient * self.moving

        return replace(whole, slopes=derivatives)


def _inverse_markup(elasticity: Array) -> Array:
    return 1 - 1 / elasticity


class ElasticityPart(SetPart):
    """Demand is point identified (Theorem 1), so Wald's statistic on the inverse markup serves."""

    def __init__(self, estimates: Estimates, kind: int) -> None:
        assert estimates.demand is not None
        self.names = (estimates.demand_names[kind],)
        self._point = estimates.demand.slopes[[kind]]
        self._influence = estimates.demand.influence(np.eye(estimates.demand.count)[[kind]])
        self._error = standard_errors(self._influence) + 1e-10
        self.box = np.array([INVERSE_MARKUPS])
        self.values = demand_elasticity
        self.locate = _inverse_markup
        self.ranges = self.values(self.box)

    @property
    def minima(self) -> list[Minimum]:
        return [Minimum(self._point, 0.0, True)]

    def probe(self, number: int, point: Array) -> Probe:
        def derivatives() -> tuple[Array, Array]:
            return 1 / self._error[:, None], complex_step(self.values, point)[0]

        return Probe((point - self._point) / self._error, self.values(point).item(), derivatives)

    def _end(self, level: float, number: int, side: int, start: Array) -> tuple[Array, float]:
        sign = 1 if side else -1
        step = sign * self._error * level**0.5 * (1 - 1e-9)
        point = np.clip(self._point + step, *INVERSE_MARKUPS)
        return point, self.values(point).item()

    def inflation(self, number: int) -> float:
        return 1.0

    def bootstrap(self, margin: float, multipliers: Array) -> Array:
        return (multipliers @ self._influence / self._error)[:, 0] ** 2
