"""The one local search: damped Newton steps within a box, on exact derivatives.

An estimator gives residuals or weighted moments with their Jacobian, dense or sparse, through
`squares`. A likelihood gives its own gradient and curvature. The search needs only their (p, p)
cross products, which is why it beats scipy's on tall problems: see benchmarks/timings/solvers.py.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Mask, Sparse, dense

# A point's residuals (n,), and a way to their derivatives (n, p), which most trials do without.
System = Callable[[Array], tuple[Array, Callable[[], Array | Sparse]]]
# A point's value, and a way to half its gradient and to a positive stand-in for half its Hessian.
Objective = Callable[[Array], tuple[float, Callable[[], tuple[Array, Array]]]]


@dataclass(frozen=True)
class Minimum:
    point: Array
    value: float  # infinite if the objective is undefined at the start
    converged: bool


@dataclass(frozen=True)
class BoxMinimum(Minimum):
    estimated: Mask  # the coordinates that equal bounds did not hold fixed
    edge: Mask  # those of them that ended on a bound

    @property
    def interior(self) -> Mask:
        return self.estimated & ~self.edge


def squares(system: System) -> Objective:
    """The sum of squared residuals, with the curvature of Gauss and Newton."""

    def objective(point: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        residuals, jacobian = system(point)

        def derivatives() -> tuple[Array, Array]:
            slopes = jacobian()
            return slopes.T @ residuals, dense(slopes.T @ slopes)

        return float(residuals @ residuals), derivatives

    return objective


def levenberg_marquardt(
    objective: Objective,
    start: Array,
    box: Array | None = None,
    *,
    tolerance: float = 1e-13,
    steps: int = 300,
    damping: float = 1e-4,
) -> BoxMinimum:
    """Levenberg and Marquardt's method, landing exactly on the bounds (p, 2) that bind.

    It stops once a step would gain less than `tolerance` of the value.
    """
    low, high = np.tile([-np.inf, np.inf], (len(start), 1)).T if box is None else box.T
    point = np.clip(start, low, high)
    converged = False
    value, derivatives = objective(point)
    for _ in range(steps if np.isfinite(value) else 0):
        gradient, curvature = derivatives()
        if not np.isfinite(curvature).all():
            break
        free = np.where(gradient > 0, point > low, point < high)
        curvature = curvature[np.ix_(free, free)]
        gradient = gradient[free]
        scale = np.diag(np.diag(curvature) + 1e-9 * curvature.max(initial=0) + 1e-300)
        while True:
            step = np.linalg.solve(curvature + damping * scale, gradient)
            trial = point.copy()
            trial[free] -= step
            trial = np.clip(trial, low, high)
            trial_value, trial_derivatives = objective(trial)
            gain = value - trial_value
            hoped = step @ gradient
            converged = not hoped > tolerance * abs(value) + 1e-22
            # The last step's gain may be lost in rounding, though it still sharpens the point.
            if gain > -1e-13 * abs(value) * converged:
                point = trial
                value = trial_value
                derivatives = trial_derivatives
            if converged or gain > 0:
                break
            damping = max(damping * 8, 1e-6)
        if converged:
            break
        damping = max(damping * (0.1 if gain > 0.3 * hoped else 3), 1e-12)
    edge = (low < high) & ((point <= low) | (point >= high))
    return BoxMinimum(point, value if np.isfinite(value) else np.inf, converged, low < high, edge)


def lowest(objective: Objective, starts: Iterable[Array], box: Array | None = None) -> BoxMinimum:
    """The best of the descents. Within rounding, an earlier start wins."""
    found = [levenberg_marquardt(objective, start, box) for start in starts]
    least = min(each.value for each in found)
    near = [each for each in found if each.value <= least * (1 + 1e-7) + 1e-22]
    return max(near, key=lambda each: each.converged)
