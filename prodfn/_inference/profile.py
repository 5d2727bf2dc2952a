"""How far one function of the parameters can go while a sum of squares stays below a level."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from .._core.arrays import Array
from .._core.minimize import Objective, descend, squares

_TRIALS = 25
_REMEMBERED = 4  # probes, each of which holds arrays as long as the sample
_STIFFNESS = 10.0  # of the pull toward a target, against the squares' own toward their minimum


@dataclass(frozen=True)
class Probe:
    """The squares and the function at a point.

    A coefficient that was profiled out can leave its `value` too, which adds the square of the
    distance over `slack`.
    """

    residuals: Array
    value: float
    slopes: Callable[[], tuple[Array, Array]]  # the residuals' Jacobian, and the value's gradient
    slack: float = 0.0

    def spread(self) -> float:
        """The change in the value that adds one to the squares, were they quadratic."""
        jacobian, gradient = self.slopes()
        curvature = jacobian.T @ jacobian + 1e-8 * np.eye(len(gradient))
        return float(np.sqrt(gradient @ np.linalg.solve(curvature, gradient) + self.slack**2))


def _remembering(probe: Callable[[Array], Probe]) -> Callable[[Array], Probe]:
    """A descent ends at a point just probed, and the next starts there or where the last did."""

    @lru_cache(maxsize=_REMEMBERED)
    def at(key: bytes) -> Probe:
        found = probe(np.frombuffer(key).copy())
        return replace(found, slopes=cache(found.slopes))

    return lambda point: at(np.asarray(point, float).tobytes())


def _pulled(probe: Callable[[Array], Probe], target: float, give: float) -> Objective:
    def system(point: Array) -> tuple[Array, Callable[[], Array]]:
        at = probe(point)

        def jacobian() -> Array:
            slopes, gradient = at.slopes()
            return np.vstack([slopes, gradient / give])

        return np.r_[at.residuals, (at.value - target) / give], jacobian

    return squares(system)


def reach(
    probe: Callable[[Array], Probe], start: Array, box: Array, top: float, limit: float
) -> tuple[Array, float]:
    """The member that takes the value furthest toward `limit`, and that value.

    `start` is a member: its squares are at most `top`. Each trial pulls the value toward a target
    with the other parameters free, and the targets close in on the edge by the secant method.
    """
    probe = _remembering(probe)
    first = probe(start)
    floor, sign = first.residuals @ first.residuals, np.sign(limit - first.value)
    if not (room := top - floor) > 0 or not sign:
        return start, first.value
    whole = abs(limit - first.value)
    spread = min(first.spread(), whole / room**0.5)
    best, slack = (start, first.value), first.slack
    inside, outside, distance = (0.0, 0.0), None, spread * room**0.5  # as (distance, root of rise)
    for _ in range(_TRIALS):
        target = first.value + sign * min(distance, 1.05 * whole)
        pull = _pulled(probe, target, slack or spread / _STIFFNESS)
        point = descend(pull, best[0], box, tolerance=1e-3 * room / max(top, room), steps=30).point
        at = probe(point)
        total = at.residuals @ at.residuals + (
            ((at.value - target) / at.slack) ** 2 if slack else 0
        )
        rise = np.sqrt(max(total - floor, 0) / room) if np.isfinite(total) else 10.0
        if rise <= 1:
            value = target if slack else at.value
            if sign * value > sign * best[1]:
                best, slack = (point, value), at.slack
            if rise > 0.995 or distance >= 1.05 * whole:
                break
            inside = distance, rise
        else:
            outside = min(distance, 1.05 * whole), rise
        if outside is None:
            distance *= min(0.999 / max(rise, 1e-9), 3)
        elif outside[0] - inside[0] < 1e-3 * outside[0]:
            break
        else:
            part = np.clip((0.998 - inside[1]) / (outside[1] - inside[1]), 0.1, 0.998)
            distance = inside[0] + part * (outside[0] - inside[0])
    return best[0], limit if abs(best[1] - first.value) >= whole else best[1]
