"""Two-step GMM on the moments of all three steps of the translog (Grieco, Li and Zhang, 1.3).

The stepwise estimates are the first step. They fix the instruments, among them the revenue
equation's derivatives, and give the weights, which allow for clusters.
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
from .translog_steps import REVENUE, StepErrors, TranslogSteps

_CLUSTERS_A_MOMENT = 3
_STEP_OF = (0, 0, 0, 0, 1, 1, 2, 2, 1, 2)  # the step that each coordinate of a point belongs to
_DIFFERENCE = 1e-6  # for the derivative of the weights


class JointGMM:
    """Minimize g' W g, where g stacks the steps' moments and W is fixed at the stepwise estimates.

    A point is that of `TranslogSteps`. There are G clusters, q moments and p = 10 parameters.
    """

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
        self._as_copies = partial(x.weights.as_copies, cluster=cluster, firm=firm)
        _, jacobian = equation(steps.point[REVENUE], x)
        self._revenue_instruments = x.weights.root(jacobian)
        self._weighting = self._efficient_weighting()
        found = levenberg_marquardt(squares(self._system), steps.point, tolerance=1e-10)
        self.point = found.point
        self.converged = found.converged and found.value < np.inf

    def _efficient_weighting(self) -> Array:
        """T, where W = T T' is the inverse of the moments' clustered covariance."""
        totals = self._as_copies(self._cluster_moments(self._steps.point))
        clusters, moments = totals.shape
        if clusters < (least := _CLUSTERS_A_MOMENT * moments):
            raise DataError(
                f"Too few clusters: the joint weights need {least}, and there are {clusters}. "
                "Leave out joint=True.",
                reason="Too few clusters",
            )
        return whitening(totals.T @ totals)

    def _errors(self, point: Array) -> list[StepErrors]:
        log_value, _ = self._equation(point[REVENUE], self._x)
        shock = self._x.weights.root(self._revenue - log_value)
        revenue = StepErrors(slice(None), self._revenue_instruments, shock)
        return [revenue, *self._steps.innovations(point)]

    def _moments(self, point: Array) -> Array:
        """g (q,)."""
        return np.concatenate([step.errors @ step.z for step in self._errors(point)])

    def _cluster_moments(self, point: Array) -> Array:
        """(G, q): each cluster's part of g."""
        clusters = int(self._cluster.max()) + 1
        by_step = [
            group_sums(step.z * step.errors[:, None], self._cluster[step.rows], clusters)
            for step in self._errors(point)
        ]
        return np.hstack(by_step)

    def _weighted(self, point: Array) -> Array:
        return self._moments(point) @ self._weighting

    def _system(self, point: Array) -> tuple[Array, Callable[[], Array]]:
        return self._weighted(point), lambda: complex_step(self._weighted, point)

    def infer(self) -> tuple[Array, Test | None]:
        """The influence (G, p), with that through the weights, and Hansen's test."""
        jacobian = complex_step(self._weighted, self.point)
        totals = self._cluster_moments(self.point) @ self._weighting
        if len(jacobian) < len(self.point) or not full_rank(jacobian):
            return np.full((len(totals), len(self.point)), np.nan), None
        near = Linearization(totals, jacobian, len(jacobian))
        through_weights = self._stepwise_influence() @ self._windmeijer(
            jacobian, totals.sum(axis=0)
        )
        return near.influence() + through_weights, near.overidentification()

    def _windmeijer(self, jacobian: Array, moments: Array) -> Array:
        """(p, p): the derivative of the estimate in each stepwise one, through the weights.

        With the weighted moments g, their Jacobian D and their covariance S, row j is
        (D'D)^-1 D' (dS / d first_j) g (Windmeijer 2005).
        """
        first = self._steps.point

        def response(point: Array) -> Array:
            totals = self._as_copies(self._cluster_moments(point)) @ self._weighting
            return left_inverse(jacobian) @ (totals.T @ (totals @ moments))

        steps = _DIFFERENCE * np.eye(len(first))
        changes = [response(first + step) - response(first - step) for step in steps]
        return np.array(changes) / (2 * _DIFFERENCE)

    def _stepwise_influence(self) -> Array:
        """Each step sets its own parameters' combinations of its own moments to zero."""
        point = self._steps.point
        jacobian = complex_step(self._moments, point)
        sizes = [step.z.shape[1] for step in self._errors(point)]
        step_of_moment = np.repeat(range(len(sizes)), sizes)
        own = np.where(step_of_moment[:, None] == _STEP_OF, jacobian, 0)
        return sandwich(self._cluster_moments(point) @ own, own.T @ jacobian)
