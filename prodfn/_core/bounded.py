"""Least squares within a box, for problems whose Gram matrix is cheaper than their Jacobian."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .arrays import Array
from .search import Minimum

# A point's residuals r to J'r and J'J, with J their Jacobian there.
Normal = Callable[[Array, Array], tuple[Array, Array]]


def box_jacobian(
    f: Callable[[Array], Array], point: Array, box: Array, value: Array | None = None
) -> Array:
    """(q, p) by differences that stay in `box` (p, 2): one-sided given f's value, else central."""
    slopes = []
    for move in np.eye(len(point)):
        if value is None:
            low, high = (np.clip(point + h * move, *box.T) for h in (-1e-5, 1e-5))
            slopes.append((f(high) - f(low)) / (high - low).sum())
        else:
            h = 1e-6 if point @ move + 1e-6 < box[:, 1] @ move else -1e-6
            slopes.append((f(point + h * move) - value) / h)
    return np.array(slopes).T


def descend(
    residuals: Callable[[Array], Array],
    start: Array,
    box: Array,
    *,
    normal: Normal | None = None,
    tolerance: float = 1e-10,
    steps: int = 200,
) -> Minimum:
    """Levenberg-Marquardt that lands exactly on the bounds that bind.

    It stops once a step would gain less than `tolerance` of the sum of squares.
    """

    def by_differences(point: Array, r: Array) -> tuple[Array, Array]:
        slopes = box_jacobian(residuals, point, box, r if tolerance > 1e-7 else None)
        return slopes.T @ r, slopes.T @ slopes

    point, damping = np.clip(start, *box.T), 1e-4
    r = residuals(point)
    for _ in range(steps):
        gradient, gram = (normal or by_differences)(point, r)
        if not np.isfinite(gram).all():
            break
        free = np.where(gradient > 0, point > box[:, 0], point < box[:, 1])
        gram, gradient, value = gram[np.ix_(free, free)], gradient[free], float(r @ r)
        scale = np.diag(np.diag(gram) + 1e-9 * gram.max(initial=0) + 1e-300)
        while True:
            step, trial = np.linalg.solve(gram + damping * scale, gradient), point.copy()
            trial[free] -= step
            trial = np.clip(trial, *box.T)
            trial_r = residuals(trial)
            gain, hoped = value - trial_r @ trial_r, step @ gradient
            if not hoped > tolerance * value + 1e-22:
                if gain > 0:
                    point, value = trial, value - gain
                return Minimum(point, float(value), True)
            if gain > 0:
                point, r = trial, trial_r
                damping = max(damping * (0.1 if gain > 0.3 * hoped else 3), 1e-12)
                break
            damping = max(damping * 8, 1e-6)
    return Minimum(point, float(np.nan_to_num(r @ r, nan=np.inf)), False)
