"""How the error of a single-product fit reaches its productivity, for analyses after the fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, columns, group_sums
from ..._core.sample import Sample
from ..._core.technology import Terms


def technology_jacobian(terms: Terms, sample: Sample) -> Array:
    """(N, terms + controls): the derivatives of f(x) + controls in their coefficients.

    Productivity's derivatives are these with the opposite sign.
    """
    # The terms are centered, and f adds back the sum over j of center_j * elasticity_j(center).
    center = terms.center[None]
    d_constant = sum(x * terms.slopes(center, j) for j, x in enumerate(terms.center))
    return columns(terms(sample.inputs) + d_constant, sample.controls)


@dataclass(frozen=True)
class InfluenceOnProductivity:
    """Each cluster's effect on weighted sums of productivity, through the estimates.

    Net productivity is expected output - f(x; beta) - the categories' effects, and each of the
    three is estimated. N counts the rows, G the clusters, p the parameters and q the sums.
    """

    sample: Sample
    jacobian: Array  # (N, p) of f in beta
    influence: Array  # (G, p) on beta
    level: Array  # (N,) net productivity, up to the effects
    # The clusters' effect on sums of expected output, where that is told from the shock.
    expected: Callable[[Array], Array] | None = None
    first_effect: int = 0  # the factors before this one belong to productivity

    def __call__(self, wrt: Array, kind: str) -> Array:
        """(G, q), for the sums wrt'omega, where wrt is (N, q)."""
        total = self._through_coefficients(wrt, kind)
        sample = self.sample
        if sample.effects.shape[1] == self.first_effect:
            return total
        # The categories' effects are means of net productivity about its overall mean. They move
        # with the coefficients, and with each cluster's own residuals.
        between = self._between_categories(wrt)
        residual = Absorber(sample.effects, sample.weights).demean(self.level)
        own = group_sums(between * residual[:, np.newaxis], sample.cluster)
        return total - self._through_coefficients(between, "net") - own

    def _through_coefficients(self, wrt: Array, kind: str) -> Array:
        """The effect through beta and through expected output, with the categories' held fixed."""
        through_beta = -self.influence @ (self.jacobian.T @ wrt)
        if self.expected and kind == "net":
            return through_beta + self.expected(wrt)
        return through_beta

    def _between_categories(self, wrt: Array) -> Array:
        """(N, q): W (P - mean) W^-1 wrt, where P projects on the categories and W are weights."""
        weights = self.sample.weights
        unweighted = weights.over(wrt)
        absorber = Absorber(self.sample.effects[:, self.first_effect :], weights)
        projected = unweighted - absorber.demean(unweighted)
        return weights.times(projected - weights.mean(unweighted))
