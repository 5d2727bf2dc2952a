"""The best of several bounded searches on a system that gives its own derivatives."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Mask, columns
from ..._core.bounded import descend
from ..._errors import DataError

# A point to residuals (n,) and their derivatives (n, p).
System = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Descent:
    point: Array
    value: float
    settled: bool
    estimated: Mask  # the coefficients that were searched for
    edge: Mask  # those of them that ended on a bound

    @property
    def interior(self) -> Mask:
        return self.estimated & ~self.edge

    @property
    def converged(self) -> bool:
        return self.settled and not self.edge.any()


def follow(system: System, start: Array, lower: Array, upper: Array) -> Descent:
    """The search from one start. Its value is infinite if the system is undefined there."""
    slopes = np.zeros(0)

    def residuals(point: Array) -> Array:
        nonlocal slopes
        values, slopes = system(point)
        return values

    def normal(point: Array, values: Array) -> tuple[Array, Array]:
        """Always asked for at the point last evaluated."""
        return values @ slopes, slopes.T @ slopes

    found = descend(
        residuals, start, columns(lower, upper), normal=normal, tolerance=1e-13, steps=300
    )
    defined, estimated = found.value < np.inf, lower < upper
    edge = estimated & ((found.point <= lower) | (found.point >= upper))
    value = found.value if defined else np.inf
    return Descent(found.point, value, found.converged and defined, estimated, edge)


def lowest(system: System, starts: Iterable[Array], lower: Array, upper: Array) -> Descent:
    """The best of the descents. Within rounding, an earlier start wins."""
    found = [follow(system, start, lower, upper) for start in starts]
    least = min(descent.value for descent in found)
    if least == np.inf:
        raise DataError(
            "The revenue equation cannot be evaluated on these data. Check that every term is in "
            "logs, and look for extreme values."
        )
    near = [descent for descent in found if descent.value <= least * (1 + 1e-7) + 1e-22]
    return max(near, key=lambda descent: descent.settled)
