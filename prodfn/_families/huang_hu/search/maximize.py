"""Quasi-Newton ascent, restarted from the Hessian until that confirms a maximum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Ints, group_sums
from ...._inference.gmm import covariance
from ...._inference.profile_intervals import traced
from ..likelihood.equations import BlockKey, PairEquations
from ..likelihood.partial_likelihood import Likelihood

_ROUNDS = 8
_STEPS_A_ROUND = 80
_BACKTRACKS = 25
_FLAT = 1e-8  # curvature below this counts as none
_SETTLED = 1e-15  # gain in the mean log likelihood that a further step promises
_CONVERGED = 1e-5  # the same in the total: the squared distance left, in standard errors
_ROUNDING = 1e-13
# Nodes for each row, several times what a hard fit takes. Data that do not identify the model
# can lead the search on and on through ever sharper integrands.
_MOST_WORK = 40_000


@dataclass(frozen=True)
class Maximum:
    """Where a climb ended. `value` is the mean log likelihood, and H its Hessian in theta."""

    likelihood: Likelihood
    theta: Array
    value: float
    inverse_hessian: Array  # (-H)^-1
    converged: bool

    @property
    def equations(self) -> PairEquations:
        return self.likelihood.equations

    @property
    def elasticities(self) -> Array:
        return self.theta[self.equations.elasticities]

    def named(self) -> dict[BlockKey, Array]:
        """The parameters by name, as another likelihood can adopt them."""
        return self.equations.named(self.theta)

    def influence(self, parameters: Ints, clusters: int = 0) -> Array:
        """(G, parameters): each cluster's scores times (-n H)^-1. NaN if this is no maximum."""
        data = self.equations.data
        by_row = self.likelihood.scores(self.theta, self.inverse_hessian[:, parameters] / data.rows)
        influence = group_sums(by_row, data.cluster, clusters)
        return influence if self.converged else np.full_like(influence, np.nan)

    def profile(self, j: int) -> Array:
        """Parameter j's profile likelihood, with the ratio scaled to the sandwich's variance."""
        inverse = self.inverse_hessian
        variance = covariance(self.influence(np.array([j]))).item()
        d_theta_d_j = inverse[j] / inverse[j, j]  # along the ridge of a quadratic
        given_j = inverse - np.outer(d_theta_d_j, inverse[j])  # its steps leave j alone

        def best_at(theta: Array, value: float) -> tuple[Array, float]:
            start = theta + d_theta_d_j * (value - theta[j])
            theta, best, *_ = _bfgs(self.likelihood, start, given_j, settled=1e-9)
            return theta, 2 * (self.value - best) * inverse[j, j] / variance

        return traced(best_at, self.theta, j, variance**0.5, np.array([-1.0, 2.0]))


def maximize(
    likelihood: Likelihood, theta: Array, inverse: Array | None = None, *, confirm: bool = True
) -> Maximum:
    """Climb from theta, where `inverse` is a guess of (-H)^-1.

    Without `confirm`, the last Hessian is not computed, only approximated.
    """
    likelihood.refine(theta)
    if inverse is None:
        inverse = _inverse_hessian(likelihood, theta)[0]
    rows = likelihood.equations.data.rows
    value = -np.inf
    converged = False
    for _ in range(_ROUNDS):
        before = value
        theta, value, gradient, inverse = _bfgs(likelihood, theta, inverse)
        if not np.isfinite(value):
            break
        if likelihood.refine(theta):
            theta, value, gradient, inverse = _bfgs(likelihood, theta, inverse)
        if not confirm and rows * (gradient @ inverse @ gradient) < _CONVERGED**2:
            return Maximum(likelihood, theta, value, inverse, True)
        if likelihood.work + likelihood.hessian_work > _MOST_WORK:
            break
        inverse, convex_direction = _inverse_hessian(likelihood, theta)
        stationary = rows * (gradient @ inverse @ gradient) < _CONVERGED
        converged = bool(stationary) and convex_direction is None
        if converged or value - before < _ROUNDING:
            break
        if stationary and convex_direction is not None:  # a saddle
            theta = theta + 0.05 * convex_direction
    return Maximum(likelihood, theta, value, inverse, converged)


def _inverse_hessian(likelihood: Likelihood, theta: Array) -> tuple[Array, Array | None]:
    """A positive definite stand-in for (-H)^-1, and a direction in which H is convex, if any."""
    units = np.outer(likelihood.units, likelihood.units)
    hessian = likelihood.hessian(theta) * units
    if not np.isfinite(hessian).all():
        raise np.linalg.LinAlgError("The likelihood overflows.")
    values, vectors = np.linalg.eigh(-hessian)
    inverse = vectors / np.maximum(abs(values), _FLAT) @ vectors.T * units
    if not values[0] < -1e-5:
        return inverse, None
    direction = vectors[:, 0]
    sign = np.sign(direction[abs(direction).argmax()])  # an eigenvector's own is arbitrary
    return inverse, direction * sign * likelihood.units


def _bfgs(
    likelihood: Likelihood, theta: Array, inverse: Array, settled: float = _SETTLED
) -> tuple[Array, float, Array, Array]:
    """BFGS with a backtracking line search. Returns theta, the value, the gradient and (-H)^-1."""
    value, gradient = likelihood(theta)
    for _ in range(_STEPS_A_ROUND):
        step = inverse @ gradient
        if not gradient @ step > settled or likelihood.work > _MOST_WORK:
            break
        step /= max(2 * abs(step / likelihood.units).max(), 1)  # to half a unit at most
        for _ in range(_BACKTRACKS):
            trial, trial_gradient = likelihood(theta + step)
            if trial >= value + 1e-4 * (gradient @ step) - _ROUNDING:  # Armijo's condition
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
        inverse = _bfgs_update(inverse, step, change)
    return theta, value, gradient, inverse


def _bfgs_update(inverse: Array, s: Array, y: Array) -> Array:
    """B + [(1 + y'By / s'y) ss' - s y'B - By s'] / s'y, after a step s cut the gradient by y."""
    sy = s @ y
    if not sy > 0:
        return inverse
    by = inverse @ y
    half = np.outer(s, s * (1 + y @ by / sy) / 2 - by)
    return inverse + (half + half.T) / sy
