"""Whether a technology lets productivity be stationary in every product set."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array
from ..._core.ces import log_aggregate
from .corners import binned
from .groups import Group
from .inequalities import Inequalities, Violation
from .space import Space

_TREND_STEPS = 40
_TREND_PRECISION = 1e-4  # of the residuals' standard deviation, over the whole span of years


@dataclass(frozen=True)
class Stationarity:
    space: Space
    groups: tuple[Group, ...]
    trend: bool

    @cached_property
    def products(self) -> tuple[int, ...]:
        return tuple(sorted({code for group in self.groups for code in group.products}))

    @cached_property
    def comparisons(self) -> list[int]:
        """Each group's number of ordered pairs of years."""
        return [len(group.sizes) * (len(group.sizes) - 1) for group in self.groups]

    @cached_property
    def threshold(self) -> float:
        """A number of standard errors that noise exceeds ever more rarely as the sample grows."""
        firm_years = sum(len(group.year) for group in self.groups)
        return float(np.sqrt(2 * np.log(10 * sum(self.comparisons) * np.sqrt(firm_years))))


class Judge:
    """Evaluates technologies in turn. What it remembers saves time and changes no outcome."""

    def __init__(self, problem: Stationarity) -> None:
        self.problem = problem
        self._aggregates: dict[int, tuple[bytes, Array]] = {}

    def residuals(self, point: Array, index: int) -> Array:
        """(J, n): log output less the log output of the firm's total inputs."""
        space, group = self.problem.space, self.problem.groups[index]
        if space.products:
            own = np.searchsorted(self.problem.products, group.products)
            return group.output - point.reshape(-1, len(space.inputs))[own] @ group.inputs
        if not space.ces:
            return group.output - point @ group.inputs
        key = point[:-1].tobytes()
        if self._aggregates.get(index, (None,))[0] != key:
            used = np.flatnonzero(point[:-2] > 0)
            aggregate = log_aggregate(group.inputs[used].T, point[used], 1 - 1 / point[-2])
            self._aggregates[index] = key, aggregate
        return group.output - point[-1] * self._aggregates[index][1]

    def inequalities(self, residuals: Iterable[Array], slope: float) -> Iterator[Inequalities]:
        for group, w in zip(self.problem.groups, residuals, strict=True):
            if slope:
                w = w - slope * (group.times - group.times[0])[group.year]
            yield Inequalities(group, np.array([binned(row) for row in w]))

    def _all_residuals(self, point: Array) -> Iterator[Array]:
        return (self.residuals(point, i) for i in range(len(self.problem.groups)))

    def misfit(self, point: Array) -> float:
        """Zero for a member of the set estimate, and otherwise the size of a clear violation."""
        threshold = self.problem.threshold
        if not self.problem.trend:
            found = (each.clear(threshold) for each in self._at(point))
            return next(filter(None, found), Violation(0.0)).size
        return self._detrended(point, lambda each, side: each.clear(threshold, side), True)[0]

    def _at(self, point: Array) -> Iterator[Inequalities]:
        return self.inequalities(self._all_residuals(point), 0.0)

    def statistic(self, point: Array) -> tuple[float, list[Inequalities]]:
        """The largest studentized violation, at the most favorable trend if there is one."""
        if self.problem.trend:
            return self._detrended(point, Inequalities.largest, False)
        found = list(self._at(point))
        return max(each.largest().size for each in found), found

    def _detrended(
        self, point: Array, measure: Callable[[Inequalities, int], Violation], hasty: bool
    ) -> tuple[float, list[Inequalities]]:
        """The least violation over trends. If `hasty`, only whether it is zero is exact.

        A steeper trend eases every inequality whose high year is the later one and tightens the
        others, so bisection finds the slope that balances the two sides.
        """
        residuals = list(self._all_residuals(point))
        slope, stride = self._first_slope(residuals)
        low, high, precision = -np.inf, np.inf, _TREND_PRECISION * stride
        best: tuple[float, list[Inequalities]] = np.inf, []
        for _ in range(_TREND_STEPS):
            found = list(self.inequalities(residuals, slope))
            rising, falling = (max(measure(each, side).size for each in found) for side in (1, -1))
            if max(rising, falling) < best[0]:
                best = max(rising, falling), found
            if abs(rising - falling) <= 0.01 * min(rising, falling) or (hasty and rising * falling):
                break
            low, high = (slope, high) if rising > falling else (low, slope)
            if high - low < precision:
                break
            if np.isfinite(high - low):
                slope = (low + high) / 2
            else:
                slope, stride = slope + np.sign(rising - falling) * stride / 4, 2 * stride
        return best

    def _first_slope(self, residuals: list[Array]) -> tuple[float, float]:
        """The least-squares trend, and one that moves residuals by their spread over the span."""
        moment = variation = squares = count = span = 0.0
        for group, w in zip(self.problem.groups, residuals, strict=True):
            time = group.times[group.year]
            time = time - time.mean()
            moment, variation = moment + w.mean(axis=0) @ time, variation + time @ time
            squares, count = squares + w.var(axis=1).mean() * len(time), count + len(time)
            span = max(span, np.ptp(group.times))
        return moment / variation, max(np.sqrt(squares / count), 1e-6) / span
