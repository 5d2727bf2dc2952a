"""Clustered inference at a minimum. `cluster` (n,) numbers each row's cluster, of G in all."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints
from ..._core.linear import full_rank, gram
from ..._diagnostics.check import Test
from ..._inference.gmm import Linearization, effective_f, jackknife_residuals
from .equation import DynamicGMM, DynamicMinimum


@dataclass(frozen=True)
class DynamicInference:
    influence: Array  # (G, p + k + r), on (rho, b, gamma); NaN where the rank condition fails
    strength: Array  # the effective first-stage F of each coordinate of a point
    test: Test | None  # Hansen's, if there are over-identifying restrictions
    jacobian: Array  # (q, size): of the weighted moments in a point, less its sign


def infer(
    equation: DynamicGMM,
    minimum: DynamicMinimum,
    cluster: Ints,
    clusters: int,
    earlier: Array | float = 0.0,
    *,
    strength_of: Iterable[int] | None = None,
) -> DynamicInference:
    """`earlier` (G, q) is each cluster's effect on Z'e through the estimates of earlier steps.

    `strength_of` lists the coordinates whose F is wanted, if not all.
    """
    jacobian = equation.moments.regressors(minimum.point)
    strength = _strength(equation, minimum, cluster, clusters, strength_of)
    if not full_rank(jacobian):
        width = len(minimum.rho) + len(minimum.b) + len(minimum.gamma)
        return DynamicInference(np.full((clusters, width), np.nan), strength, None, jacobian)
    totals = equation.cluster_moments(minimum.point, cluster, clusters) + earlier
    near = _linearized(equation, minimum, totals)
    influence = _on_all_coefficients(equation, near.influence())
    return DynamicInference(influence, strength, near.overidentification(), jacobian)


def jackknife_influence(
    equation: DynamicGMM, minimum: DynamicMinimum, cluster: Ints, clusters: int
) -> Array:
    """(G, p + k + r): the influence on (rho, b, gamma), allowing for each cluster's leverage."""
    errors = jackknife_residuals(equation.rows.errors(minimum.point), equation.z, cluster)
    near = _linearized(equation, minimum, equation.cluster_sums(errors, cluster, clusters))
    return _on_all_coefficients(equation, near.influence())


def hansen_test(
    equation: DynamicGMM, minimum: DynamicMinimum, cluster: Ints, clusters: int
) -> Test | None:
    """The test of the over-identifying restrictions, where no earlier step adds its error."""
    totals = equation.cluster_moments(minimum.point, cluster, clusters)
    return _linearized(equation, minimum, totals).overidentification()


def _linearized(equation: DynamicGMM, minimum: DynamicMinimum, totals: Array) -> Linearization:
    jacobian = -equation.moments.regressors(minimum.point)
    return Linearization(totals @ equation.weighting, jacobian, len(jacobian))


def _on_all_coefficients(equation: DynamicGMM, on_point: Array) -> Array:
    """From the influence on (rho, theta, gamma) to that on (rho, b, gamma)."""
    matrix = equation.restriction.matrix
    ends = [equation.order, equation.order + matrix.shape[1]]
    on_rho, on_theta, on_gamma = np.split(on_point, ends, axis=1)
    return np.hstack([on_rho, on_theta @ matrix.T, on_gamma])


def _strength(
    equation: DynamicGMM,
    minimum: DynamicMinimum,
    cluster: Ints,
    clusters: int,
    which: Iterable[int] | None,
) -> Array:
    """The effective first-stage F of each coordinate of a point."""
    regressors = equation.rows.regressors(minimum.point)
    explained = equation.z.T @ regressors
    unexplained = regressors - (explained.T @ equation.z.T).T

    def noise(weights: Array) -> Array:
        return gram(equation.cluster_sums(unexplained @ weights, cluster, clusters))

    return effective_f(explained, noise, which)
