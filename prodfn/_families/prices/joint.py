"""Two-step GMM on the moments of all three steps of the translog (Grieco, Li and Zhang, 1.3).

The stepwise estimates are the first step. They fix the instruments, among them the revenue
equation's slopes, and give the weights, which allow for clusters.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array, Ints, centered, group_sums
from ..._core.derivatives import complex_step
from ..._core.linear import whitening
from ..._core.minimize import descend, squares
from ..._errors import DataError
from ..._inference.gmm import Linearization
from .checks import full_rank
from .inputs import Inputs
from .translog import TranslogEquation
from .translog_steps import TranslogSteps

_CLUSTERS_A_MOMENT = 3


class JointGMM:
    """A point is that of `TranslogSteps`, and starts with the revenue equation's."""

    def __init__(
        self,
        equation: TranslogEquation,
        steps: TranslogSteps,
        x: Inputs,
        revenue: Array,
        cluster: Ints,
    ) -> None:
        self._equation, self._steps, self._x = equation, steps, x
        self._revenue, self._cluster = revenue, cluster
        self._slopes = equation(steps.point[:4], x)[1]
        totals = centered(self._totals(steps.point))
        if len(totals) < (least := _CLUSTERS_A_MOMENT * totals.shape[1]):
            raise DataError(
                f"Too few clusters: the joint weights need {least}, and there are {len(totals)}. "
                "Leave out joint=True."
            )
        self._root = whitening(totals.T @ totals)
        found = descend(squares(self._system), steps.point, tolerance=1e-10)
        self.point, self.converged = found.point, found.converged and found.value < np.inf

    def _parts(self, point: Array) -> list[tuple[Ints | slice, Array, Array]]:
        """Each equation's rows, instruments and errors."""
        shock = self._revenue - self._equation(point[:4], self._x)[0]
        return [(slice(None), self._slopes, shock), *self._steps.innovations(point)]

    def _moments(self, point: Array) -> Array:
        return np.concatenate([errors @ z for _, z, errors in self._parts(point)]) @ self._root

    def _system(self, point: Array) -> tuple[Array, Callable[[], Array]]:
        return self._moments(point), lambda: complex_step(self._moments, point)

    def _totals(self, point: Array) -> Array:
        count, (first, *later) = int(self._cluster.max()) + 1, self._parts(point)
        net = [(rows, z, self._steps.net_of_years(rows, errors)) for rows, z, errors in later]
        return np.hstack(
            [group_sums(z * e[:, None], self._cluster[rows], count) for rows, z, e in (first, *net)]
        )

    def linearized(self) -> Linearization | None:
        slopes = complex_step(self._moments, self.point)
        if len(slopes) < len(self.point) or not full_rank(slopes):
            return None
        return Linearization(self._totals(self.point) @ self._root, slopes, len(slopes))
