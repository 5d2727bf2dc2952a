"""Mapping the points of a box where a smooth statistic stays below a level.

A grid is hopeless beyond a few dimensions. From each local minimum inside the set, a hit-and-run
walk fills its piece and learns its shape. Constrained optimization then pushes each reported
parameter to both of its ends. The walk's random numbers are fixed, so the result is too.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .parallel import progress_bar

_ROUNDS, _STEPS = 4, 100


@dataclass(frozen=True)
class Seed:
    point: Array
    curvature: Array  # (p, p): nearby, the statistic rises by step' curvature step


@dataclass(frozen=True)
class Explored:
    """Members of the set, by rising statistic."""

    points: Array
    values: Array  # the reported parameters at each point
    statistics: Array
    pieces: int


class _Set:
    def __init__(self, statistic: Callable[[Array], float], level: float, box: Array) -> None:
        self._statistic, self.level, self.box = statistic, level, box
        self._rng, self._known = np.random.default_rng(0), dict[bytes, float]()

    def statistic(self, point: Array) -> float:
        if (key := point.tobytes()) not in self._known:
            self._known[key] = self._statistic(point)
        return self._known[key]

    def holds(self, point: Array) -> bool:
        inside = ((point >= self.box[:, 0]) & (point <= self.box[:, 1])).all()
        return bool(inside and self.statistic(point) <= self.level)

    def shape(self, seed: Seed) -> Array:
        """A matrix that maps the unit ball to about the set near a seed."""
        limits = np.diag(4 / np.ptp(self.box, axis=1) ** 2)
        sizes, axes = np.linalg.eigh(np.nan_to_num(seed.curvature) / self.level + limits)
        return axes / np.sqrt(np.maximum(sizes, limits.diagonal().min()))

    def walk(self, point: Array, shape: Array, steps: int) -> list[Array]:
        """Each step draws from a random chord, and shortens the chord until it hits the set."""
        path = []
        for _ in range(steps):
            direction = self._rng.standard_normal(len(point))
            direction = shape @ direction / np.linalg.norm(direction)
            low = -2.5 * self._rng.random()
            high = low + 2.5
            for _ in range(25):
                length = self._rng.uniform(low, high)
                if self.holds(point + length * direction):
                    point = point + length * direction
                    path.append(point)
                    break
                low, high = (length, high) if length < 0 else (low, length)
        return path

    def joins(self, point: Array, piece: Array, shape: Array) -> bool:
        """Whether a straight path within the set leads to one of the piece's nearest points."""
        distances = np.linalg.norm(np.linalg.solve(shape, (piece - point).T), axis=0)
        return any(
            all(self.holds(point + part * (other - point)) for part in np.arange(1, 12) / 12)
            for other in piece[np.argsort(distances)[:5]]
        )

    def bridge(self, end: Array, piece: Array, shape: Array) -> list[Array]:
        """Members between a piece and an end far from it, so that a plot shows no false gap."""
        from scipy.optimize import minimize

        offsets = np.linalg.solve(shape, (piece - end).T).T
        way = offsets[np.linalg.norm(offsets, axis=1).argmin()]
        across = shape @ np.linalg.svd(way[None])[2][1:].T
        found = []
        for part in np.linspace(0, 1, min(int(np.linalg.norm(way) / 0.3), 6) + 2)[1:-1]:

            def at(step: Array, part: float = part) -> Array:
                return np.clip(end + part * shape @ way + across @ step, *self.box.T)

            step = np.zeros(len(end) - 1)
            if len(step) and not self.holds(at(step)):  # the set curves
                options = {"maxiter": 4, "eps": 1e-5}
                step = minimize(
                    lambda s: self.statistic(at(s)) / self.level, step, options=options
                ).x
            if self.holds(at(step)):
                found += [at(step), *self.walk(at(step), shape / 4, 3)]
        return found

    def push(self, goal: Callable[[Array], float], start: Array, shape: Array) -> Array:
        """A member near the local maximum of `goal` over the set."""
        from scipy.optimize import minimize

        def at(step: Array) -> Array:
            return np.clip(start + shape @ step, *self.box.T)

        def room(step: Array) -> float:
            return float(np.nan_to_num(1 - self.statistic(at(step)) / self.level, nan=-1e3))

        base, walls = goal(start), np.vstack([shape, -shape])
        gaps = np.r_[start - self.box[:, 0], self.box[:, 1] - start]
        unit = np.linalg.norm([goal(at(s)) - goal(at(-s)) for s in 0.5 * np.eye(len(start))]) or 1
        constraints = [
            {"type": "ineq", "fun": room},
            {"type": "ineq", "fun": lambda step: gaps + walls @ step, "jac": lambda _: walls},
        ]
        step = minimize(
            lambda step: (base - goal(at(step))) / unit,
            np.zeros(len(start)),
            method="SLSQP",
            constraints=constraints,
            options={"maxiter": 40, "ftol": 1e-4, "eps": 1e-5},
        ).x
        for back in (0, *np.geomspace(1e-5, 0.9, 18)):  # the optimizer ends a little outside
            if self.holds(point := at((1 - back) * step)):
                return point
        return start


def explore(
    statistic: Callable[[Array], float],
    level: float,
    seeds: Sequence[Seed],
    box: Array,
    values: Callable[[Array], Array],
    label: str,
    progress: bool | None,
    push: Callable[[int, int, Array], Array] | None = None,
    filled: bool = True,
) -> Explored:
    """`seeds` are members, at least one. `values` maps a point to the reported parameters.

    `push` leads from a member to the lower (0) or upper (1) end of a numbered parameter, where
    exact derivatives allow a faster way. A set that is not `filled` gets only those ends.
    """
    region, count = _Set(statistic, level, box), len(values(seeds[0].point))
    pieces: list[tuple[Array, Array]] = []  # each one's points and shape
    with progress_bar(0, label, progress) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the optimizer's, about its own steps
        for seed in seeds:
            if any(region.joins(seed.point, *piece) for piece in pieces):
                continue
            bar.total += _ROUNDS * filled + 2 * count
            points, first = [seed.point], region.shape(seed)
            shape = first
            for _ in range(_ROUNDS * filled):
                points += region.walk(points[-1], shape, _STEPS)
                left = np.array(points) - np.mean(points, axis=0)
                spread = left.T @ left * (len(box) + 2) / len(left)
                sizes, axes = np.linalg.eigh(spread + 0.05 * first @ first.T)
                shape = axes * np.sqrt(np.maximum(sizes, 1e-12 * sizes.max()))
                bar.update()
            reported = [*map(values, points)]
            for side, number in itertools.product((1, 0), range(count)):

                def goal(point: Array, side: int = side, number: int = number) -> float:
                    return float((2 * side - 1) * values(point)[number])

                for _ in range(3):  # again if a walk from the end gets further
                    furthest = points[np.argmax([(2 * side - 1) * x[number] for x in reported])]
                    if push is None:
                        end = region.push(goal, furthest, shape)
                    else:
                        end = push(number, side, furthest if filled else seed.point)
                    points += region.bridge(end, np.array(points), shape) if filled else []
                    points += [end, *region.walk(end, shape / 4, 3 * filled)]
                    reported += map(values, points[len(reported) :])
                    if not filled or max(map(goal, points[-4:])) <= goal(end):
                        break
                bar.update()
            pieces.append((np.array(points), shape))
            pieces = _merged(region, pieces)
    members = np.vstack([piece for piece, _ in pieces])
    statistics = np.array([region.statistic(point) for point in members])
    order = np.argsort(statistics, kind="stable")
    table = np.array([values(point) for point in members[order]])
    return Explored(members[order], table, statistics[order], len(pieces))


def _merged(region: _Set, pieces: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """The last piece joined with those that its points reach."""
    (points, shape), apart = pieces[-1], []
    for other, other_shape in pieces[:-1]:
        a, b = (np.linalg.solve(other_shape, x.T).T for x in (points, other))
        nearest = ((a**2).sum(axis=1)[:, None] - 2 * a @ b.T + (b**2).sum(axis=1)).min(axis=1)
        if any(region.joins(point, other, other_shape) for point in points[nearest.argsort()[:5]]):
            points = np.vstack([other, points])
        else:
            apart.append((other, other_shape))
    return [*apart, (points, shape)]
