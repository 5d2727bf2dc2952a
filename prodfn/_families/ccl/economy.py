"""Joint production: the economy of Caselli, Chatterjee and Li's (2026) Table A4."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Mask, centered
from ..._errors import FormulaError, require_whole
from ..prices.economy import Firms, Plant, optimum, price_levels
from ..shared.economy import autoregression, generator, panel

_TRANSFORMATION, _RETURNS = 0.9, 1.1
_CAPACITY = -1.6  # log output at unit inputs, which ranks revenue shares as in Table A6
_SPILLOVERS = {"persistence": 0.6, "quality_cost": 0.3, "across_firms": 0.2, "within_firm": 0.1}
_POPULATION = 200_000  # firm-years times products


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
        made = rng.random(shape) < chance
        for t in range(1, shape[0]):
            made[t] = np.where(rng.random(shape[1:]) < 0.5, made[t], made[t - 1])
        made[..., 0] |= ~made.any(axis=2)
        return made

    def _independent(self, rng: np.random.Generator, made: Mask) -> tuple[Array, Array]:
        sd, r = self.spread(0.025, 0.005), -0.2
        own, cross = self.spread(0.81, 0.85), self.spread(0.79, 0.75)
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
        own, cost, across, within = self.law
        xi = autoregression(rng, made.shape, 0.9, 0.15)
        efficiency = 0.03 * rng.standard_normal(made.shape)
        efficiency[0] += 0.1 * (-1.0) ** np.arange(self.products)
        for t in range(1, len(made)):
            seen = efficiency[t - 1] * made[t - 1]
            efficiency[t] += own * efficiency[t - 1]
            for axis, slope in enumerate((across, within)):
                others = made[t - 1].sum(axis=axis, keepdims=True) - made[t - 1]
                total = seen.sum(axis=axis, keepdims=True) - seen
                efficiency[t] += slope * total / np.maximum(others, 1)
        return efficiency - cost * xi, xi

    def draw(
        self, rng: np.random.Generator, firms: int, periods: int
    ) -> tuple[Firms, Mask, Array, Array]:
        """What firms know, their product sets, and log TFPQ and quality on each product line."""
        made = self._sets(rng, (periods, firms, self.products))
        omega, xi = (self._spilling if self.law else self._independent)(rng, made)
        omega = (omega + self.spread(0.921, 1.033) + _CAPACITY)[made]
        xi = (xi + self.spread(0.607, 0.550))[made]
        capital, wage, price = (
            autoregression(rng, (periods, firms), g, 0.1 / (1 - g * g) ** 0.5).ravel()
            for g in (0.8, 0.85, 0.8)
        )
        owner, product = np.nonzero(made.reshape(-1, self.products))
        eta = self.elasticities[product]
        lines = owner, omega + xi / (eta - 1), 1 - 1 / eta
        return Firms(capital, wage, price, *lines, _TRANSFORMATION), made, omega, xi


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
    """
    require_whole("products", products, 2)
    if not 0 < scope <= 1:
        raise FormulaError(f"scope must be a chance above 0 and at most 1, not {scope!r}.")
    rng, plant = generator(firms, periods, seed), Plant(technology, 2.0, _RETURNS, kappa)
    law = tuple(_SPILLOVERS.values())
    alone = (*law[:2], 0.0, 0.0) if technology == "translog" else None
    economy = _Economy(products, scope, law if spillovers else alone)
    known, made, omega, xi = economy.draw(rng, firms, periods)
    levels = _levels(plant, economy, periods if economy.law else 1)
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
    truth = plant.truth | ({} if kappa == 1 else {"kappa": kappa})
    truth |= {"returns_to_scale": _RETURNS} if technology == "ces" else {}
    truth["transformation"] = _TRANSFORMATION
    for label, elasticity in zip(labels, economy.elasticities, strict=True):
        truth[f"demand_elasticity[{label}]"] = elasticity
    formula = "log(Q) | log(R) ~ log(L) | log(K) | log(EL) + log(EM)"
    frame = panel(variables, truth, formula, products=labels, present=made)
    if spillovers:
        frame.attrs["spillovers"] = dict(_SPILLOVERS)
    return frame
