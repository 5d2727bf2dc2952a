"""What ccl's two industries share. Arrays are (periods, firms, products), or (N,) by line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Mask
from ..._firms.input_prices import FirmStates

TRANSFORMATION = 0.9


@dataclass(frozen=True)
class SimulatedEfficiencyLaw:
    """The paper's equations (39) and (40), for log TFPQ omega and log quality xi:

    omega       = efficiency - quality_cost * xi
    efficiency' = persistence * efficiency + innovation
                  + across_firms * (the mean efficiency of the product's other makers)
                  + within_firm * (the mean efficiency of the firm's other products)
    """

    persistence: float
    quality_cost: float
    across_firms: float = 0.0
    within_firm: float = 0.0

    def efficiency(self, innovations: Array, observed: Mask) -> Array:
        """The path from these innovations. Only the lines that are `observed` spill over."""
        efficiency = innovations.copy()
        for t in range(1, len(efficiency)):
            efficiency[t] += self.persistence * efficiency[t - 1]
            last_observed = observed[t - 1]  # (firms, products)
            last = efficiency[t - 1] * last_observed
            for axis, spillover in ((0, self.across_firms), (1, self.within_firm)):
                others = last_observed.sum(axis=axis, keepdims=True) - last_observed
                sum_of_others = last.sum(axis=axis, keepdims=True) - last
                efficiency[t] += spillover * sum_of_others / np.maximum(others, 1)
        return efficiency


@dataclass(frozen=True)
class DrawnIndustry:
    """Everything that is random before the firms choose their inputs."""

    made: Mask
    observed: Mask  # the lines that become rows
    omega: Array  # (N,) log TFPQ of each line that is made
    xi: Array  # (N,) log quality
    demand_elasticities: Array  # (products,) eta
    pooled: Mask  # (products,) those too rare for an elasticity of their own
    capital: Array  # (periods, firms) logs
    wage: Array
    materials_price: Array

    @property
    def states(self) -> FirmStates:
        """What firms know. Quality shifts demand, so that tfpr = omega + xi / (eta - 1)."""
        owner, product = np.nonzero(self.made.reshape(-1, self.made.shape[-1]))
        eta = self.demand_elasticities[product]
        return FirmStates(
            capital=self.capital.ravel(),
            wage=self.wage.ravel(),
            materials_price=self.materials_price.ravel(),
            owner=owner,
            tfpr=self.omega + self.xi / (eta - 1),
            inverse_markup=1 - 1 / eta,
            transformation=TRANSFORMATION,
        )


def sticky_product_sets(
    rng: np.random.Generator, shape: tuple[int, int, int], chance: Array, review: float
) -> Mask:
    """A firm makes a product with this `chance`. `review` is the yearly chance of a new draw."""
    made = rng.random(shape) < chance
    for t in range(1, len(made)):
        reviewed = rng.random(made.shape[1:]) < review
        made[t] = np.where(reviewed, made[t], made[t - 1])
    return made
