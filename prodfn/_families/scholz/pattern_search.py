"""Pattern searches off the grid. They use no derivatives, since the criterion has steps.

Both try a few directions at a radius, and halve the radius when none helps. In both, `moves` (d, p)
has one step of the grid in each free direction, and `project` brings a point into the range of the
search, or gives NaN.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array

_SMALLEST_RADIUS = 1 / 64  # in steps of the grid
_MOST_TRIALS = 150  # of one search, for each free parameter
_LEAST_ADVANCE = 1e-3  # of a full step forward, for a trial to be worth a test
_SLOW_PROGRESS = 0.95  # a round that leaves more of the objective than this halves the radius


def farthest_member(
    accepts: Callable[[Array], bool],
    project: Callable[[Array], Array],
    start: Array,
    weights: Array,
    moves: Array,
) -> Array:
    """Maximize weights'point over the points that the set `accepts`, from its member `start`."""
    gradient = moves @ weights
    gain = np.linalg.norm(gradient)  # from a full step forward
    if not gain > 1e-12:
        return start
    forward = gradient / gain
    point = start
    radius = 1.0
    trials = 0
    most_trials = _MOST_TRIALS * len(moves)

    def advance(move: Array) -> bool:
        """Make the move, if it leads forward to a member."""
        nonlocal point, trials
        trial = project(point + move)
        if not (trial - point) @ weights > _LEAST_ADVANCE * radius * gain:
            return False
        trials += 1
        if not accepts(trial):
            return False
        point = trial
        return True

    anchor = start  # the point before the last successful round
    rounds = 0
    while radius >= _SMALLEST_RADIUS and trials < most_trials:
        directions = _slanted_directions(forward, rounds)
        rounds += 1
        before = point
        if any(advance(radius * direction @ moves) for direction in directions):
            # Two successive moves zigzag along an edge, and their sum points along it.
            pattern = point - anchor
            anchor = before
            while trials < most_trials and advance(pattern):
                pattern = 2 * pattern
        else:
            radius /= 2
            anchor = point
    return point


def local_minimum(
    objective: Callable[[Array], float],
    project: Callable[[Array], Array],
    start: Array,
    moves: Array,
) -> tuple[float, Array]:
    """The value and the place of a local minimum of a function that is not negative.

    The search stops at a zero.
    """
    dimension = len(moves)
    point = start
    least = objective(start)
    radius = 0.5
    trials = 0
    rounds = 0
    while least > 0 and radius >= _SMALLEST_RADIUS and trials < _MOST_TRIALS * dimension:
        count = 3 * dimension
        steps = _spread_directions(dimension, rounds * count, count) @ moves
        rounds += 1
        before = least
        for move in radius * np.concatenate([steps, -steps]):
            while least > 0 and np.isfinite(trial := project(point + move)).all():
                trials += 1
                value = objective(trial)
                if not value < least:
                    break
                least = value
                point = trial
                move = 2 * move
        if least > _SLOW_PROGRESS * before:
            radius /= 2
    return least, point


def _slanted_directions(forward: Array, rounds: int) -> list[Array]:
    """Straight `forward`, and then pairs of directions that go mostly sideways.

    Those follow a slanted edge to its tip. They differ with the number of `rounds` so far.
    """
    dimension = len(forward)
    sideways = _spread_directions(dimension, 2 * dimension * rounds, 2 * (dimension - 1))
    sideways -= np.outer(sideways @ forward, forward)
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True).clip(1e-9)
    directions = [forward]
    for i, side in enumerate(sideways):
        lean = 0.4 if i % 2 else 0.1
        directions += [lean * forward + side, lean * forward - side]
    return directions


def _spread_directions(dimension: int, first: int, count: int) -> Array:
    """(count, dimension): part of a fixed sequence of unit vectors that is spread evenly.

    Point i of a Kronecker sequence has the coordinates (1/2 + i / phi^j) mod 1, where phi solves
    phi^(dimension + 1) = phi + 1. Their normal quantiles, scaled to length one, cover the sphere.
    """
    from scipy.special import ndtri

    phi = 2.0
    for _ in range(30):
        phi = (1 + phi) ** (1 / (dimension + 1))
    i = np.arange(first + 1, first + count + 1)[:, None]
    j = np.arange(1, dimension + 1)
    normal = ndtri((0.5 + i / phi**j) % 1)
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)
