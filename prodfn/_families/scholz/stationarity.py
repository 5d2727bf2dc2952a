"""Whether a technology lets productivity be stationary in every product set."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array
from ..._core.ces import log_aggregate
from .corners import FINE, Bins, Lattice, binned
from .equalities import Singles
from .groups import Group
from .inequalities import (
    NONE,
    Inequalities,
    Violation,
    clearly_violated,
    extreme_violation,
    size_of,
)
from .space import Space

_SUSPECTS = 2
_TREND_STEPS = 40
_TREND_PRECISION = 1e-4  # of the residuals' standard deviation, over the whole span of years
_MOST_REMEMBERED = 1 << 27  # bytes

Measure = Callable[[Inequalities, Array, int], Violation]  # given also the residuals and the side


@dataclass(frozen=True)
class Stationarity:
    space: Space
    groups: tuple[Group, ...]
    trend: bool
    extremes: bool
    singles: tuple[Singles, ...] = ()

    @cached_property
    def products(self) -> list[int]:
        return sorted({code for group in self.groups for code in group.products})

    @cached_property
    def technologies(self) -> list[list[int]]:
        """For each group, the place of each of its products among those of all groups."""
        return [np.searchsorted(self.products, group.products).tolist() for group in self.groups]

    @cached_property
    def comparisons(self) -> list[int]:
        """Each group's number of ordered pairs of years."""
        return [len(group.sizes) * (len(group.sizes) - 1) for group in self.groups]

    @cached_property
    def threshold(self) -> float:
        """A number of standard errors that noise exceeds ever more rarely as the sample grows."""
        firm_years = sum(len(group.year) for group in self.groups)
        return float(np.sqrt(2 * np.log(max(10 * sum(self.comparisons) * np.sqrt(firm_years), 10))))

    @cached_property
    def level(self) -> float:
        """The p-value below which the equalities rule a point out. It falls in the same way."""
        return min(0.01, 0.7 / np.sqrt(sum(len(one.rows) for one in self.singles) or np.inf))


def _aggregate(inputs: Array, point: Array) -> Array:
    used = np.flatnonzero(point[:-2] > 0)
    return log_aggregate(inputs[used].T, point[used], 1 - 1 / point[-2])


class Judge:
    """Evaluates technologies in turn. What it remembers saves time and changes no outcome."""

    def __init__(self, problem: Stationarity) -> None:
        self.problem = problem
        self._aggregates: dict[int, tuple[bytes, Array]] = {}
        self._own_bins: dict[tuple[int, int, bytes], Bins] = {}
        self._most_bins = _MOST_REMEMBERED // (
            max((len(x.year) for x in problem.groups), default=0) + 400
        )
        self._last_bins: dict[int, tuple[bytes, list[Bins]]] = {}
        self._suspects: list[tuple[int, Violation]] = []
        self._worst: dict[Lattice, tuple[Violation, int]] = {}

    def member(self, point: Array) -> bool:
        """Whether no inequality is clearly violated. The last few that were are tried first."""
        problem = self.problem
        if problem.trend:
            return not self.misfit(point)
        for place, (index, violation) in enumerate(self._suspects):
            bins = self._bins(point, index)
            if clearly_violated(problem.groups[index], bins, violation, problem.threshold):
                self._suspects.insert(0, self._suspects.pop(place))
                return False
        if self.equalities(point)[1]:
            return False
        for index, group in enumerate(problem.groups):
            each = Inequalities(group, np.array(self._bins(point, index)), FINE)
            if violation := each.clear(problem.threshold):
                self._suspects = [(index, violation), *self._suspects[: _SUSPECTS - 1]]
                return False
            if problem.extremes and extreme_violation(group, self._residuals(point, index)):
                return False
        return True

    def misfit(self, point: Array) -> float:
        """Zero for a member of the set estimate, and otherwise the size of a clear violation."""

        def clear(each: Inequalities, w: Array, side: int) -> Violation:
            found = each.clear(self.problem.threshold, side)
            return found or (extreme_violation(each.group, w, side) if extremes else NONE)

        extremes = self.problem.extremes
        return self.equalities(point)[1] or self._least(point, FINE, clear, hasty=True)[0]

    def equalities(self, point: Array) -> tuple[float, float]:
        """Their p-value, and the size of their violation if it is clear."""
        problem = self.problem
        space = self.problem.space
        found = [(1.0, 0.0)]
        for one in problem.singles:
            own = point
            if space.products:
                own = point.reshape(-1, len(space.inputs))[problem.products.index(one.products[0])]
            output = own[-1] * _aggregate(one.inputs, own) if space.ces else own @ one.inputs
            found.append(one.test(one.output - output, problem.trend))
        pvalue, size = min(found)
        pvalue *= max(len(problem.singles), 1)
        return pvalue, size * (pvalue < problem.level)

    def statistic(self, point: Array, lattice: Lattice) -> tuple[float, list[Inequalities]]:
        """The largest studentized violation, and the inequalities of every group."""
        if self.problem.trend:
            return self._least(point, lattice, lambda x, _, side: x.largest(side), hasty=False)
        found = [
            Inequalities(group, np.array(self._bins(point, index)), lattice)
            for index, group in enumerate(self.problem.groups)
        ]
        largest = ((each.largest(), index) for index, each in enumerate(found))
        self._worst[lattice] = worst, _ = max(largest, default=(NONE, 0))
        return worst.size, found

    def at_least(self, point: Array, lattice: Lattice) -> float:
        """A quick lower bound on `statistic`, from the inequality that last gave it."""
        worst, index = self._worst.get(lattice, (NONE, 0))
        if not worst:
            return 0.0
        return size_of(self.problem.groups[index], self._bins(point, index), worst, lattice)

    def violation(self, point: Array) -> float:
        """What a search for a member minimizes."""
        misfit = self.misfit(point)
        return max(misfit, self.statistic(point, FINE)[0]) if misfit else 0.0

    def _residuals(self, point: Array, index: int) -> Array:
        """(J, n): log output less the log output of the firm's total inputs."""
        space = self.problem.space
        group = self.problem.groups[index]
        if space.products:
            own = point.reshape(-1, len(space.inputs))[self.problem.technologies[index]]
            return group.output - np.array([beta @ group.inputs for beta in own])
        if not space.ces:
            return group.output - point @ group.inputs
        key = point[:-1].tobytes()
        if self._aggregates.get(index, (None,))[0] != key:
            self._aggregates[index] = key, _aggregate(group.inputs, point)
        return group.output - point[-1] * self._aggregates[index][1]

    def _bins(self, point: Array, index: int) -> list[Bins]:
        space = self.problem.space
        group = self.problem.groups[index]
        if not space.products:
            if self._last_bins.get(index, (None,))[0] != point.tobytes():
                bins = [binned(w) for w in self._residuals(point, index)]
                self._last_bins[index] = point.tobytes(), bins
            return self._last_bins[index][1]
        if len(self._own_bins) > self._most_bins:
            self._own_bins.clear()
        found = []
        k = len(space.inputs)
        for j, own in enumerate(self.problem.technologies[index]):
            beta = point[own * k : (own + 1) * k]
            if (key := (index, j, beta.tobytes())) not in self._own_bins:
                self._own_bins[key] = binned(group.output[j] - beta @ group.inputs)
            found.append(self._own_bins[key])
        return found

    def _least(
        self, point: Array, lattice: Lattice, measure: Measure, hasty: bool
    ) -> tuple[float, list[Inequalities]]:
        """The violation at the most favorable trend. If `hasty`, it is exact only where zero.

        A steeper trend eases every inequality whose high year is the later one and tightens the
        others, so bisection finds the slope that balances the two sides.
        """
        groups = self.problem.groups
        residuals = [self._residuals(point, index) for index in range(len(groups))]

        def at(slope: float, *sides: int) -> tuple[list[float], list[Inequalities]]:
            sizes = [0.0] * len(sides)
            found = []
            for group, w in zip(groups, residuals, strict=True):
                w = w - slope * (group.times - group.times[0])[group.year] if slope else w
                found.append(Inequalities(group, np.array([binned(row) for row in w]), lattice))
                for i, side in enumerate(sides):
                    sizes[i] = max(sizes[i], measure(found[-1], w, side).size)
                if hasty and all(sizes):
                    break
            return sizes, found

        if not (self.problem.trend and groups):
            (size,), found = at(0.0, 0)
            return size, found
        slope, stride = self._first_slope(residuals)
        low = -np.inf
        high = np.inf
        precision = _TREND_PRECISION * stride
        best: tuple[float, list[Inequalities]] = np.inf, []
        for _ in range(_TREND_STEPS):
            (rising, falling), found = at(slope, 1, -1)
            if max(rising, falling) < best[0]:
                best = max(rising, falling), found
            if abs(rising - falling) <= 0.02 * min(rising, falling) or (hasty and rising * falling):
                break
            low, high = (slope, high) if rising > falling else (low, slope)
            if high - low < precision:
                break
            if np.isfinite(high - low):
                slope = (low + high) / 2
            else:
                slope = slope + np.sign(rising - falling) * stride / 4
                stride = 2 * stride
        return best

    def _first_slope(self, residuals: list[Array]) -> tuple[float, float]:
        """The least-squares trend, and one that moves residuals by their spread over the span."""
        moment = variation = squares = count = span = 0.0
        for group, w in zip(self.problem.groups, residuals, strict=True):
            time = group.times[group.year]
            time = time - time.mean()
            moment = moment + w.mean(axis=0) @ time
            variation = variation + time @ time
            squares = squares + w.var(axis=1).mean() * len(time)
            count = count + len(time)
            span = max(span, float(np.ptp(group.times)))
        return moment / variation, max(np.sqrt(squares / count), 1e-6) / span
