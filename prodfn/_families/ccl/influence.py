"""How the errors of a fit's steps reach productivity and quality."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, group_sums
from .model import CCLModel, ProductRows


@dataclass(frozen=True)
class ModelInfluence:
    """Each cluster's influence on the model's parameters."""

    technology: Array  # (G, coefficients)
    transformation: Array  # (G,)
    inverse_markups: Array  # (G, groups)
    nesting: Array  # (G,)
    group: Ints  # by product code

    def on_efficiency(
        self,
        model: CCLModel,
        lines: ProductRows,
        a: Array,
        weights: Array,
        of_quality: Array | None,
        net: bool,
    ) -> Array:
        """(G, q): the influence on weights' (TFPQ + cost * quality), for weights (N, q).

        With the share s = a R / V, equation (32) gives TFPQ = log Q - log(s) / theta - log F.

        `of_quality` (N, 2) is the cost times quality's derivatives in a and in nesting, or None for
        TFPQ alone. If `net`, revenues are scaled so that a firm's shares add up to one: V then
        cancels, and each a moves all of the firm's shares.
        """
        years = lines.years
        theta = model.transformation
        technology = model.technology
        firm_weights = years.total(weights)
        revenue = lines.expected_revenue(technology, a) if net else lines.revenue
        log_value = technology.log_value(lines.inputs) + lines.inputs.center.money
        log_share = revenue + np.log(a) - log_value[years.of_row]

        d_value, d_output = technology.jacobians(lines.inputs)
        d_technology = (-d_output if net else d_value / theta - d_output).T @ firm_weights
        d_theta = log_share @ weights / theta**2
        d_a = -weights / (theta * a)[:, None]
        if net:
            of_listed = np.exp(log_share - years.log_total(log_share)[years.of_row])
            d_a += firm_weights[years.of_row] * (of_listed / (theta * a))[:, None]
        d_nesting = np.zeros(weights.shape[1])
        if of_quality is not None:
            d_a += weights * of_quality[:, :1]
            d_nesting = of_quality[:, 1] @ weights
        d_a_by_group = group_sums(d_a, self.group[lines.product], self.inverse_markups.shape[1])
        return (
            self.technology @ d_technology
            + np.outer(self.transformation, d_theta)
            + self.inverse_markups @ d_a_by_group
            + np.outer(self.nesting, d_nesting)
        )
