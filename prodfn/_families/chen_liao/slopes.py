"""The exact derivatives of a group's equations, in its technologies or in the demand estimates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._core.derivatives import complex_step
from ..._core.minimize import System
from .moments import Moments, Moves, State, stacked

_MOST_CELLS = 2**22


@dataclass(frozen=True)
class Changes:
    """What P moves do to a `State`."""

    moments: list[Array]  # (P, L)
    laws: list[Array]  # by product, (P, m)
    innovations: list[Array]  # by product, (P, n), before effects are taken out


def technology_moves(moments: Moments, point: Array) -> Callable[[slice], Moves]:
    """One for each coordinate of the searched point."""
    layout, count = moments.layout, len(point)
    own = complex_step(lambda at: layout.technologies(at).logs.ravel(), point).T
    own, controls = own.reshape(count, -1, layout.products), complex_step(layout.controls, point).T
    return lambda part: Moves(own[part], np.zeros(0), controls[part], np.zeros(count)[part])


def jacobian(
    moments: Moments,
    state: State,
    moves: Callable[[slice], Moves],
    count: int,
    read: Callable[[Changes], Array],
) -> Array:
    """(q, count), where `read` gives (P, q). The moves go a few at a time, to bound the memory."""
    step = max(_MOST_CELLS // state.productivity.size, 1)
    parts = (moves(slice(first, first + step)) for first in range(0, count, step))
    return np.vstack([read(_changes(moments, state, part)) for part in parts]).T


def _changes(moments: Moments, state: State, moves: Moves) -> Changes:
    """It follows `Moments.state` step by step. Spending on an input moves with its shadow price."""
    outputs, prices = state.technologies.slopes(moments.x, state.lines, moves.own, moves.weights)
    errors, omega = moves.log_shares[:, None, None] - prices[:, : moments.free], -outputs
    if moves.controls.size:
        omega -= np.tensordot(moves.controls, moments.controls.T, 1)
    if moments.market.shock_in_output:
        shock, level = -errors.mean(axis=1), np.exp(-state.share_errors.mean(axis=1))
        errors -= (shock @ level / level.sum() - shock.mean(axis=1))[:, None, None]
        omega -= shock[:, None]
    made = moments.group.made.T
    omega = (omega - (omega * made).sum(axis=2, keepdims=True) / made.sum(axis=1)[:, None]) * made
    found = Changes(list((errors @ moments.share_instruments).swapaxes(0, 1)), [], [])
    for j, one in enumerate(moments.equations):
        z, slopes, lags = one.instruments, state.slopes[j], len(one.lags)
        before, inverse = omega[:, one.lags].take(one.before, axis=2), np.linalg.pinv(slopes)
        innovation = omega[:, j].take(one.now, axis=1) - state.laws[j][:lags] @ before
        # The law is least squares on the moments, and moves with its regressors too.
        turn = before @ (z @ state.moments[moments.free + j]) @ inverse[:lags]
        law = ((target := innovation @ z) + turn) @ inverse.T
        found.moments.append(target - law @ slopes.T)
        found.laws.append(law)
        found.innovations.append(innovation - law @ one.regressors(state.productivity).T)
    return found


def weighted_moments(moments: Moments, updated: bool = False) -> System:
    """The moments as a search takes them, with fixed weights or with those of each point."""

    def system(point: Array) -> tuple[Array, Callable[[], Array]]:
        state = moments.state(point)
        scales = moments.updated_scales(state) if updated else moments.scales

        def read(changes: Changes) -> Array:
            parts = list(changes.moments)
            for j, errors in enumerate(moments.innovations(state) if updated else (), moments.free):
                if errors @ errors >= 0.999 * len(errors) * scales[j] ** 2:  # not at its floor
                    rise = changes.innovations[j - moments.free] @ errors / (errors @ errors)
                    parts[j] = parts[j] - np.outer(rise, state.moments[j])
            return stacked(parts, scales)

        def slopes() -> Array:
            return jacobian(moments, state, technology_moves(moments, point), len(point), read)

        return stacked(state.moments, scales), slopes

    return system
