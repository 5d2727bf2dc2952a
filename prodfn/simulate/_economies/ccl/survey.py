"""An industry of joint producers as a product survey records it.

Firms are in the survey only in some years. Those that it misses spill over to no other.
"""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Mask
from ..._firms.input_prices import survey_conditions
from ..._shared import autoregression, respondents
from .processes import DrawnIndustry, SimulatedEfficiencyLaw, sticky_product_sets

_TRADES = 3
_RARE = 100  # products with fewer rows share a demand elasticity


def draw_survey(
    rng: np.random.Generator, shape: tuple[int, int, int], scope: float, law: SimulatedEfficiencyLaw
) -> DrawnIndustry:
    """`shape` is (periods, firms, products). Omega and xi are in each product's own unit."""
    periods, firms, products = shape
    made = _product_sets(rng, shape, scope)
    observed = made & respondents(rng, periods, firms)[..., None]
    rare = observed.sum(axis=(0, 1)) < _RARE
    pooled = rare & (rare.sum() > 1)  # one product alone is no pool
    own_elasticities = rng.permutation(np.linspace(2.5, 5, products))
    eta = np.where(pooled, own_elasticities.mean(), own_elasticities)

    innovations = 0.15 * rng.standard_normal(shape)
    innovations += 0.35 * rng.standard_normal((periods, firms, 1))
    innovations[1:] *= (1 - law.persistence**2) ** 0.5
    efficiency = law.efficiency(innovations, observed)
    xi = autoregression(rng, shape, 0.6, 0.3)
    xi += autoregression(rng, (periods, 1, products), 0.7, 0.3)  # each product's cycle
    log_unit = rng.uniform(-5, 12, products)
    omega = efficiency - law.quality_cost * xi + log_unit
    # Each product's level of demand makes up for its unit and its markup.
    xi = xi - (eta - 1) * log_unit - eta * np.log(1 - 1 / eta)

    capital, wage, materials_price = survey_conditions(rng, efficiency.mean(axis=2))
    return DrawnIndustry(
        made=made,
        observed=observed,
        omega=omega[made],
        xi=xi[made],
        demand_elasticities=eta,
        pooled=pooled,
        capital=capital,
        wage=wage,
        materials_price=materials_price,
    )


def _product_sets(rng: np.random.Generator, shape: tuple[int, int, int], scope: float) -> Mask:
    """A firm keeps a main product and adds others, mostly the popular ones of its own trade."""
    _, firms, products = shape
    rank, trade = np.divmod(np.arange(products), _TRADES)
    own_trade = rng.integers(0, min(_TRADES, products), (firms, 1))
    popularity = np.where(trade == own_trade, 1, 0.03) / (1 + rank) ** 1.3
    chance = scope * popularity * rng.exponential(size=(firms, 1))
    made = sticky_product_sets(rng, shape, chance, review=0.15)
    # With Gumbel noise, the largest is drawn in proportion to popularity.
    main = (np.log(popularity) + rng.gumbel(size=popularity.shape)).argmax(axis=1)
    made[:, np.arange(firms), main] = True
    return made
