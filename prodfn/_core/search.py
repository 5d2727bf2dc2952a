"""Minimizing a sum of squares from many fixed starts at once.

The problems are tiny and the starts or bootstrap draws many, so they all take each step together.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .arrays import Array, Ints, Mask
from .minimize import Minimum

# Points (B, k) to residuals (B, q) and their derivatives (B, k, q). Both are of order one.
Residuals = Callable[[Array], tuple[Array, Array]]
# The same where each start has a problem of its own, told also which start each point is from.
Several = Callable[[Array, Ints], tuple[Array, Array]]

ZERO = 1e-20  # a sum of squares below this is a root


def lattice(count: int, dimension: int) -> Array:
    """Points spread evenly over the unit cube: an additive recurrence with irrational steps."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimension + 1))) % 1


def minima(residuals: Residuals, starts: Array) -> list[Minimum]:
    """The distinct points that the starts lead to, lowest first. Never empty."""

    def one_problem(points: Array, _: Ints) -> tuple[Array, Array]:
        return residuals(points)

    points, values, settled = descend_all(one_problem, starts)
    order, distinct = np.argsort(values, kind="stable"), list[int]()
    for i in order[settled[order] | (order == order[0])]:
        if not _is_among(points[i], list(points[distinct]), 1e-5 if values[i] < ZERO else 1e-2):
            distinct.append(i)
    points, values = points[distinct], values[distinct]
    converged = values < ZERO
    rest = ~converged
    points[rest], values[rest], converged[rest] = polish(one_problem, points[rest], values[rest])
    found: list[Minimum] = []
    for i in np.argsort(values, kind="stable"):
        if not _is_among(points[i], [other.point for other in found], 1e-5):
            found.append(Minimum(points[i], float(values[i]), bool(converged[i])))
    return found


def _is_among(point: Array, others: list[Array], tolerance: float) -> bool:
    return bool(others) and abs(np.array(others) - point).max(axis=1).min() < tolerance


def descend_all(residuals: Several, starts: Array, steps: int = 80) -> tuple[Array, Array, Mask]:
    """Levenberg-Marquardt on all starts in step: points, values, and which came to rest."""
    points = starts.copy()
    r, slopes = residuals(points, np.arange(len(points)))
    values = np.nan_to_num((r**2).sum(axis=1), nan=np.inf, posinf=np.inf)
    damping = np.full(len(points), 1e-3)
    settled = np.zeros(len(points), dtype=bool)
    active = np.flatnonzero(np.isfinite(values))
    identity = np.eye(points.shape[1])
    for _ in range(steps):
        if not len(active):
            break
        s = slopes[active]
        normal = s @ s.transpose(0, 2, 1)
        # Damping in proportion to the residual vanishes at a root, where Newton's step is best.
        ridge = damping[active] * np.sqrt(values[active]) + 1e-14 * (1 + normal.max(axis=(1, 2)))
        step = np.linalg.solve(normal + ridge[:, None, None] * identity, s @ r[active, :, None])
        trial = points[active] - step[..., 0]
        trial_r, trial_slopes = residuals(trial, active)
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


def polish(residuals: Several, rough: Array, values: Array) -> tuple[Array, Array, Mask]:
    """Newton's method on the gradient, since Gauss-Newton is slow where residuals remain.

    A point that does not reach a strict minimum stays where it was.
    """
    points, values, converged = rough.copy(), values.copy(), np.zeros(len(rough), dtype=bool)
    width, k, active = 1e-6, rough.shape[1], np.arange(len(rough))
    offsets = np.vstack([np.zeros(k), width * np.eye(k)])
    for _ in range(25):
        if not len(active):
            break
        near = (points[active, None] + offsets).reshape(-1, k)
        r, slopes = residuals(near, active.repeat(k + 1))
        gradients = (slopes @ r[..., None]).reshape(-1, k + 1, k)
        value, hessian = (
            (r[:: k + 1] ** 2).sum(axis=1),
            (gradients[:, 1:] - gradients[:, :1]) / width,
        )
        hessian = (hessian + hessian.transpose(0, 2, 1)) / 2
        good = (value <= values[active] * 1.001) & np.isfinite(hessian).all(axis=(1, 2))
        good[good] = np.linalg.eigvalsh(hessian[good])[:, 0] > 0
        step = np.linalg.solve(hessian[good], gradients[good, 0, :, None])[..., 0]
        active, done = active[good], abs(step).max(axis=1) < 1e-9
        points[active] -= step
        values[active[done]], converged[active[done]] = value[good][done], True
        active = active[~done]
    return np.where(converged[:, None], points, rough), values, converged
