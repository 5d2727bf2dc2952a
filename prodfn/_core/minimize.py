"""The one local search: damped Newton steps within a box, on exact derivatives.

An estimator gives residuals or weighted moments with their Jacobian, dense or sparse, through
`squares`. A likelihood gives its own gradient and curvature. The search needs only their (p, p)
cross products, which is why it beats scipy's on tall problems: see benchmarks/timings/solvers.py.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, Mask, Sparse, dense

# A point's residuals (n,), and a way to their derivatives (n, p), which most trials do without.
System = Callable[[Array], tuple[Array, Callable[[], Array | Sparse]]]
# A point's value, and a way to half its gradient and to a positive stand-in for half its Hessian.
Objective = Callable[[Array], tuple[float, Callable[[], tuple[Array, Array]]]]

TOLERANCE = 1e-13  # the share of the value that a step must promise to gain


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
            j = jacobian()
            return j.T @ residuals, dense(j.T @ j)

        return float(residuals @ residuals), derivatives

    return objective


# The damping rule. Each function serves one problem, or B of them stacked along a first axis, so
# that a batch of bootstrap draws takes the very steps that each would take alone.


def damping_scale(curvature: Array) -> Array:
    """(..., p): Marquardt's scale, the curvature's diagonal, with a floor for a flat direction."""
    largest = curvature.max(axis=(-2, -1), initial=0)
    return curvature.diagonal(axis1=-2, axis2=-1) + 1e-9 * largest[..., None] + 1e-300


def damped_step(gradient: Array, curvature: Array, damping: Array | float) -> tuple[Array, Array]:
    """The step to subtract, and the gain that it promises.

    step = (curvature + damping diag(scale))^-1 gradient, which promises step'gradient.
    """
    ridge = np.asarray(damping)[..., None] * damping_scale(curvature)
    damped = curvature + ridge[..., None] * np.eye(gradient.shape[-1])
    step = np.linalg.solve(damped, gradient[..., None])
    return step[..., 0], (gradient[..., None, :] @ step)[..., 0, 0]


def is_negligible(promised: Array, value: Array | float, tolerance: float = TOLERANCE) -> Any:
    """Whether a step promises too little to go on."""
    return ~(promised > tolerance * np.abs(value) + 1e-22)


def next_damping(damping: Array | float, gain: Array | float, promised: Array) -> Array:
    """Much less after a good step, more after a poor one, and much more after one that lost."""
    after_gain = np.maximum(damping * np.where(gain > 0.3 * promised, 0.1, 3), 1e-12)
    after_loss = np.maximum(damping * 8, 1e-6)
    return np.where(gain > 0, after_gain, after_loss)


def levenberg_marquardt(
    objective: Objective,
    start: Array,
    box: Array | None = None,
    *,
    tolerance: float = TOLERANCE,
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
        # A coordinate on a bound stays there unless the gradient leads it back inside.
        free = np.where(gradient > 0, point > low, point < high)
        curvature = curvature[free][:, free]
        gradient = gradient[free]
        while True:
            step, promised = damped_step(gradient, curvature, damping)
            trial = point.copy()
            trial[free] -= step
            trial = np.clip(trial, low, high)
            trial_value, trial_derivatives = objective(trial)
            gain = value - trial_value
            converged = bool(is_negligible(promised, value, tolerance))
            # The last step's gain may be lost in rounding, though it still sharpens the point.
            rounding = 1e-13 * abs(value) if converged else 0.0
            if gain > -rounding:
                point = trial
                value = trial_value
                derivatives = trial_derivatives
            if converged:
                break
            damping = float(next_damping(damping, gain, promised))
            if gain > 0:
                break
        if converged:
            break
    estimated = low < high
    edge = estimated & ((point <= low) | (point >= high))
    return BoxMinimum(point, value if np.isfinite(value) else np.inf, converged, estimated, edge)


def lowest(objective: Objective, starts: Iterable[Array], box: Array | None = None) -> BoxMinimum:
    """The best of the descents. Within rounding, an earlier start wins."""
    found = [levenberg_marquardt(objective, start, box) for start in starts]
    least = min(each.value for each in found)
    near = [each for each in found if each.value <= least * (1 + 1e-7) + 1e-22]
    return max(near, key=lambda each: each.converged)
