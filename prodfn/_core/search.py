"""Minimizing a sum of squares from many fixed starts at once.

The problems are tiny and the starts or bootstrap draws many, so they all take each step together.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .arrays import Array, Ints, Mask, transposed
from .minimize import Minimum

# Points (B, k) to residuals (B, q) and their derivatives (B, k, q). Both are of order one.
Residuals = Callable[[Array], tuple[Array, Array]]
# The same where each start has a problem of its own, told also which start each point is from.
Several = Callable[[Array, Ints], tuple[Array, Array]]

ZERO = 1e-20  # a sum of squares below this is a root
_SAME_POINT = 1e-2  # for points that have not been polished


def lattice(count: int, dimension: int) -> Array:
    """Points spread evenly over the unit cube: an additive recurrence with irrational steps."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimension + 1))) % 1


def minima(residuals: Residuals, starts: Array, *, merge: bool = False) -> list[Minimum]:
    """The distinct points that the starts lead to, lowest first. Never empty.

    Roots are all equally low, so among them the one nearest the origin comes first. `merge`
    spares costly residuals: of starts whose paths have met, only the lowest goes on.
    """

    def one_problem(points: Array, _: Ints) -> tuple[Array, Array]:
        return residuals(points)

    points, values, settled = batched_levenberg_marquardt(one_problem, starts, merge=merge)
    order = np.argsort(values, kind="stable")
    order = order[settled[order] | (order == order[0])]  # the lowest stays even if it still moves
    distinct = _distinct(points, order, np.where(values < ZERO, 1e-5, _SAME_POINT))
    points = points[distinct]
    values = values[distinct]
    converged = values < ZERO
    rest = ~converged
    points[rest], values[rest], converged[rest] = polish(one_problem, points[rest], values[rest])
    distinct = _distinct(points, np.argsort(values, kind="stable"), 1e-5)
    # A root's value is rounding error, which changes with the order and the units of the data.
    heights = np.where(values < ZERO, 0.0, values)
    distinct.sort(key=lambda i: (heights[i], points[i] @ points[i]))
    return [Minimum(points[i], float(values[i]), bool(converged[i])) for i in distinct]


def _distinct(points: Array, order: Ints, tolerance: Array | float) -> list[int]:
    """Those in `order` that are not within their tolerance of one kept before them."""
    kept = []
    left = order
    while len(left):
        kept.append(int(left[0]))
        near = abs(points - points[left[0]]).max(axis=1) < tolerance
        left = left[1:][~near[left[1:]]]
    return kept


def batched_levenberg_marquardt(
    residuals: Several, starts: Array, steps: int = 80, *, merge: bool = False
) -> tuple[Array, Array, Mask]:
    """Levenberg-Marquardt on all starts in step: points, values, and which came to rest.

    With residuals r and their Jacobian J, a step is -(J J' + ridge I)^-1 J r. A fit's search for
    roots and its batched bootstrap draws both take their steps here.
    """
    points = starts.copy()
    settled = np.zeros(len(starts), dtype=bool)
    r, jacobian = residuals(points, np.arange(len(points)))
    values = np.fmin((r**2).sum(axis=1), np.inf)  # which turns NaN into infinity
    # These, like `r` and `jacobian` from here on, hold only the starts that still move.
    active = np.flatnonzero(values < np.inf)
    at = points[active]
    value = values[active]
    r = r[active]
    jacobian = jacobian[active]
    damping = np.full(len(active), 1e-3)
    identity = np.eye(points.shape[1])
    for _ in range(steps):
        if not len(active):
            break
        normal = jacobian @ transposed(jacobian)
        # Damping in proportion to the residual vanishes at a root, where Newton's step is best.
        ridge = damping * np.sqrt(value) + 1e-14 * (1 + normal.max(axis=(1, 2)))
        step = _solve(normal + ridge[:, None, None] * identity, jacobian @ r[..., None])
        trial = at - step
        trial_r, trial_jacobian = residuals(trial, active)
        trial_value = (trial_r**2).sum(axis=1)
        gain = value - trial_value
        better = gain > 0
        np.copyto(at, trial, where=better[:, None])
        np.copyto(value, trial_value, where=better)
        np.copyto(r, trial_r, where=better[:, None])
        np.copyto(jacobian, trial_jacobian, where=better[:, None, None])
        damping *= np.where(better, 0.3, 8.0)
        done = (abs(gain) < 1e-7 * value) | (value < ZERO * 1e-6) | (abs(step).max(axis=1) < 1e-11)
        if merge or np.count_nonzero(done):
            points[active] = at
            values[active] = value
            settled[active] = done
            if merge:
                done |= _behind_another(points, values, active)
            state = (x[~done] for x in (active, at, value, r, jacobian, damping))
            active, at, value, r, jacobian, damping = state
    points[active] = at
    values[active] = value
    return points, values, settled


def _behind_another(points: Array, values: Array, active: Ints) -> Mask:
    """Which of the active points have a lower one beside them."""
    near = abs(points[active, None] - points).max(axis=2) < _SAME_POINT
    return (near & (values < values[active, None])).any(axis=1)


def _solve(a: Array, b: Array) -> Array:
    """(B, k), from (B, k, k) and (B, k, 1)."""
    return (b / a if a.shape[1] == 1 else np.linalg.solve(a, b))[..., 0]


def polish(residuals: Several, rough: Array, values: Array) -> tuple[Array, Array, Mask]:
    """Newton's method on the gradient, since Gauss-Newton is slow where residuals remain.

    It gives the points, their values, and which converged. A point that does not reach a strict
    minimum stays where it was.
    """
    points = rough.copy()
    values = values.copy()
    converged = np.zeros(len(rough), dtype=bool)
    width = 1e-6
    k = rough.shape[1]
    active = np.arange(len(rough))
    offsets = np.vstack([np.zeros(k), width * np.eye(k)])
    for _ in range(25):
        if not len(active):
            break
        # The Hessian is the difference of exact gradients, at each point and at k beside it.
        near = (points[active, None] + offsets).reshape(-1, k)
        r, jacobian = residuals(near, active.repeat(k + 1))
        gradients = (jacobian @ r[..., None]).reshape(-1, k + 1, k)
        value = (r[:: k + 1] ** 2).sum(axis=1)
        hessian = (gradients[:, 1:] - gradients[:, :1]) / width
        hessian = (hessian + transposed(hessian)) / 2
        good = (value <= values[active] * 1.001) & np.isfinite(hessian).all(axis=(1, 2))
        good[good] = np.linalg.eigvalsh(hessian[good])[:, 0] > 0
        step = _solve(hessian[good], gradients[good, 0, :, None])
        active = active[good]
        done = abs(step).max(axis=1) < 1e-9
        points[active] -= step
        values[active[done]] = value[good][done]
        converged[active[done]] = True
        active = active[~done]
    return np.where(converged[:, None], points, rough), values, converged
