"""Minimizing a sum of squares from many fixed starts at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Array

# Points (B, k) to residuals (B, q) and their derivatives (B, k, q). Both are of order one.
Residuals = Callable[[Array], tuple[Array, Array]]

ZERO = 1e-20  # a sum of squares below this is a root
_MOST_STEPS = 80


@dataclass(frozen=True)
class Minimum:
    point: Array
    value: float
    converged: bool


def lattice(count: int, dimension: int) -> Array:
    """Points spread evenly over the unit cube: an additive recurrence with irrational steps."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimension + 1))) % 1


def minima(residuals: Residuals, starts: Array) -> list[Minimum]:
    """The distinct points that the starts lead to, lowest first. Never empty."""
    points, values, settled = _descend(residuals, starts)
    order = np.argsort(values, kind="stable")
    found: list[Minimum] = []
    seen: list[Array] = []
    for i in order[settled[order] | (order == order[0])]:
        if _is_among(points[i], seen, 1e-5 if values[i] < ZERO else 1e-2):
            continue
        seen.append(points[i])
        minimum = Minimum(points[i], float(values[i]), True)
        if not minimum.value < ZERO:
            minimum = _polish(residuals, minimum)
        if not _is_among(minimum.point, [other.point for other in found], 1e-5):
            found.append(minimum)
    return sorted(found, key=lambda minimum: minimum.value)


def _is_among(point: Array, others: list[Array], tolerance: float) -> bool:
    return bool(others) and abs(np.array(others) - point).max(axis=1).min() < tolerance


def _descend(residuals: Residuals, starts: Array) -> tuple[Array, Array, Array]:
    """Levenberg-Marquardt on all starts in step: points, values, and which came to rest."""
    points = starts.copy()
    r, slopes = residuals(points)
    values = np.nan_to_num((r**2).sum(axis=1), nan=np.inf, posinf=np.inf)
    damping = np.full(len(points), 1e-3)
    settled = np.zeros(len(points), dtype=bool)
    active = np.flatnonzero(np.isfinite(values))
    identity = np.eye(points.shape[1])
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        s = slopes[active]
        normal = s @ s.transpose(0, 2, 1)
        # Damping in proportion to the residual vanishes at a root, where Newton's step is best.
        ridge = damping[active] * np.sqrt(values[active]) + 1e-14 * (1 + normal.max(axis=(1, 2)))
        step = np.linalg.solve(normal + ridge[:, None, None] * identity, s @ r[active, :, None])
        trial = points[active] - step[..., 0]
        trial_r, trial_slopes = residuals(trial)
        trial_values = (trial_r**2).sum(axis=1)
        gain = values[active] - trial_values
        better = gain > 0
        moved = active[better]
        points[moved], values[moved] = trial[better], trial_values[better]
        r[moved], slopes[moved] = trial_r[better], trial_slopes[better]
        damping[active] *= np.where(better, 0.3, 8.0)
        done = (abs(gain) < 1e-7 * values[active]) | (values[active] < ZERO * 1e-6)
        done |= abs(step).max(axis=(1, 2)) < 1e-11
        settled[active[done]] = True
        active = active[~done]
    return points, values, settled


def _polish(residuals: Residuals, rough: Minimum) -> Minimum:
    """Newton's method on the gradient, since Gauss-Newton is slow where residuals remain."""
    point, width = rough.point, 1e-6
    offsets = np.vstack([np.zeros(len(point)), width * np.eye(len(point))])
    for _ in range(25):
        r, slopes = residuals(point + offsets)
        value, gradients = float(r[0] @ r[0]), (slopes @ r[..., None])[..., 0]
        hessian = (gradients[1:] - gradients[0]) / width
        hessian = (hessian + hessian.T) / 2
        if not value <= rough.value * 1.001 or not np.isfinite(hessian).all():
            break
        if np.linalg.eigvalsh(hessian)[0] <= 0:
            break
        step = np.linalg.solve(hessian, gradients[0])
        point = point - step
        if abs(step).max() < 1e-9:
            return Minimum(point, value, True)
    return Minimum(rough.point, rough.value, False)
