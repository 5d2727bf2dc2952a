"""The industry of Caselli, Chatterjee and Li's (2026) Table A4."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...._core.arrays import Array, Mask, centered
from ..._firms.input_prices import InputAggregator, price_levels
from ..._shared import autoregression
from .processes import DrawnIndustry, SimulatedEfficiencyLaw, sticky_product_sets

_CAPACITY = -1.6  # log output at unit inputs, which ranks revenue shares as in Table A6
_CORRELATION = -0.2  # of the innovations in TFPQ and in quality
_POPULATION = 200_000  # firm-years times products


@dataclass(frozen=True)
class PaperIndustry:
    products: int
    scope: float
    law: SimulatedEfficiencyLaw | None  # None for Table A4's own processes

    def draw(self, rng: np.random.Generator, firms: int, periods: int) -> DrawnIndustry:
        made = self._product_sets(rng, (periods, firms, self.products))
        if self.law is None:
            omega, xi = self._autoregressions(rng, made.shape)
        else:
            omega, xi = self._under_law(rng, made, self.law)
        # Each is an AR(1) whose innovations have a standard deviation of 0.1.
        capital, wage, materials_price = (
            autoregression(rng, (periods, firms), rho, 0.1 / (1 - rho * rho) ** 0.5)
            for rho in (0.8, 0.85, 0.8)
        )
        return DrawnIndustry(
            made=made,
            observed=made,
            omega=(omega + self._by_product(0.921, 1.033) + _CAPACITY)[made],
            xi=(xi + self._by_product(0.607, 0.550))[made],
            demand_elasticities=self._by_product(3, 7),
            pooled=np.zeros(self.products, dtype=bool),
            capital=capital,
            wage=wage,
            materials_price=materials_price,
        )

    def input_price_levels(self, aggregator: InputAggregator, periods: int) -> Array:
        """The log price levels at which a large population's mean log inputs are zero."""
        is_stationary = self.law is None  # so that one period stands for all
        return _population_price_levels(aggregator, self, 1 if is_stationary else periods)

    def _by_product(self, first: float, last: float) -> Array:
        """A parameter that moves evenly from the first product to the last."""
        return np.linspace(first, last, self.products)

    def _product_sets(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Mask:
        """The first product is more common, and a firm that draws no product makes that one."""
        chance = np.full(self.products, self.scope)
        chance[0] = (1 + self.scope) / 2
        made = sticky_product_sets(rng, shape, chance, review=0.5)
        made[..., 0] |= ~made.any(axis=2)
        return made

    def _autoregressions(
        self, rng: np.random.Generator, shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """Omega and xi about their means, each an AR(1), with correlated innovations."""
        innovation_sd = self._by_product(0.025, 0.005)
        omega_persistence = self._by_product(0.81, 0.85)
        xi_persistence = self._by_product(0.79, 0.75)
        r = _CORRELATION
        first, second = rng.standard_normal((2, *shape))
        omega = innovation_sd * first
        xi = innovation_sd * (r * first + (1 - r * r) ** 0.5 * second)
        omega[0] /= np.sqrt(1 - omega_persistence**2)
        xi[0] /= np.sqrt(1 - xi_persistence**2)
        for t in range(1, len(omega)):
            omega[t] += omega_persistence * omega[t - 1]
            xi[t] += xi_persistence * xi[t - 1]
        return omega, xi

    def _under_law(
        self, rng: np.random.Generator, made: Mask, law: SimulatedEfficiencyLaw
    ) -> tuple[Array, Array]:
        """Omega and xi about their means, by equations (39) and (40)."""
        xi = autoregression(rng, made.shape, 0.9, 0.15)
        innovations = 0.03 * rng.standard_normal(made.shape)
        # Products start apart, which identifies the spillover across firms.
        innovations[0] += 0.1 * (-1.0) ** np.arange(self.products)
        return law.efficiency(innovations, made) - law.quality_cost * xi, xi


@cache
def _population_price_levels(
    aggregator: InputAggregator, industry: PaperIndustry, periods: int
) -> Array:
    firms = max(_POPULATION // min(industry.products, 20) // periods, 100)
    population = industry.draw(np.random.default_rng(2026), firms, periods).states
    population = replace(population, materials_price=centered(population.materials_price))
    return price_levels(aggregator, population, guess=-1.2)
