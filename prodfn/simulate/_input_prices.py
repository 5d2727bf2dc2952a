"""Firms that buy labor and materials at their own prices and sell one product or several."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Array, Ints, centered
from .._diagnostics.arguments import require_choice
from .._diagnostics.errors import FormulaError
from ._shared import autoregression

INPUTS = ("log(L)", "log(K)", "log(EM)")
SECOND_ORDER = {
    "log(L):log(L)": 0.03,
    "log(L):log(K)": -0.02,
    "log(L):log(EM)": -0.05,
    "log(K):log(K)": 0.02,
    "log(K):log(EM)": -0.03,
    "log(EM):log(EM)": 0.035,
}


@dataclass(frozen=True)
class Plant:
    """The input aggregator. Materials are an index that costs price * index^(1 / kappa)."""

    technology: str
    substitution: float
    returns: float
    kappa: float
    shares: tuple[float, float, float] = (0.4, 0.2, 0.4)  # of INPUTS, where each is one

    def __post_init__(self) -> None:
        require_choice("technology", self.technology, ["ces", "translog"])
        if not (self.kappa > 0 and self.substitution > 0 and self.substitution != 1):
            raise FormulaError("kappa and substitution must be positive, and substitution not 1.")
        if self.technology == "translog" and self.kappa != 1:
            raise FormulaError('kappa needs technology="ces".')

    @property
    def truth(self) -> dict[str, float]:
        shares = dict(zip(INPUTS, self.shares, strict=True))
        if self.technology == "ces":
            return shares | {"substitution": self.substitution}
        return {name: self.returns * share for name, share in shares.items()} | SECOND_ORDER

    def truth_around(self, n: Array, k: Array, m: Array) -> dict[str, float]:
        """Of a CES that is normalized at the means of these log inputs."""
        _, on_n, on_m = np.divide(self(n.mean(), k.mean(), m.mean()), self.returns)
        return self.truth | dict(zip(INPUTS, (on_n, 1 - on_n - on_m, on_m), strict=True))

    def __call__(self, n: Array, k: Array, m: Array) -> tuple[Array, Array, Array]:
        """Log output and the elasticities of labor and materials, from log inputs."""
        if self.technology == "ces":
            g = 1 - 1 / self.substitution
            parts = [w * np.exp(g * x) for w, x in zip(self.shares, (n, k, m), strict=True)]
            total = parts[0] + parts[1] + parts[2]
            scale = self.returns / total
            return self.returns * np.log(total) / g, scale * parts[0], scale * parts[2]
        bn, bk, bm, nn, nk, nm, kk, km, mm = self.truth.values()
        output = (
            n * (bn + nn * n + nk * k + nm * m) + k * (bk + kk * k + km * m) + m * (bm + mm * m)
        )
        return output, bn + 2 * nn * n + nk * k + nm * m, bm + nm * n + km * k + 2 * mm * m


@dataclass(frozen=True)
class Firms:
    """What firm-years know when they choose. Revenue is (y exp(tfpr))^a for y units of capacity."""

    capital: Array  # (F,) logs
    wage: Array
    price: Array
    owner: Ints  # (N,) each product line's firm-year
    tfpr: Array  # (N,)
    a: Array  # (N,)
    transformation: float = 1.0


@dataclass(frozen=True)
class Choice:
    labor: Array  # logs
    materials: Array
    capacity: Array  # (N,)

    @property
    def means(self) -> Array:
        return np.array([self.labor.mean(), self.materials.mean()])


def survey_conditions(rng: np.random.Generator, productivity: Array) -> tuple[Array, Array, Array]:
    """Log capital and real input prices of firms whose productivity is (periods, firms).

    Sizes differ widely and for good, as do wages, which large firms pay more of. Capital and wages
    grow, and both input prices have a cycle.
    """
    periods, firms = shape = productivity.shape
    size, premium = rng.standard_normal((2, firms))
    years = centered(np.arange(periods, dtype=float))[:, None]
    capital = size + 0.05 * years + autoregression(rng, shape, 0.9, 0.6)
    capital[1:] += 1.5 * productivity[:-1]
    wage = 0.1 * size + 0.3 * premium + 0.015 * years + autoregression(rng, shape, 0.5, 0.15)
    wage += autoregression(rng, (periods, 1), 0.6, 0.03)
    price = autoregression(rng, shape, 0.8, 0.25) + autoregression(rng, (periods, 1), 0.6, 0.05)
    return capital, wage, price


def inflation(periods: int, firms: int) -> Array:
    """A survey's log price level in each firm-year."""
    return np.repeat(0.15 * np.arange(periods), firms)


def require_ces(plant: Plant) -> None:
    if plant.technology != "ces":
        raise FormulaError('survey=True needs technology="ces".')


def optimum(plant: Plant, firms: Firms, levels: Array, near: Choice | None = None) -> Choice:
    """Newton's method on the first-order conditions. `levels` add to the two log input prices."""
    wage = firms.wage + levels[0]
    price = firms.price + levels[1]
    theta = firms.transformation
    appeal = np.log(firms.a) + firms.a * firms.tfpr

    def gaps(n: Array, m: Array) -> tuple[Array, Array]:
        output, on_n, on_m = plant(n, firms.capital, m)
        value = wage + n - np.log(on_n)
        mix = price + m / plant.kappa - np.log(plant.kappa * on_m) - value
        y = (appeal - (value - theta * output)[firms.owner]) / (theta - firms.a)
        demanded = np.log(np.bincount(firms.owner, np.exp(theta * y))) / theta
        return np.array([mix, demanded - output]), y

    n, m = (near.labor, near.materials) if near else (firms.capital, firms.capital)
    with np.errstate(all="ignore"):
        for _ in range(100):
            gap, y = gaps(n, m)
            if abs(gap).max() < 1e-11:
                return Choice(n, m, y)
            (a, c), (b, d) = ((gaps(*x)[0] - gap) / 1e-7 for x in ((n + 1e-7, m), (n, m + 1e-7)))
            step = np.array([d * gap[0] - b * gap[1], a * gap[1] - c * gap[0]]) / (a * d - b * c)
            n, m = np.array([n, m]) - step / np.maximum(abs(step).max(axis=0), 1)
    raise FormulaError(
        "Some firms have no optimum in this economy. Use values nearer the defaults."
    )


def price_levels(plant: Plant, population: Firms, guess: float) -> Array:
    """The levels of input prices at which the population's mean log inputs are zero.

    The technology's coefficients are then those of the normalized form that a fit reports.
    """
    # These have mean zero, and the sample that stands for the population should have it too.
    population = replace(
        population, capital=centered(population.capital), wage=centered(population.wage)
    )
    levels = np.array([guess, guess])
    choice = optimum(plant, population, levels)
    moved = [optimum(plant, population, levels + step, choice) for step in 0.01 * np.eye(2)]
    slopes = np.array([each.means - choice.means for each in moved]).T / 0.01
    for _ in range(30):
        gap = choice.means
        if abs(gap).max() < 1e-5:
            break
        step = -np.linalg.solve(slopes, gap)
        levels = levels + step
        choice = optimum(plant, population, levels, choice)
        slopes += np.outer(choice.means, step) / (step @ step)  # Broyden's update
    return levels
