"""The constants rho_0 of a common set's laws of motion, in the data's own units.

    rho_0j = mean(omega_jt - sum_i rho_1ji omega_i,t-1 - the law's other terms)

The search measures omega from its mean mu, so that is the centered law's constant plus
mu_j - sum_i rho_1ji mu_i. Where fixed effects take the constant's place there is none.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._core.arrays import Array
from ...._core.sample import Sample
from .group_fit import GroupFit
from .sandwich import through_demand


class ProductScales:
    """What is taken from each group's omega, to put a product's on one scale in all groups.

    Two technologies' productivities compare only at one input point, the geometric means. So a
    product has one constant: the one that puts its largest group's in the data's own units.
    """

    def __init__(self, sample: Sample, fits: Sequence[GroupFit]) -> None:
        self._fits = fits
        self._mean_controls = sample.controls.mean(axis=0)
        shape = (len(fits), len(sample.names.products))
        lines = np.zeros(shape)
        constants = np.zeros(shape)
        for i, fit in enumerate(fits):
            group = fit.group
            of_inputs = fit.technologies.elasticities @ fit.setting.center
            lines[i, group.products] = np.bincount(group.product)
            constants[i, group.products] = of_inputs[group.kinds] + self._of_controls(fit)
        self._largest = lines.argmax(axis=0)
        self.by_product: Array = constants[self._largest, np.arange(shape[1])]

    def _of_controls(self, fit: GroupFit) -> float:
        return float(self._mean_controls @ fit.layout.controls(fit.point))

    def levels(self, fit: GroupFit) -> Array:
        """For each of the group's products."""
        return self.by_product[list(fit.group.products)] - self._of_controls(fit)

    def influence(self, i: int, on_points: Sequence[Array]) -> Array:
        """(G, products of group i), on its `levels`."""
        parts = []
        for product in self._fits[i].group.products:
            largest = self._largest[product]
            fit = self._fits[largest]
            kind = fit.group.kinds[fit.group.products.index(product)]
            gradient = fit.setting.center @ fit.layout.elasticity_jacobian(fit.point, kind)
            parts.append(on_points[largest] @ gradient + self._on_controls(largest, on_points))
        return np.column_stack(parts) - self._on_controls(i, on_points)[:, None]

    def _on_controls(self, i: int, on_points: Sequence[Array]) -> Array:
        scales = self._fits[i].layout.control_scales
        first = on_points[i].shape[1] - len(scales)
        return on_points[i][:, first:] @ (self._mean_controls / scales)


def law_constants(fit: GroupFit, levels: Array) -> Array:
    """(J,): rho_0, for omega less `levels`."""
    state = fit.state
    centered_constants = [
        np.mean(state.productivity[equation.now] - law.regressors @ law.coefficients)
        for equation, law in fit.laws
    ]
    mu = _means(fit, levels)
    return np.array(centered_constants) + mu - _transition(fit) @ mu


def constant_influence(
    fit: GroupFit, levels: Array, on_levels: Array, on_point: Array, on_laws: Array
) -> Array:
    """(G, J), from the influence on `levels`, on the point and on the laws' other coefficients.

    d rho_0 = mean(epsilon + d omega_t - rho_1 d omega_t-1) - mean(regressors)' d rho
    """
    state = fit.state
    sample = fit.group.sample
    starts = fit.jacobian.coefficient_starts
    mu = _means(fit, levels)
    influence = on_levels @ _transition(fit).T - on_levels
    weights = np.zeros((len(sample), len(mu)))  # of each line's omega
    for j, (equation, law) in enumerate(fit.laws):
        lags = equation.lags
        rows = len(equation.now)
        weights[equation.now, j] = 1 / rows
        of_lags = law.coefficients[lags.column] * lags.derivatives(state.productivity)
        weights[:, j] -= np.bincount(lags.source, of_lags, len(sample)) / rows
        mean_regressors = law.regressors.mean(axis=0)
        mean_regressors[: len(lags.kinds)] += mu[lags.kinds]
        cluster = sample.cluster[equation.now]
        influence[:, j] += np.bincount(cluster, law.innovation, fit.setting.clusters) / rows
        influence[:, j] -= on_laws[:, starts[j] : starts[j + 1]] @ mean_regressors
    influence += on_point @ fit.jacobian.in_point(state, fit.point).levels(weights).T
    return influence + through_demand(fit, state, lambda derivatives: derivatives.levels(weights))


def _means(fit: GroupFit, levels: Array) -> Array:
    """(J,): mu."""
    return np.array([fit.state.levels[rows].mean() for rows in fit.group.rows_by_kind]) - levels


def _transition(fit: GroupFit) -> Array:
    """(J, J): rho_1."""
    transition = np.zeros((fit.layout.kinds, fit.layout.kinds))
    for j, (equation, law) in enumerate(fit.laws):
        kinds = equation.lags.kinds
        transition[j, kinds] = law.coefficients[: len(kinds)]
    return transition
