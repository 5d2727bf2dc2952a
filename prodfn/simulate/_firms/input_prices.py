"""Firms that buy labor and materials at their own prices and sell one product or several.

Inputs make a capacity F(L, K, M), which the firm turns into Y_j units for each product j:

    max  sum_j (Y_j exp(tfpr_j))^a_j - W L - P M^(1 / kappa)
    with (sum_j Y_j^theta)^(1 / theta) = F(L, K, M)

Capital is given, a_j is one over product j's markup, and theta is the `transformation`. With e_L
and e_M the elasticities of F, and V its shadow value, the first-order conditions are

    labor       W L = e_L V
    materials   P M^(1 / kappa) = kappa e_M V
    product j   a_j (Y_j exp(tfpr_j))^a_j = V (Y_j / F)^theta

There are F firm-years and N product lines. n, k and m are log labor, capital and materials.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Ints, Mask, centered
from ..._diagnostics.arguments import require_choice
from ..._diagnostics.errors import FormulaError
from .._shared import autoregression

_INPUTS = ("log(L)", "log(K)", "log(EM)")
_SECOND_ORDER = {
    "log(L):log(L)": 0.03,
    "log(L):log(K)": -0.02,
    "log(L):log(EM)": -0.05,
    "log(K):log(K)": 0.02,
    "log(K):log(EM)": -0.03,
    "log(EM):log(EM)": 0.035,
}
_DIFFERENCE = 1e-7  # of log inputs, for the Jacobian
_INFLATION = 0.15  # a year, in a survey


@dataclass(frozen=True)
class InputAggregator:
    """F(L, K, M): a CES, or a translog with the same elasticities where each input is one."""

    technology: str
    substitution: float
    returns: float
    kappa: float
    shares: tuple[float, float, float] = (0.4, 0.2, 0.4)  # of labor, capital and materials

    def __post_init__(self) -> None:
        require_choice("technology", self.technology, ["ces", "translog"])
        if not (self.kappa > 0 and self.substitution > 0 and self.substitution != 1):
            raise FormulaError("kappa and substitution must be positive, and substitution not 1.")
        if self.technology == "translog" and self.kappa != 1:
            raise FormulaError('kappa needs technology="ces".')

    def require_ces(self) -> None:
        if self.technology != "ces":
            raise FormulaError('survey=True needs technology="ces".')

    @property
    def flexible_shares(self) -> Array:
        """The shares of labor and materials."""
        labor, _, materials = self.shares
        return np.array([labor, materials])

    @property
    def truth(self) -> dict[str, float]:
        shares = dict(zip(_INPUTS, self.shares, strict=True))
        if self.technology == "ces":
            return shares | {"substitution": self.substitution}
        return {name: self.returns * share for name, share in shares.items()} | _SECOND_ORDER

    def truth_at_means(self, logs: dict[str, Array], observed: Mask) -> dict[str, float]:
        """The CES's parameters, normalized at the mean log inputs of the `observed` firm-years."""
        n, k, m = (logs[name][observed].mean() for name in "LKM")
        _, e_labor, e_materials = self(n, k, m)
        labor = e_labor / self.returns
        materials = e_materials / self.returns
        shares = (labor, 1 - labor - materials, materials)
        return self.truth | dict(zip(_INPUTS, map(float, shares), strict=True))

    def __call__(self, n: Array, k: Array, m: Array) -> tuple[Array, Array, Array]:
        """log F, and its elasticities in labor and in materials."""
        return self._ces(n, k, m) if self.technology == "ces" else self._translog(n, k, m)

    def _ces(self, n: Array, k: Array, m: Array) -> tuple[Array, Array, Array]:
        """log F = (returns / g) log(sum of share * exp(g x)), with g = 1 - 1 / substitution."""
        g = 1 - 1 / self.substitution
        labor, capital, materials = (
            share * np.exp(g * x) for share, x in zip(self.shares, (n, k, m), strict=True)
        )
        total = labor + capital + materials
        scale = self.returns / total
        return self.returns * np.log(total) / g, scale * labor, scale * materials

    def _translog(self, n: Array, k: Array, m: Array) -> tuple[Array, Array, Array]:
        b_n, b_k, b_m, b_nn, b_nk, b_nm, b_kk, b_km, b_mm = self.truth.values()
        log_f = (
            n * (b_n + b_nn * n + b_nk * k + b_nm * m)
            + k * (b_k + b_kk * k + b_km * m)
            + m * (b_m + b_mm * m)
        )
        e_labor = b_n + 2 * b_nn * n + b_nk * k + b_nm * m
        e_materials = b_m + b_nm * n + b_km * k + 2 * b_mm * m
        return log_f, e_labor, e_materials


@dataclass(frozen=True)
class FirmStates:
    """What firms know when they choose."""

    capital: Array  # (F,) logs
    wage: Array  # (F,) logs, less their level
    materials_price: Array  # (F,) logs, less their level
    owner: Ints  # (N,) each product line's firm-year
    tfpr: Array  # (N,)
    inverse_markup: Array  # (N,) a
    transformation: float = 1.0  # theta


@dataclass(frozen=True)
class OptimalInputs:
    labor: Array  # (F,) n
    materials: Array  # (F,) m
    capacity: Array  # (N,) log Y_j

    @property
    def means(self) -> Array:
        return np.array([self.labor.mean(), self.materials.mean()])


def optimum(
    aggregator: InputAggregator,
    firms: FirmStates,
    levels: Array,
    start: OptimalInputs | None = None,
) -> OptimalInputs:
    """Newton's method on the first-order conditions. `levels` add to the two log input prices."""
    wage = firms.wage + levels[0]
    price = firms.materials_price + levels[1]
    kappa = aggregator.kappa
    theta = firms.transformation
    a = firms.inverse_markup
    appeal = np.log(a) + a * firms.tfpr

    def conditions(n: Array, m: Array) -> tuple[Array, Array]:
        """The errors (2, F) in the condition for materials and in the constraint, and log Y_j."""
        log_f, e_labor, e_materials = aggregator(n, firms.capital, m)
        log_v = wage + n - np.log(e_labor)
        materials_error = price + m / kappa - np.log(kappa * e_materials) - log_v
        y = (appeal - (log_v - theta * log_f)[firms.owner]) / (theta - a)
        capacity_used = np.log(np.bincount(firms.owner, np.exp(theta * y))) / theta
        return np.array([materials_error, capacity_used - log_f]), y

    n = start.labor if start else firms.capital
    m = start.materials if start else firms.capital
    with np.errstate(all="ignore"):
        for _ in range(100):
            errors, y = conditions(n, m)
            if abs(errors).max() < 1e-11:
                return OptimalInputs(n, m, y)
            d_errors_d_n = (conditions(n + _DIFFERENCE, m)[0] - errors) / _DIFFERENCE
            d_errors_d_m = (conditions(n, m + _DIFFERENCE)[0] - errors) / _DIFFERENCE
            step = _cramers_rule(d_errors_d_n, d_errors_d_m, errors)
            step /= np.maximum(abs(step).max(axis=0), 1)  # at most one log point
            n = n - step[0]
            m = m - step[1]
    raise FormulaError(
        "Some firms have no optimum in this economy. Use values nearer the defaults."
    )


def _cramers_rule(first: Array, second: Array, target: Array) -> Array:
    """For each firm-year, the x that solves x[0] first + x[1] second = target. All are (2, F)."""

    def determinant(u: Array, v: Array) -> Array:
        return u[0] * v[1] - v[0] * u[1]

    numerators = np.array([determinant(target, second), determinant(first, target)])
    return numerators / determinant(first, second)


def price_levels(aggregator: InputAggregator, population: FirmStates, guess: float) -> Array:
    """The levels of input prices at which the population's mean log inputs are zero.

    The technology's coefficients are then those of the normalized form that a fit reports.
    """
    # These have mean zero, and the sample that stands for the population should have it too.
    population = replace(
        population, capital=centered(population.capital), wage=centered(population.wage)
    )
    levels = np.array([guess, guess])
    chosen = optimum(aggregator, population, levels)
    nudged = [optimum(aggregator, population, levels + nudge, chosen) for nudge in 0.01 * np.eye(2)]
    jacobian = np.array([each.means - chosen.means for each in nudged]).T / 0.01
    for _ in range(30):
        if abs(chosen.means).max() < 1e-5:
            break
        step = -np.linalg.solve(jacobian, chosen.means)
        levels = levels + step
        chosen = optimum(aggregator, population, levels, chosen)
        jacobian += np.outer(chosen.means, step) / (step @ step)  # Broyden's update
    return levels


def input_columns(
    firms: FirmStates, chosen: OptimalInputs, levels: Array, kappa: float
) -> dict[str, Array]:
    """The logs (F,) of the inputs, of spending on them, and of the price index of materials."""
    spending_on_materials = firms.materials_price + levels[1] + chosen.materials / kappa
    return {
        "L": chosen.labor,
        "K": firms.capital,
        "EL": firms.wage + levels[0] + chosen.labor,
        "EM": spending_on_materials,
        "M": chosen.materials,
        "PM": spending_on_materials - np.log(kappa) - chosen.materials,
    }


def survey_conditions(rng: np.random.Generator, productivity: Array) -> tuple[Array, Array, Array]:
    """Log capital, wages and prices of materials, for firms with productivity (periods, firms).

    Sizes differ widely and for good, as do wages, which large firms pay more of. Capital and wages
    grow, and both input prices have a cycle. Prices are real.
    """
    shape = productivity.shape
    periods, firms = shape
    size, wage_premium = rng.standard_normal((2, firms))
    years = centered(np.arange(periods, dtype=float))[:, None]
    capital = size + 0.05 * years + autoregression(rng, shape, 0.9, 0.6)
    capital[1:] += 1.5 * productivity[:-1]
    wage = 0.1 * size + 0.3 * wage_premium + 0.015 * years + autoregression(rng, shape, 0.5, 0.15)
    wage += autoregression(rng, (periods, 1), 0.6, 0.03)
    materials_price = autoregression(rng, shape, 0.8, 0.25)
    materials_price += autoregression(rng, (periods, 1), 0.6, 0.05)
    return capital, wage, materials_price


def log_price_level(periods: int, firms: int) -> Array:
    """(F,): a survey's cumulative inflation in each firm-year."""
    return np.repeat(_INFLATION * np.arange(periods), firms)
