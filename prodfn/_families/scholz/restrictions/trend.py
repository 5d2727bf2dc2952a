"""Section 6.2: productivity may have a linear trend, so the inequalities hold for w - slope * t.

The slope is a nuisance parameter, and a technology is judged at the one that favors it most.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array
from ..product_sets import ProductSetPanel
from .corners import CornerLattice, binned
from .inequalities import FALLING, RISING, Inequalities, Violation

_MOST_STEPS = 40
_PRECISION = 1e-4  # of the residuals' standard deviation, over the whole span of years
_BALANCED = 0.02  # the relative difference within which two violations count as equal

Measure = Callable[[Inequalities, Array, int], Violation]  # given also w and the direction


@dataclass(frozen=True)
class DetrendedResiduals:
    """The product sets' residuals at one technology, ready to be judged at any slope."""

    product_sets: Sequence[ProductSetPanel]
    residuals: Sequence[Array]  # w (J, n) of each
    free_means: Sequence[bool]  # whether each has lost its yearly means, and the trend with them
    lattice: CornerLattice
    measure: Measure
    exact: bool  # if not, any violation will do, and only a size of zero is exact

    def violations(
        self, slope: float, directions: Sequence[int]
    ) -> tuple[list[float], list[Inequalities]]:
        """The largest violation in each direction, and the inequalities of each product set."""
        sizes = [0.0] * len(directions)
        by_set = []
        for panel, w, free in zip(self.product_sets, self.residuals, self.free_means, strict=True):
            if slope and not free:
                w = w - slope * (panel.times - panel.times[0])[panel.year]
            inequalities = Inequalities(panel, np.array([binned(w_j) for w_j in w]), self.lattice)
            by_set.append(inequalities)
            for i, direction in enumerate(directions):
                sizes[i] = max(sizes[i], self.measure(inequalities, w, direction).size)
            if not self.exact and all(sizes):
                break
        return sizes, by_set

    def least_violation(self) -> tuple[float, list[Inequalities]]:
        """The minimum over slopes of the largest violation, and the inequalities at that slope.

        A steeper trend eases every inequality whose high year is the later one and tightens the
        others, so bisection finds the slope that balances the two directions.
        """
        slope, stride = self._starting_slope()
        precision = _PRECISION * stride
        low = -np.inf
        high = np.inf
        least = np.inf
        at_least: list[Inequalities] = []
        for _ in range(_MOST_STEPS):
            (rising, falling), by_set = self.violations(slope, (RISING, FALLING))
            if max(rising, falling) < least:
                least = max(rising, falling)
                at_least = by_set
            if abs(rising - falling) <= _BALANCED * min(rising, falling):
                break
            if not self.exact and rising and falling:  # no slope can remove both
                break
            if rising > falling:
                low = slope
            else:
                high = slope
            if high - low < precision:
                break
            if np.isfinite(high - low):
                slope = (low + high) / 2
            else:  # the slope is not bracketed yet
                slope = slope + np.sign(rising - falling) * stride / 4
                stride = 2 * stride
        return least, at_least

    def _starting_slope(self) -> tuple[float, float]:
        """The least-squares trend, and a slope that moves w by its spread over all the years."""
        w_times_time = 0.0
        time_squared = 0.0
        w_squared = 0.0
        firm_years = 0
        span = 0.0
        for panel, w in zip(self.product_sets, self.residuals, strict=True):
            time = panel.elapsed
            w_times_time += w.mean(axis=0) @ time
            time_squared += time @ time
            w_squared += w.var(axis=1).mean() * len(time)
            firm_years += len(time)
            span = max(span, float(np.ptp(panel.times)))
        spread = max(np.sqrt(w_squared / firm_years), 1e-6)
        return w_times_time / time_squared, spread / span
