"""How far one function of the parameters can go while a sum of squares stays below a level."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.minimize import Objective, damping_scale, levenberg_marquardt, squares

_STEPS = 200
_IDLE_STEPS = 30  # with no better member, before the search goes back and takes shorter ones
_NEAR = 5e-6  # to a limit, which the box may keep a little out of reach
_TO_A_WALL = 0.8  # of the way in one step: a cusp there could hide a better end just before it
_TARGETS = 25
_REMEMBERED = 4  # probes, each of which holds arrays as long as the sample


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

    @property
    def total(self) -> float:
        return float(self.residuals @ self.residuals)

    def spread(self) -> float:
        """The change in the value that adds one to the squares, were they quadratic."""
        jacobian, gradient = self.slopes()
        curvature = jacobian.T @ jacobian + 1e-8 * np.eye(len(gradient))
        return float(np.sqrt(gradient @ np.linalg.solve(curvature, gradient) + self.slack**2))


@dataclass(frozen=True)
class _QuadraticModel:
    """Near a point, the squares rise by 2 slope'step + step' curvature step."""

    slope: Array
    curvature: Array
    gradient: Array  # of the value

    def rise(self, step: Array) -> float:
        return float(step @ (2 * self.slope + self.curvature @ step))

    def step(self, walls: Array, room: float, most: float, damping: float) -> tuple[Array, float]:
        """The step within `walls` (p, 2) that adds most to the value, and the value's price.

        It adds at most `room` to the squares and `most` to the value. The price is in squares.
        """
        scale = damping_scale(self.curvature)
        curvature = self.curvature + np.diag(damping * scale)
        low, high = walls.T
        step = np.zeros(len(low))
        free = (low < 0) & (high > 0)
        for _ in range(3 * len(low)):  # each round holds one coordinate at a wall, or frees one
            # On the free coordinates, step = curvature^-1 (price gradient / 2 - slope). That is the
            # step to the lowest squares, and then `price` times a way along which the value rises.
            step[free] = 0
            sides = np.column_stack([-self.slope - curvature @ step, self.gradient / 2])[free]
            step[free], way = np.linalg.solve(curvature[free][:, free], sides).T
            rate = max(float(self.gradient[free] @ way), 1e-100)
            left = max(room - float(step @ (2 * self.slope + curvature @ step)), 0.0)
            price = min(
                (2 * left / rate) ** 0.5, max(most - float(self.gradient @ step), 0.0) / rate
            )
            step[free] += price * way
            # Hold the coordinate that is furthest beyond its wall. If none is, free the one that
            # pulls away from its wall the most.
            inside = step.clip(low, high)
            pull = price * self.gradient / 2 - self.slope - curvature @ step
            wrong = abs(step - inside) * scale**0.5
            if not wrong.any():
                pulls_away = ~free & np.where(pull > 0, step < high, step > low)
                wrong = np.where(pulls_away, abs(pull), 0) / scale**0.5
            step = inside
            if not wrong.any():
                break
            free[wrong.argmax()] ^= True
        return step, price


def reach(
    probe: Callable[[Array], Probe],
    start: Array,
    box: Array,
    top: float,
    limit: float,
    tolerance: float = 1e-3,
) -> tuple[Array, float]:
    """The member that takes the value furthest toward `limit`, and that value.

    `start` is a member: its squares are at most `top`. Each step goes to where the end would be
    were the residuals and the value linear, and is damped until it gains at that end's price.
    The search stops once what is left to gain is worth less than `tolerance` in squares.
    """
    probe = _remembering(probe)
    at = probe(start)
    if at.slack:
        return _reach_by_targets(probe, start, box, top, limit)
    sign = np.sign(limit - at.value)
    point = start
    best = start
    furthest = at.value
    damping = 1e-6
    least = 1e-12
    idle = 0
    for _ in range(_STEPS if at.total <= top else 0):
        if sign * (limit - furthest) <= 2 * _NEAR:
            return best, limit
        if idle == _IDLE_STEPS:
            point = best
            at = probe(best)
            idle = 0
            damping = least = max(100 * least, 1e-2)
        jacobian, gradient = at.slopes()
        model = _QuadraticModel(at.residuals @ jacobian, jacobian.T @ jacobian, sign * gradient)
        room = top - tolerance / 2 - at.total
        most = sign * (limit - at.value) - _NEAR
        walls = (box - point[:, None]) * np.where(gradient == 0, _TO_A_WALL, 1)[:, None]
        step, price = model.step(walls, room, most, damping)
        left = sign * (at.value + gradient @ step - furthest)
        short = sign * gradient @ step < most - _NEAR / 2  # so the squares set the price
        at_edge = short and price > 0 and at.total <= top + 10 * tolerance
        if not np.isfinite(left) or (at_edge and price * left < tolerance):
            break
        found = probe(trial := np.clip(point + step, *box.T))
        idle += 1
        if found.total <= top and (beyond := sign * (found.value - furthest)) > 0:
            best = trial
            furthest = found.value
            if not price * beyond < tolerance:
                idle = 0
        hoped = float(price * model.gradient @ step) - model.rise(step)
        gain = price * sign * (found.value - at.value) - (found.total - at.total)
        if gain > 0:
            point = trial
            at = found
        damping = _next_damping(damping, gain, hoped, least)
    return best, furthest


def _next_damping(damping: float, gain: float, hoped: float, least: float) -> float:
    """Less after a step that gained over half of what was hoped, and more below a quarter."""
    if gain > 0.25 * hoped:
        return max(damping * (0.2 if gain > 0.5 * hoped else 1), least)
    return max(damping * (4 if gain > 0 else 8), 1e-4)


def _remembering(probe: Callable[[Array], Probe]) -> Callable[[Array], Probe]:
    """A descent ends at a point just probed, and the next starts there or where the last did."""

    @lru_cache(maxsize=_REMEMBERED)
    def at(key: bytes) -> Probe:
        found = probe(np.frombuffer(key).copy())
        return replace(found, slopes=cache(found.slopes))

    return lambda point: at(np.asarray(point, float).tobytes())


def _pulled(probe: Callable[[Array], Probe], target: float, give: float) -> Objective:
    """The squares, and that of the value's distance from `target` over `give`."""

    def system(point: Array) -> tuple[Array, Callable[[], Array]]:
        at = probe(point)

        def jacobian() -> Array:
            of_residuals, gradient = at.slopes()
            return np.vstack([of_residuals, gradient / give])

        return np.r_[at.residuals, (at.value - target) / give], jacobian

    return squares(system)


class _Target(NamedTuple):
    distance: float  # from the value at the start
    rise: float  # the root of the share of the room that the squares use up: one at the edge


def _reach_by_targets(
    probe: Callable[[Array], Probe], start: Array, box: Array, top: float, limit: float
) -> tuple[Array, float]:
    """For a coefficient with slack. It can have poles, which short steps would stop before.

    Each trial pulls the value toward a target with the other parameters free, and the targets
    close in on the edge by the secant method.
    """
    first = probe(start)
    floor = first.total
    sign = np.sign(limit - first.value)
    room = top - floor
    if not room > 0 or not sign:
        return start, first.value
    whole = abs(limit - first.value)
    spread = min(first.spread(), whole / room**0.5)
    best = start
    furthest = first.value
    slack = first.slack
    # The latest targets on either side of the edge. The squares' rise is about quadratic in the
    # distance, so its root is about linear.
    inside = _Target(0.0, 0.0)
    outside = None
    distance = spread * room**0.5
    for _ in range(_TARGETS):
        target = first.value + sign * min(distance, 1.05 * whole)
        pull = _pulled(probe, target, slack)
        point = levenberg_marquardt(
            pull, best, box, tolerance=1e-3 * room / max(top, room), steps=30
        ).point
        at = probe(point)
        total = at.total + ((at.value - target) / at.slack) ** 2
        rise = np.sqrt(max(total - floor, 0) / room) if np.isfinite(total) else 10.0
        if rise <= 1:
            if sign * target > sign * furthest:
                best = point
                furthest = target
                slack = at.slack
            if rise > 0.995 or distance >= 1.05 * whole:
                break
            inside = _Target(distance, rise)
        else:
            outside = _Target(min(distance, 1.05 * whole), rise)
        if outside is None:
            distance *= min(0.999 / max(rise, 1e-9), 3)
        elif outside.distance - inside.distance < 1e-3 * outside.distance:
            break
        else:
            part = np.clip((0.998 - inside.rise) / (outside.rise - inside.rise), 0.1, 0.998)
            distance = inside.distance + part * (outside.distance - inside.distance)
    return best, limit if abs(furthest - first.value) >= whole else furthest
