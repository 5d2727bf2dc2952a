"""Searches off the grid, for a set that is known only through a test of membership."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array

_HALVINGS = 6  # of the grid's step
_MOST_TRIALS = 150  # of one search, for each free parameter


def directions(dimension: int, first: int, count: int) -> Array:
    """(count, dimension): part of a fixed sequence of unit vectors that is spread evenly."""
    from scipy.special import ndtri

    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (dimension + 1))
    index = np.arange(first + 1, first + count + 1)[:, None]
    normal = ndtri((0.5 + index / root ** np.arange(1, dimension + 1)) % 1)
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def farthest(
    accepts: Callable[[Array], bool],
    allowed: Callable[[Array], Array],
    start: Array,
    aim: Array,
    moves: Array,
) -> Array:
    """From the member `start`, a member with `aim` @ point as large as can be found.

    Each trial goes a little forward and mostly sideways, which follows a slanted edge to its tip.
    `allowed` brings a point into the range of the search, or gives NaN.
    """
    slope = moves @ aim
    dimension = len(moves)
    if not (length := np.linalg.norm(slope)) > 1e-12:
        return start
    forward = slope / length
    point = start
    radius = 1.0
    trials = rounds = 0

    def advance(move: Array) -> bool:
        nonlocal point, trials
        trial = allowed(point + move)
        if not (trial - point) @ aim > 1e-3 * radius * length:
            return False
        trials += 1
        if found := accepts(trial):
            point = trial
        return found

    anchor = start
    budget = _MOST_TRIALS * dimension
    while radius >= 2.0**-_HALVINGS and trials < budget:
        side = directions(dimension, 2 * dimension * rounds, 2 * (dimension - 1))
        side -= np.outer(side @ forward, forward)
        side /= np.linalg.norm(side, axis=1, keepdims=True).clip(1e-9)
        lean = np.where(np.arange(len(side)) % 2, 0.4, 0.1)[:, None] * forward
        options = [forward, *np.stack([lean + side, lean - side], axis=1).reshape(-1, dimension)]
        rounds = rounds + 1
        before = point
        if any(advance(radius * option @ moves) for option in options):
            # Two successive moves zigzag along an edge, and their sum points along it.
            move = point - anchor
            anchor = before
            while trials < budget and advance(move):
                move = 2 * move
        else:
            radius = radius / 2
            anchor = point
    return point


def lowest(
    value: Callable[[Array], float], allowed: Callable[[Array], Array], start: Array, moves: Array
) -> tuple[float, Array]:
    """A local minimum of a rough function that is not negative. It stops at a zero."""
    best = value(start)
    point = start
    radius = 0.5
    dimension = len(moves)
    trials = rounds = 0
    while dimension and best > 0 and radius >= 2.0**-_HALVINGS:
        if trials >= _MOST_TRIALS * dimension:
            break
        options = directions(dimension, 3 * dimension * rounds, 3 * dimension) @ moves
        rounds = rounds + 1
        before = best
        for move in radius * np.concatenate([options, -options]):
            while best > 0 and np.isfinite(trial := allowed(point + move)).all():
                trials += 1
                if not (found := value(trial)) < best:
                    break
                best = found
                point = trial
                move = 2 * move
        if best > 0.95 * before:
            radius /= 2
    return best, point
