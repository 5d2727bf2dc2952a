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
    group: Ints  # by product code

    def on_efficiency(
        self,
        model: CCLModel,
        lines: ProductRows,
        a: Array,
        weights: Array,
        price: Array | None,
        net: bool,
    ) -> Array:
        """(G, q): the influence on weights' (TFPQ + cost * quality), for weights (N, q).

        With the share s = a R / V, equations (32) and (30) give

            TFPQ = log Q - log(s) / theta - log F,    d quality / d a = log P / (1 - a)^2.

        `price` is cost * log P, or None for TFPQ alone. If `net`, revenues are scaled so that a
        firm's shares add up to one: V then cancels, and each a moves all of the firm's shares.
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
            d_a += firm_weights[years.of_row] * (np.exp(log_share) / (theta * a))[:, None]
        if price is not None:
            d_a += weights * (price / (1 - a) ** 2)[:, None]
        d_a_by_group = group_sums(d_a, self.group[lines.product], self.inverse_markups.shape[1])
        return (
            self.technology @ d_technology
            + np.outer(self.transformation, d_theta)
            + self.inverse_markups @ d_a_by_group
        )
