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
from .._core.minimize import System, levenberg_marquardt, squares
from .parallel import progress_bar

_ROUNDS = 4
_STEPS = 100
_CLEAR = 1e-4  # of the box: a point further from its walls is clear of them
_RIVAL = 0.25  # of a projection's width: a distant point so near its end is a second start


@dataclass(frozen=True)
class Seed:
    point: Array
    curvature: Array  # (p, p): nearby, the statistic rises by step' curvature step


@dataclass(frozen=True)
class Guide:
    """The faster ways that exact derivatives allow, if the statistic is a sum of squares."""

    system: System
    # From a member to the lower (0) or upper (1) end of a numbered parameter.
    push: Callable[[int, int, Array], Array]


@dataclass(frozen=True)
class Explored:
    """Members of the set, by rising statistic."""

    points: Array
    values: Array  # the reported parameters at each point
    statistics: Array
    pieces: int


class _Set:
    """The points of the box (p, 2) whose statistic is at most `level`."""

    def __init__(self, statistic: Callable[[Array], float], level: float, box: Array) -> None:
        self._statistic = statistic
        self.level = level
        self.box = box
        self._rng = np.random.default_rng(0)
        self._known = dict[bytes, float]()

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

    def walk(self, point: Array, shape: Array, steps: int, tries: int = 25) -> list[Array]:
        """Each step draws from a random chord, and shortens the chord until it hits the set."""
        path = []
        for _ in range(steps):
            direction = self._rng.standard_normal(len(point))
            direction = shape @ direction / np.linalg.norm(direction)
            low = -2.5 * self._rng.random()
            high = low + 2.5
            for _ in range(tries):
                length = self._rng.uniform(low, high)
                if self.holds(point + length * direction):
                    point = point + length * direction
                    path.append(point)
                    break
                if length < 0:
                    low = length
                else:
                    high = length
        return path

    def joins(self, point: Array, piece: Array, shape: Array) -> bool:
        """Whether a straight path within the set leads to one of the piece's nearest points."""
        distances = np.linalg.norm(np.linalg.solve(shape, (piece - point).T), axis=0)
        return any(
            all(self.holds(point + part * (other - point)) for part in np.arange(1, 12) / 12)
            for other in piece[np.argsort(distances)[:5]]
        )

    def bridge(self, end: Array, piece: Array, shape: Array, guide: Guide | None) -> list[Array]:
        """Members between a piece and an end far from it, so that a plot shows no false gap."""
        offsets = np.linalg.solve(shape, (piece - end).T).T
        way = offsets[np.linalg.norm(offsets, axis=1).argmin()]
        across = shape @ np.linalg.svd(way[None])[2][1:].T
        found = []
        for part in np.linspace(0, 1, min(int(np.linalg.norm(way) / 0.3), 6) + 2)[1:-1]:
            start = end + part * shape @ way
            point = np.clip(start, *self.box.T)
            if len(end) > 1 and not self.holds(point):  # the set curves
                point = self._aside(start, across, guide)
            if self.holds(point):
                found += [point, *self.walk(point, shape / 4, 3)]
        return found

    def _aside(self, start: Array, across: Array, guide: Guide | None) -> Array:
        """A few steps toward a lower statistic, along the columns of `across`."""

        def at(step: Array) -> Array:
            return np.clip(start + across @ step, *self.box.T)

        step = np.zeros(across.shape[1])
        if guide is None:
            from scipy.optimize import minimize

            options = {"maxiter": 4, "eps": 1e-5}
            return at(
                minimize(lambda s: self.statistic(at(s)) / self.level, step, options=options).x
            )

        # Without a pull to the start, the steps would slide far along a valley.
        pull = 0.2 * self.level**0.5 * np.eye(len(step))

        def system(step: Array) -> tuple[Array, Callable[[], Array]]:
            point = at(step)
            residuals, jacobian = guide.system(point)
            unclipped = point == start + across @ step
            moving = np.where(unclipped[:, None], across, 0.0)
            return np.r_[residuals, pull @ step], lambda: np.vstack([jacobian() @ moving, pull])

        return at(levenberg_marquardt(squares(system), step, tolerance=0.01, steps=10).point)

    def push(self, goal: Callable[[Array], float], start: Array, shape: Array) -> Array:
        """A member near the local maximum of `goal` over the set."""
        from scipy.optimize import minimize

        def at(step: Array) -> Array:
            return np.clip(start + shape @ step, *self.box.T)

        def room(step: Array) -> float:
            return float(np.nan_to_num(1 - self.statistic(at(step)) / self.level, nan=-1e3))

        base = goal(start)
        walls = np.vstack([shape, -shape])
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


class _Piece:
    """A connected part of the set, whose `points` grow in place. The first is its seed."""

    def __init__(
        self,
        region: _Set,
        points: list[Array],
        shape: Array,
        values: Callable[[Array], Array],
        guide: Guide | None,
        filled: bool,
    ) -> None:
        self._region = region
        self._points = points
        self._shape = shape
        self._values = values
        self._guide = guide
        self._filled = filled
        self._reported = list[Array]()

    def heights(self, number: int, side: int) -> Array:
        """How far each point is toward the lower (0) or upper (1) end of a parameter."""
        self._reported += map(self._values, self._points[len(self._reported) :])
        return (2 * side - 1) * np.array([x[number] for x in self._reported])

    def extend(self, number: int, side: int) -> float:
        """Add that end and the way to it, and give its height."""
        region = self._region
        points = self._points
        shape = self._shape
        guide = self._guide

        def goal(point: Array) -> float:
            return float((2 * side - 1) * self._values(point)[number])

        if guide and not self._filled:
            points.append(guide.push(number, side, points[0]))
        pushes = 3 if self._filled else 0
        for _ in range(pushes):  # again if a walk from the end gets further
            start = points[self.heights(number, side).argmax()]
            end = guide.push(number, side, start) if guide else region.push(goal, start, shape)
            self._add(end)
            if max(map(goal, points[-4:])) <= goal(end):
                break
        return float(self.heights(number, side).max())

    def revisit(self, number: int, side: int, reached: float) -> None:
        """Look beyond an end, which may be a local one.

        It starts again from any later point beyond the end, from a distant point, and if the end
        lies on a wall from a point that does not.
        """
        assert self._guide is not None
        heights = self.heights(number, side)
        width = np.ptp(heights)
        if heights.max() > reached + 1e-4 * width:
            reached = self.extend(number, side)
            heights = self.heights(number, side)
        points = np.array(self._points)
        low, high = self._region.box.T
        offsets = (points - points[heights.argmax()]) / (np.ptp(points, axis=0) + 1e-300)
        distances = np.linalg.norm(offsets, axis=1)
        distant = distances >= distances.max() / 3
        clear = (np.minimum(points - low, high - points) > _CLEAR * (high - low)).all(axis=1)
        starts = [distant] if clear[heights.argmax()] else [distant, clear]
        for rival in sorted({np.where(one, heights, -np.inf).argmax() for one in starts}):
            if heights[rival] > reached - _RIVAL * width:
                end = self._guide.push(number, side, points[rival])
                if (2 * side - 1) * self._values(end)[number] > reached + 1e-4 * width:
                    self._add(end)

    def _add(self, end: Array) -> None:
        self._points += self._region.bridge(end, np.array(self._points), self._shape, self._guide)
        tries = 3 if self._guide else 25  # from an exact end, later ones would only repeat it
        self._points += [end, *self._region.walk(end, self._shape / 4, 3, tries)]


def explore(
    statistic: Callable[[Array], float],
    level: float,
    seeds: Sequence[Seed],
    box: Array,
    values: Callable[[Array], Array],
    label: str,
    progress: bool | None,
    guide: Guide | None = None,
    filled: bool = True,
) -> Explored:
    """`seeds` are members, at least one. `values` maps a point to the reported parameters.

    A set that is not `filled` gets only the ends that its `guide` leads to.
    """
    region = _Set(statistic, level, box)
    count = len(values(seeds[0].point))
    rounds = _ROUNDS if filled else 0
    pieces: list[tuple[Array, Array]] = []  # each one's points and shape
    with progress_bar(0, label, progress) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the optimizer's, about its own steps
        for seed in seeds:
            if any(region.joins(seed.point, *piece) for piece in pieces):
                continue
            bar.total += rounds + 2 * count
            points = [seed.point]
            first = region.shape(seed)
            shape = first
            for _ in range(rounds):
                points += region.walk(points[-1], shape, _STEPS)
                shape = _learned_shape(points, first)
                bar.update()
            piece = _Piece(region, points, shape, values, guide, filled)
            ends = {}
            for side, number in itertools.product((1, 0), range(count)):
                ends[number, side] = piece.extend(number, side)
                bar.update()
            if guide and filled:
                for (number, side), reached in ends.items():
                    piece.revisit(number, side, reached)
            pieces.append((np.array(points), shape))
            pieces = _merged(region, pieces)
    members = np.vstack([piece for piece, _ in pieces])
    statistics = np.array([region.statistic(point) for point in members])
    order = np.argsort(statistics, kind="stable")
    table = np.array([values(point) for point in members[order]])
    return Explored(members[order], table, statistics[order], len(pieces))


def _learned_shape(points: list[Array], first: Array) -> Array:
    """The shape of the ellipsoid that these points fill, with a little of the `first` guess.

    Points spread evenly over a unit ball in p dimensions have the covariance I / (p + 2).
    """
    deviations = np.array(points) - np.mean(points, axis=0)
    spread = deviations.T @ deviations * (len(first) + 2) / len(deviations)
    sizes, axes = np.linalg.eigh(spread + 0.05 * first @ first.T)
    return axes * np.sqrt(np.maximum(sizes, 1e-12 * sizes.max()))


def _merged(region: _Set, pieces: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    """The last piece joined with those that its points reach."""
    points, shape = pieces[-1]
    apart = []
    for other, other_shape in pieces[:-1]:
        a = np.linalg.solve(other_shape, points.T).T
        b = np.linalg.solve(other_shape, other.T).T
        # |a - b|^2, from each point to the nearest of the other piece
        nearest = ((a**2).sum(axis=1)[:, None] - 2 * a @ b.T + (b**2).sum(axis=1)).min(axis=1)
        if any(region.joins(point, other, other_shape) for point in points[nearest.argsort()[:5]]):
            points = np.vstack([other, points])
        else:
            apart.append((other, other_shape))
    return [*apart, (points, shape)]
