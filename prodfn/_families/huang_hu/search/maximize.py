"""Quasi-Newton ascent, restarted from the Hessian until that confirms a maximum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Ints, group_sums
from ...._inference.gmm import covariance
from ...._inference.profile_intervals import traced
from ..likelihood.partial_likelihood import Likelihood

_ROUNDS = 8
_STEPS_A_ROUND = 80
_HALVINGS = 25
_FLAT = 1e-8  # curvature below this counts as none
_SETTLED = 1e-15  # gain in the mean log likelihood that a further step promises
_CONVERGED = 1e-5  # the same in the total: the squared distance left, in standard errors
_ROUNDING = 1e-13
# Nodes for each row, several times what a hard fit takes. Data that do not identify the model
# can lead the search on and on through ever sharper integrands.
_MOST_WORK = 40_000


@dataclass(frozen=True)
class Maximum:
    likelihood: Likelihood
    theta: Array
    value: float
    inverse: Array  # of minus the Hessian
    converged: bool

    def influence(self, parameters: Ints, clusters: int = 0) -> Array:
        """(clusters, parameters), by the sandwich. NaN if this is no maximum."""
        data = self.likelihood.equations.data
        rows = self.likelihood.scores(self.theta, self.inverse[:, parameters] / data.rows)
        return group_sums(rows, data.cluster, clusters) * (1 if self.converged else np.nan)

    def profile(self, j: int) -> Array:
        """Of one parameter. The likelihood ratio is scaled to the sandwich's variance."""
        variance = covariance(self.influence(np.array([j]))).item()
        along = self.inverse[j] / self.inverse[j, j]
        others = self.inverse - np.outer(along, self.inverse[j])  # its steps leave j alone

        def hold(theta: Array, value: float) -> tuple[Array, float]:
            theta, best, *_ = _climb(
                self.likelihood, theta + along * (value - theta[j]), others, 1e-9
            )
            return theta, 2 * (self.value - best) * self.inverse[j, j] / variance

        return traced(hold, self.theta, j, variance**0.5, np.array([-1.0, 2.0]))


def maximize(
    likelihood: Likelihood, theta: Array, inverse: Array | None = None, *, confirm: bool = True
) -> Maximum:
    """Climb from theta. Without `confirm`, the last Hessian is not computed, only approximated."""
    likelihood.refine(theta)
    if inverse is None:
        inverse = _inverse(likelihood, theta)[0]
    rows = likelihood.equations.data.rows
    value = -np.inf
    converged = False
    for _ in range(_ROUNDS):
        before = value
        theta, value, gradient, inverse = _climb(likelihood, theta, inverse)
        if not np.isfinite(value):
            break
        if likelihood.refine(theta):
            theta, value, gradient, inverse = _climb(likelihood, theta, inverse)
        if not confirm and rows * (gradient @ inverse @ gradient) < _CONVERGED**2:
            return Maximum(likelihood, theta, value, inverse, True)
        if likelihood.work + likelihood.hessian_work > _MOST_WORK:
            break
        inverse, way_up = _inverse(likelihood, theta)
        stationary = rows * (gradient @ inverse @ gradient) < _CONVERGED
        converged = bool(stationary) and way_up is None
        if converged or value - before < _ROUNDING:
            break
        if stationary and way_up is not None:  # a saddle
            theta = theta + 0.05 * way_up
    return Maximum(likelihood, theta, value, inverse, converged)


def _inverse(likelihood: Likelihood, theta: Array) -> tuple[Array, Array | None]:
    """A positive definite stand-in for minus the inverse Hessian, and any convex direction."""
    units = np.outer(likelihood.units, likelihood.units)
    hessian = likelihood.hessian(theta) * units
    if not np.isfinite(hessian).all():
        raise np.linalg.LinAlgError("The likelihood overflows.")
    values, vectors = np.linalg.eigh(-hessian)
    way_up = vectors[:, 0] * np.sign(vectors[abs(vectors[:, 0]).argmax(), 0]) * likelihood.units
    inverse = vectors / np.maximum(abs(values), _FLAT) @ vectors.T * units
    return inverse, way_up if values[0] < -1e-5 else None


def _climb(
    likelihood: Likelihood, theta: Array, inverse: Array, settled: float = _SETTLED
) -> tuple[Array, float, Array, Array]:
    """BFGS with a backtracking line search."""
    value, gradient = likelihood(theta)
    for _ in range(_STEPS_A_ROUND):
        step = inverse @ gradient
        if not gradient @ step > settled or likelihood.work > _MOST_WORK:
            break
        step /= max(2 * abs(step / likelihood.units).max(), 1)
        for _ in range(_HALVINGS):
            trial, trial_gradient = likelihood(theta + step)
            if trial >= value + 1e-4 * (gradient @ step) - _ROUNDING:
                break
            step /= 3
        else:
            break
        change = gradient - trial_gradient
        stalled = abs(trial - value) < _ROUNDING and abs(change).max() < 0.01 * abs(gradient).max()
        theta = theta + step
        value = trial
        gradient = trial_gradient
        if stalled:
            break
        if (curvature := step @ change) > 0:
            moved = inverse @ change
            across = np.outer(step, step * (1 + change @ moved / curvature) / 2 - moved)
            inverse = inverse + (across + across.T) / curvature
    return theta, value, gradient, inverse
