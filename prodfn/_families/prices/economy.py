"""Firms that buy labor and materials at their own prices and sell one product or several."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Ints, centered
from ..._errors import FormulaError, require_choice

SHARES = {"log(L)": 0.4, "log(K)": 0.2, "log(EM)": 0.4}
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

    def __post_init__(self) -> None:
        require_choice("technology", self.technology, ["ces", "translog"])
        if not (self.kappa > 0 and self.substitution > 0 and self.substitution != 1):
            raise FormulaError("kappa and substitution must be positive, and substitution not 1.")
        if self.technology == "translog" and self.kappa != 1:
            raise FormulaError('kappa needs technology="ces".')

    @property
    def truth(self) -> dict[str, float]:
        if self.technology == "ces":
            return SHARES | {"substitution": self.substitution}
        return {name: self.returns * share for name, share in SHARES.items()} | SECOND_ORDER

    def __call__(self, n: Array, k: Array, m: Array) -> tuple[Array, Array, Array]:
        """Log output and the elasticities of labor and materials, from log inputs."""
        if self.technology == "ces":
            g = 1 - 1 / self.substitution
            parts = [w * np.exp(g * x) for w, x in zip(SHARES.values(), (n, k, m), strict=True)]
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


def optimum(plant: Plant, firms: Firms, levels: Array, near: Choice | None = None) -> Choice:
    """Newton's method on the first-order conditions. `levels` add to the two log input prices."""
    wage, price, theta = firms.wage + levels[0], firms.price + levels[1], firms.transformation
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
