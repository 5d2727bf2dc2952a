"""Two-step GMM on the moments of all three steps of the translog (Grieco, Li and Zhang, 1.3).

The stepwise estimates are the first step. They fix the instruments, among them the revenue
equation's slopes, and give the weights, which allow for clusters.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core.arrays import Array, Ints, group_sums
from ..._core.derivatives import complex_step
from ..._core.linear import full_rank, left_inverse, whitening
from ..._core.minimize import levenberg_marquardt, squares
from ..._diagnostics.check import Test
from ..._diagnostics.errors import DataError
from ..._inference.gmm import Linearization, sandwich
from .inputs import Inputs
from .translog import TranslogEquation
from .translog_steps import TranslogSteps

_CLUSTERS_A_MOMENT = 3
_STEP_OF = (0, 0, 0, 0, 1, 1, 2, 2, 1, 2)  # for each coordinate of a point
_STEP = 1e-6


class JointGMM:
    """A point is that of `TranslogSteps`, and starts with the revenue equation's."""

    def __init__(
        self,
        equation: TranslogEquation,
        steps: TranslogSteps,
        x: Inputs,
        revenue: Array,
        cluster: Ints,
        firm: Ints,
    ) -> None:
        self._equation = equation
        self._steps = steps
        self._x = x
        self._revenue = revenue
        self._cluster = cluster
        self._slopes = x.weights.root(equation(steps.point[:4], x)[1])
        self._as_copies = partial(x.weights.as_copies, cluster=cluster, firm=firm)
        totals = self._as_copies(self._totals(steps.point))
        if len(totals) < (least := _CLUSTERS_A_MOMENT * totals.shape[1]):
            raise DataError(
                f"Too few clusters: the joint weights need {least}, and there are {len(totals)}. "
                "Leave out joint=True."
            )
        self._root = whitening(totals.T @ totals)
        found = levenberg_marquardt(squares(self._system), steps.point, tolerance=1e-10)
        self.point = found.point
        self.converged = found.converged and found.value < np.inf

    def _parts(self, point: Array) -> list[tuple[Ints | slice, Array, Array]]:
        """Each equation's rows, instruments and errors."""
        shock = self._revenue - self._equation(point[:4], self._x)[0]
        return [
            (slice(None), self._slopes, self._x.weights.root(shock)),
            *self._steps.innovations(point),
        ]

    def _moments(self, point: Array) -> Array:
        return np.concatenate([errors @ z for _, z, errors in self._parts(point)])

    def _weighted(self, point: Array) -> Array:
        return self._moments(point) @ self._root

    def _system(self, point: Array) -> tuple[Array, Callable[[], Array]]:
        return self._weighted(point), lambda: complex_step(self._weighted, point)

    def _totals(self, point: Array) -> Array:
        count = int(self._cluster.max()) + 1
        parts = self._parts(point)
        return np.hstack(
            [group_sums(z * e[:, None], self._cluster[at], count) for at, z, e in parts]
        )

    def infer(self) -> tuple[Array, Test | None]:
        """The influence on the point, with the weights' (Windmeijer 2005), and Hansen's test."""
        slopes = complex_step(self._weighted, self.point)
        totals = self._totals(self.point) @ self._root
        if len(slopes) < len(self.point) or not full_rank(slopes):
            return np.full((len(totals), len(self.point)), np.nan), None
        near = Linearization(totals, slopes, len(slopes))
        first = self._steps.point
        left = totals.sum(axis=0)

        def pull(point: Array) -> Array:
            scaled = self._as_copies(self._totals(point)) @ self._root
            return left_inverse(slopes) @ (scaled.T @ (scaled @ left))

        moves = [pull(first + step) - pull(first - step) for step in _STEP * np.eye(len(first))]
        through = self._stepwise_influence() @ np.array(moves) / (2 * _STEP)
        return near.influence() + through, near.overidentification()

    def _stepwise_influence(self) -> Array:
        """Each step sets its own parameters' combinations of its own moments to zero."""
        point = self._steps.point
        slopes = complex_step(self._moments, point)
        sizes = [z.shape[1] for _, z, _ in self._parts(point)]
        own = slopes * (np.repeat(range(3), sizes)[:, None] == _STEP_OF)
        return sandwich(self._totals(point) @ own, own.T @ slopes)
