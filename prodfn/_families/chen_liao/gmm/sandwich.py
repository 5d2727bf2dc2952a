"""Each cluster's influence on one group's estimate, through the demand estimates too.

With M weighted moments g, their Jacobian D (M, p), and a cluster's contribution g_c to them:

    influence_c = -(A'D)^-1 A' g_c

The estimate solves A'g = 0. A is D, less the laws' rows in the columns that the shares alone set.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, summing
from ...._diagnostics.check import Test
from ...._inference.gmm import OVERIDENTIFIED, covariance, jackknife_residuals, left_null_space
from ..production.moments import MomentState
from .group_fit import GroupFit
from .jacobian import StateDerivatives

_NEAR_ZERO = 0.03  # of a state elasticity
_LEAST_VARIANCE = 0.02  # of a combination of moments, where one is usual


@dataclass(frozen=True)
class LinearizedGroup:
    """The weighted moments near a point, net of what the laws' coefficients absorb."""

    moments: Array  # (M,) g
    contributions: Array  # (G, M) g_c, from jackknife residuals
    jacobian: Array  # (M, p) D
    combinations: Array  # (M, p) A
    plain: Array | None  # (G, M) g_c from the plain residuals, which add up to g

    def influence(self) -> Array:
        """(G, p), on the point."""
        a = self.combinations
        # The ridge turns a direction that nothing identifies into a huge standard error.
        gram = a.T @ self.jacobian + 1e-8 * np.eye(a.shape[1])
        return -self.contributions @ np.linalg.solve(gram, a.T).T

    def overidentification(self) -> Test | None:
        """Hansen's test, with no degree of freedom for a combination that the model makes exact.

        With B'D = 0 and V the covariance of B'g, the statistic is g'B V^-1 B'g.
        """
        assert self.plain is not None
        b = left_null_space(self.jacobian)
        # Centered contributions would reject most true models that have few clusters a moment.
        variances, axes = np.linalg.eigh(covariance(self.plain @ b))
        distances = (self.moments @ b @ axes) ** 2 / np.maximum(variances, _LEAST_VARIANCE)
        df = int((variances > _LEAST_VARIANCE).sum())
        return Test(OVERIDENTIFIED, float(distances.sum()), df) if df else None


def linearize(fit: GroupFit, point: Array, updated: bool = False) -> LinearizedGroup:
    """The moments near `point`, under the estimate's weights or, if `updated`, the point's own."""
    moments = fit.moments
    state = moments.state(point)
    weights = moments.updated(state) if updated else moments.weights
    # rho is profiled out, so only the combinations of a law's moments that it cannot move count.
    null_spaces = [left_null_space(law.zx) for law in state.laws]

    def stacked(of: MomentState | StateDerivatives) -> Array:
        laws = [a.T @ law for a, law in zip(null_spaces, of.law_moments, strict=True)]
        return weights(of.share_moments, laws)

    def contributions(jackknife: bool) -> Array:
        shares = moments.share_instruments.contributions(
            state.share_errors, state.shock, moments.cluster, fit.setting.clusters, jackknife
        )
        laws = [_law_scores(fit, state, j, a, jackknife).T for j, a in enumerate(null_spaces)]
        return weights(shares, laws).T

    from_demand = through_demand(fit, state, stacked)
    jacobian = stacked(fit.jacobian.in_point(state, point))
    combinations = jacobian.copy()
    combinations[state.share_moments.size :, fit.set_by_shares] = 0
    return LinearizedGroup(
        moments=stacked(state),
        contributions=contributions(jackknife=True) + from_demand,
        jacobian=jacobian,
        combinations=combinations,
        plain=None if updated else contributions(jackknife=False) + from_demand,
    )


def point_influence(fit: GroupFit, at_estimate: LinearizedGroup) -> Array:
    """(G, p): the influence on the estimate.

    Where a state elasticity nears zero, a line's log allocation is steep without bound, which would
    pass for precision. The moments are then linearized a little away from zero.
    """
    free = fit.moments.free
    elasticities = fit.technologies.elasticities
    if not (fit.group.firms.multi_product and (elasticities[:, free:] < _NEAR_ZERO).any()):
        return at_estimate.influence()
    elasticities[:, free:] = elasticities[:, free:].clip(_NEAR_ZERO)
    controls = fit.layout.controls(fit.point)
    nearby = fit.layout.point(elasticities, fit.technologies.substitution, controls)
    return linearize(fit, nearby).influence()


def law_influence(fit: GroupFit, on_point: Array) -> Array:
    """(G, coefficients of all laws): the influence on rho, given that on the point.

    It has three parts: through the technologies, through demand, and (X'Z Z'X)^-1 X'Z Z'epsilon.
    """
    state = fit.state
    starts = fit.jacobian.coefficient_starts
    influence = on_point @ np.vstack(fit.jacobian.in_point(state, fit.point).laws).T
    influence += through_demand(fit, state, lambda derivatives: np.vstack(derivatives.laws))
    for j, law in enumerate(state.laws):
        own = _law_scores(fit, state, j, law.zx @ law.inverse, jackknife=True)
        influence[:, starts[j] : starts[j + 1]] += own
    return influence


def through_demand(
    fit: GroupFit, state: MomentState, read: Callable[[StateDerivatives], Array]
) -> Array | float:
    """(G, n): each cluster's effect through step 1 on n quantities, or zero if there is none.

    `read` picks their derivatives (n, P) out of those of the whole state.
    """
    demand = fit.setting.demand
    in_demand = fit.jacobian.in_demand(state, demand) if demand else None
    if demand is None or in_demand is None:
        return 0.0
    derivatives, parameters = in_demand
    jacobian = read(derivatives)
    weights = np.zeros((len(jacobian), max(parameters[-1] + 1, demand.count)))
    weights[:, parameters] = jacobian
    return demand.influence(weights)


def _law_scores(
    fit: GroupFit, state: MomentState, j: int, combinations: Array, jackknife: bool
) -> Array:
    """(G, n): each cluster's own part of n `combinations` (L, n) of law j's moments Z'epsilon."""
    equation = fit.moments.equations[j]
    z = equation.instruments
    epsilon = state.laws[j].innovation
    cluster = fit.group.sample.cluster[equation.now]
    if jackknife:
        constant = np.full(len(epsilon), len(epsilon) ** -0.5)
        epsilon = jackknife_residuals(epsilon, np.c_[z, constant], cluster)
    return summing(epsilon, cluster, fit.setting.clusters) @ (z @ combinations)
