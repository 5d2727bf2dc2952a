"""Least squares within bounds, from normal equations alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Mask
from ..._errors import DataError

# A point to residuals (n,) and their derivatives (n, p).
System = Callable[[Array], tuple[Array, Array]]

_MOST_STEPS = 300
_LONGEST_STEP = 1.5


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


def _normal_equations(system: System, point: Array) -> tuple[float, Array, Array]:
    residuals, slopes = system(point)
    value, normal = float(residuals @ residuals), slopes.T @ slopes
    return value if np.isfinite(value + normal.sum()) else np.inf, residuals @ slopes, normal


def descend(system: System, start: Array, lower: Array, upper: Array) -> Descent:
    """Levenberg-Marquardt, holding a coefficient on its bound while the gradient pushes on it."""
    point, damping, settled = np.clip(start, lower, upper), 1e-7, False
    value, gradient, normal = _normal_equations(system, point)
    for _ in range(_MOST_STEPS if value < np.inf else 0):
        free = ~(((point <= lower) & (gradient >= 0)) | ((point >= upper) & (gradient <= 0)))
        inner = normal[np.ix_(free, free)]
        ridge = np.diag(np.diag(inner) + 1e-12 * np.trace(inner) + 1e-300)
        step = np.zeros(len(point))
        step[free] = -np.linalg.solve(inner + 1e-13 * ridge, gradient[free])
        gain = -gradient @ step
        if gain <= 1e-13 * value or abs(step).max() < 1e-10 or damping > 1e8:
            settled = bool(gain <= 1e-8 * value or abs(step).max() < 1e-7)
            if settled and abs(step).max() < 1e-4:
                point = np.clip(point + step, lower, upper)
            break
        step[free] = -np.linalg.solve(inner + damping * ridge, gradient[free])
        trial = np.clip(point + step / max(abs(step).max() / _LONGEST_STEP, 1), lower, upper)
        found = _normal_equations(system, trial)
        if found[0] < value:
            # A fall far short of the predicted one means that steps overshoot and zigzag.
            move = trial - point
            poor = value - found[0] < 0.25 * -(2 * gradient + normal @ move) @ move
            point, (value, gradient, normal) = trial, found
            damping *= 3 if poor else 0.15
        else:
            damping = max(8 * damping, 1e-7)
    estimated = lower < upper
    edge = estimated & ((point <= lower) | (point >= upper))
    return Descent(point, value, settled, estimated, edge)


def lowest(system: System, starts: Iterable[Array], lower: Array, upper: Array) -> Descent:
    """The best of the descents. Within rounding, an earlier start wins."""
    found = [descend(system, start, lower, upper) for start in starts]
    least = min(descent.value for descent in found)
    if least == np.inf:
        raise DataError(
            "The revenue equation cannot be evaluated on these data. Check that every term is in "
            "logs, and look for extreme values."
        )
    near = [descent for descent in found if descent.value <= least * (1 + 1e-7) + 1e-22]
    return max(near, key=lambda descent: descent.settled)
