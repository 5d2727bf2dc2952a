"""Joint production: the economy of Caselli, Chatterjee and Li's (2026) Table A4."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask, centered
from .._diagnostics.arguments import require_whole
from .._diagnostics.errors import FormulaError
from ._input_prices import (
    Firms,
    Plant,
    inflation,
    optimum,
    price_levels,
    require_ces,
    survey_conditions,
)
from ._shared import autoregression, generator, panel, respondents

_TRANSFORMATION = 0.9
_RETURNS = 1.1
_CAPACITY = -1.6  # log output at unit inputs, which ranks revenue shares as in Table A6
_SPILLOVERS = {"persistence": 0.6, "quality_cost": 0.3, "across_firms": 0.2, "within_firm": 0.1}
_POPULATION = 200_000  # firm-years times products
_SURVEY_LAW = dict(zip(_SPILLOVERS, (0.85, 0.3, 0.0, 0.0), strict=True))
_TRADES = 3
_RARE = 100  # products with fewer rows share an elasticity


def _evolve(efficiency: Array, made: Mask, law: tuple[float, ...]) -> None:
    """Turn innovations into efficiency by equation (40), in place."""
    own, _, across, within = law
    for t in range(1, len(made)):
        seen = efficiency[t - 1] * made[t - 1]
        efficiency[t] += own * efficiency[t - 1]
        for axis, slope in enumerate((across, within)):
            others = made[t - 1].sum(axis=axis, keepdims=True) - made[t - 1]
            total = seen.sum(axis=axis, keepdims=True) - seen
            efficiency[t] += slope * total / np.maximum(others, 1)


def _reviewed(rng: np.random.Generator, made: Mask, chance: float) -> Mask:
    """A year's draw of a product replaces the last year's with this chance."""
    for t in range(1, len(made)):
        made[t] = np.where(rng.random(made.shape[1:]) < chance, made[t], made[t - 1])
    return made


def _firms(conditions: Iterable[Array], made: Mask, omega: Array, xi: Array, eta: Array) -> Firms:
    capital, wage, price = (x.ravel() for x in conditions)
    owner, product = np.nonzero(made.reshape(-1, len(eta)))
    lines = owner, omega + xi / (eta[product] - 1), 1 - 1 / eta[product]
    return Firms(capital, wage, price, *lines, _TRANSFORMATION)


@dataclass(frozen=True)
class _Economy:
    products: int
    scope: float
    law: tuple[float, ...] | None  # in the order of _SPILLOVERS; None for Table A4's processes

    def spread(self, first: float, last: float) -> Array:
        return np.linspace(first, last, self.products)

    @property
    def elasticities(self) -> Array:
        return self.spread(3, 7)

    def _sets(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Mask:
        """Each year a firm reconsiders a product with probability one half."""
        chance = np.full(self.products, self.scope)
        chance[0] = (1 + self.scope) / 2
        made = _reviewed(rng, rng.random(shape) < chance, 0.5)
        made[..., 0] |= ~made.any(axis=2)
        return made

    def _independent(self, rng: np.random.Generator, made: Mask) -> tuple[Array, Array]:
        sd = self.spread(0.025, 0.005)
        r = -0.2
        own = self.spread(0.81, 0.85)
        cross = self.spread(0.79, 0.75)
        omega, other = rng.standard_normal((2, *made.shape))
        xi = sd * (r * omega + (1 - r * r) ** 0.5 * other)
        omega *= sd
        omega[0] /= np.sqrt(1 - own**2)
        xi[0] /= np.sqrt(1 - cross**2)
        for t in range(1, len(made)):
            omega[t] += own * omega[t - 1]
            xi[t] += cross * xi[t - 1]
        return omega, xi

    def _spilling(self, rng: np.random.Generator, made: Mask) -> tuple[Array, Array]:
        """Equations (39) and (40). Products start apart, which identifies the across-firm term."""
        assert self.law is not None
        xi = autoregression(rng, made.shape, 0.9, 0.15)
        efficiency = 0.03 * rng.standard_normal(made.shape)
        efficiency[0] += 0.1 * (-1.0) ** np.arange(self.products)
        _evolve(efficiency, made, self.law)
        return efficiency - self.law[1] * xi, xi

    def draw(
        self, rng: np.random.Generator, firms: int, periods: int
    ) -> tuple[Firms, Mask, Array, Array]:
        """What firms know, their product sets, and log TFPQ and quality on each product line."""
        made = self._sets(rng, (periods, firms, self.products))
        omega, xi = (self._spilling if self.law else self._independent)(rng, made)
        omega = (omega + self.spread(0.921, 1.033) + _CAPACITY)[made]
        xi = (xi + self.spread(0.607, 0.550))[made]
        conditions = (
            autoregression(rng, (periods, firms), g, 0.1 / (1 - g * g) ** 0.5)
            for g in (0.8, 0.85, 0.8)
        )
        return _firms(conditions, made, omega, xi, self.elasticities), made, omega, xi


class _Survey:
    """Firms that are in the survey only in some years. Those it misses spill over to no other."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, int, int], scope: float) -> None:
        periods, firms, products = shape
        rank, trade = np.divmod(np.arange(products), _TRADES)
        at_home = trade == rng.integers(0, min(_TRADES, products), (firms, 1))
        popularity = np.where(at_home, 1, 0.03) / (1 + rank) ** 1.3
        chance = scope * popularity * rng.exponential(size=(firms, 1))
        self.made = _reviewed(rng, rng.random(shape) < chance, 0.15)
        main = (np.log(popularity) + rng.gumbel(size=popularity.shape)).argmax(axis=1)
        self.made[:, np.arange(firms), main] = True
        self.present = self.made & respondents(rng, periods, firms)[..., None]
        self.rare = self.present.sum(axis=(0, 1)) < _RARE
        self.rare &= self.rare.sum() > 1
        own = rng.permutation(np.linspace(2.5, 5, products))
        self.elasticities = np.where(self.rare, own.mean(), own)

    def draw(self, rng: np.random.Generator, law: tuple[float, ...]) -> tuple[Firms, Array, Array]:
        """What firms know, and log TFPQ and quality on each line, in its product's own unit."""
        made = self.made
        eta = self.elasticities
        periods, firms, products = made.shape
        efficiency = 0.15 * rng.standard_normal(made.shape)
        efficiency += 0.35 * rng.standard_normal((periods, firms, 1))
        efficiency[1:] *= (1 - law[0] ** 2) ** 0.5
        _evolve(efficiency, self.present, law)
        xi = autoregression(rng, made.shape, 0.6, 0.3)
        xi += autoregression(rng, (periods, 1, products), 0.7, 0.3)
        unit = rng.uniform(-5, 12, products)
        omega = (efficiency - law[1] * xi + unit)[made]
        # Each product's level of demand makes up for its unit and its markup.
        xi = (xi - (eta - 1) * unit - eta * np.log(1 - 1 / eta))[made]
        conditions = survey_conditions(rng, efficiency.mean(axis=2))
        return _firms(conditions, made, omega, xi, eta), omega, xi


@cache
def _levels(plant: Plant, economy: _Economy, periods: int) -> Array:
    firms = max(_POPULATION // min(economy.products, 20) // periods, 100)
    population = economy.draw(np.random.default_rng(2026), firms, periods)[0]
    exact = replace(population, price=centered(population.price))
    return price_levels(plant, exact, -1.2)


def ccl(
    firms: int = 500,
    periods: int = 15,
    *,
    products: int = 5,
    scope: float = 0.75,
    technology: str = "ces",
    kappa: float = 1.0,
    spillovers: bool = False,
    noise: float = 0.01,
    survey: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Multi-product firms as in Caselli, Chatterjee and Li (2026), a row for each product made.

    With `noise=0.05` the parameters are those of the paper's Table A4. The columns `omega`, `xi`,
    `M` and `PM` hold true log TFPQ, log quality, and the quantity and price index of materials.

    Parameters
    ----------
    products
        How many there are. Their demand elasticities run from 3 to 7.
    scope
        The chance that a firm makes a product. The first product is more common.
    technology
        "ces" or "translog". The translog's last step estimates a cost of quality, so under it
        quality has one.
    kappa
        Of the CES. A value other than one is among the truth, to be estimated.
    spillovers
        Whether efficiency spills across and within firms and quality has a cost. Their true
        coefficients are then in `attrs["spillovers"]`.
    noise
        The standard deviation of the shock to log prices.
    survey
        Whether the panel is like a product survey, with a CES. Sizes are skewed, wages differ for
        good, and firms enter, leave and skip years. Each firm keeps mostly to one of three trades,
        whose products have a long tail, and `scope` sets how many it adds to its main one. Each
        product has its own unit, a cycle in demand and an elasticity from 2.5 to 5, which those
        with under 100 rows share. The column `deflator` rises by 0.15 a year in logs, and
        `attrs["spillovers"]` always has the law of motion.
    """
    require_whole("products", products, 2)
    if not 0 < scope <= 1:
        raise FormulaError(f"scope must be a chance above 0 and at most 1, not {scope!r}.")
    rng = generator(firms, periods, seed)
    plant = Plant(technology, 2.0, _RETURNS, kappa)
    motion = _SURVEY_LAW if survey and not spillovers else _SPILLOVERS
    law = tuple(motion.values())
    if survey:
        require_ces(plant)
        plant = replace(plant, substitution=1.5, returns=1.05, shares=(0.25, 0.12, 0.63))
        industry = _Survey(rng, (periods, firms, products), scope)
        made = industry.made
        present = industry.present
        elasticities = industry.elasticities
        known, omega, xi = industry.draw(rng, law)
        levels = np.log(plant.shares[::2])
    else:
        alone = (*law[:2], 0.0, 0.0) if technology == "translog" else None
        economy = _Economy(products, scope, law if spillovers else alone)
        known, made, omega, xi = economy.draw(rng, firms, periods)
        levels = _levels(plant, economy, periods if economy.law else 1)
        present = made
        elasticities = economy.elasticities
    choice = optimum(plant, known, levels)
    shock = noise * rng.standard_normal(len(omega)) - noise**2 / 2
    spent = known.price + levels[1] + choice.materials / kappa

    def by_line(values: Array) -> Array:
        out = np.zeros(made.shape)
        out[made] = values
        return out

    logs = {
        "L": choice.labor,
        "K": known.capital,
        "EL": known.wage + levels[0] + choice.labor,
        "EM": spent,
        "M": choice.materials,
        "PM": spent - np.log(kappa) - choice.materials,
    }
    variables = {
        "Q": by_line(np.exp(choice.capacity + omega)),
        "R": by_line(np.exp(known.a * (choice.capacity + known.tfpr) + shock)),
        **{name: np.exp(x).reshape(periods, firms) for name, x in logs.items()},
        "omega": by_line(omega),
        "xi": by_line(xi),
    }
    labels = [f"p{j + 1:0{len(str(products))}}" for j in range(products)]
    names = labels
    truth = plant.truth
    if survey:
        variables["deflator"] = np.exp(inflation(periods, firms)).reshape(periods, firms)
        for name in ("EL", "EM", "PM"):
            variables[name] *= variables["deflator"]
        variables["R"] *= variables["deflator"][..., None]
        names = np.where(industry.rare, "other", labels).tolist()
        truth = plant.truth_around(*(logs[name][present.any(axis=2).ravel()] for name in "LKM"))
    truth |= {} if kappa == 1 else {"kappa": kappa}
    truth |= {"returns_to_scale": plant.returns} if technology == "ces" else {}
    truth["transformation"] = _TRANSFORMATION
    for label, elasticity in zip(names, elasticities, strict=True):
        truth[f"demand_elasticity[{label}]"] = elasticity
    formula = "log(Q) | log(R) ~ log(L) | log(K) | log(EL) + log(EM)"
    frame = panel(variables, truth, formula, products=labels, present=present)
    if spillovers or survey:
        frame.attrs["spillovers"] = dict(motion)
    return frame
