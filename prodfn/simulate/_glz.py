"""Single-product firms that pay different prices for materials."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from .._core.arrays import Array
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

_ELASTICITY = 4.0
_A = 1 - 1 / _ELASTICITY
_BURN_IN = 30
_POPULATION = 60_000
_SURVEY_ELASTICITY = 5.5
_SURVEY_SHARES = (0.33, 0.05, 0.62)


def _bundle(third: Array) -> tuple[Array, Array]:
    """The cheapest index's log unit cost, and what share of it goes to each of three materials.

    The first material is a worse and cheaper version of the second, and a closer substitute for the
    third, whose log price is `third`. A firm buys only one of the two.
    """
    costs = []
    shares = []
    for price, substitution in ((0.92 / 0.8, 2.2), (1.0, 0.5)):
        own = price ** (1 - substitution)
        other = np.exp((1 - substitution) * third)
        costs.append(np.log((own + other) / 2) / (1 - substitution))
        shares.append(own / (own + other))
    first = costs[0] < costs[1]
    own = np.where(first, shares[0], shares[1])
    return np.minimum(costs[0], costs[1]), np.array([own * first, own * ~first, 1 - own])


def _draw(
    rng: np.random.Generator, firms: int, periods: int, bundle: bool
) -> tuple[Firms, dict[str, Array]]:
    shape = (periods, firms)
    omega = autoregression(rng, (periods + _BURN_IN, firms), 0.7, 0.15)
    capital = 0.25 * rng.standard_normal(omega.shape)
    for t in range(1, len(omega)):
        capital[t] += 0.8 * capital[t - 1] + 0.4 * omega[t - 1]
    omega = omega[_BURN_IN:]
    capital = capital[_BURN_IN:]
    wage = autoregression(rng, shape, 0.9, 0.25)
    price = autoregression(rng, shape, 0.5, 0.3)
    cycle = np.sin(np.arange(periods))[:, None] * np.ones(shape)
    size = 0.2 * (cycle - cycle.mean())
    index = -0.02 * (cycle - cycle.mean())
    return _known(omega, capital, wage, price, size, index, _A, bundle)


def _survey(
    rng: np.random.Generator, firms: int, periods: int, bundle: bool
) -> tuple[Firms, dict[str, Array]]:
    omega = autoregression(rng, (periods, firms), 0.8, 0.3)
    size = autoregression(rng, (periods, 1), 0.6, 0.3) + 0.04 * np.arange(periods)[:, None]
    market = size - size.mean(), np.zeros_like(size)
    a = 1 - 1 / _SURVEY_ELASTICITY
    return _known(omega, *survey_conditions(rng, omega), *market, a, bundle)


def _known(
    omega: Array,
    capital: Array,
    wage: Array,
    price: Array,
    size: Array,
    index: Array,
    a: float,
    bundle: bool,
) -> tuple[Firms, dict[str, Array]]:
    """What firms choose by, and the frame's columns that follow from it."""
    seen = {"omega": omega, "market_size": np.exp(size), "market_price": np.exp(index)}
    if bundle:
        price, shares = _bundle(2 * price)
        seen |= {f"share{j + 1}": share for j, share in enumerate(shares)}
    tfpr = omega + (index + (1 - a) * size) / a
    lines = np.arange(omega.size), tfpr.ravel(), np.full(omega.size, a)
    return Firms(capital.ravel(), wage.ravel(), price.ravel(), *lines), seen


@cache
def _levels(plant: Plant, bundle: bool) -> Array:
    population = _draw(np.random.default_rng(2016), _POPULATION, 1, bundle)[0]
    return price_levels(plant, population, np.log(0.4 * _A))


def glz(
    firms: int = 1000,
    periods: int = 10,
    *,
    technology: str = "ces",
    substitution: float = 1.5,
    kappa: float = 1.0,
    bundle: bool = False,
    noise: float = 0.05,
    survey: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """An economy with the parameters of Grieco, Li and Zhang's (2016) Table A.1.

    The columns `omega`, `M` and `PM` hold true log productivity and the quantity and price index of
    materials, and `market_size` and `market_price` shift demand from year to year.

    Parameters
    ----------
    technology
        "ces" or "translog".
    substitution, kappa
        Of the CES. A `kappa` other than one is among the truth, to be estimated.
    bundle
        Whether materials are an index of three, of which a firm buys two. The columns `share1` to
        `share3` then split its spending.
    noise
        The standard deviation of the shock to log revenue.
    survey
        Whether the panel is like a plant survey, with a demand elasticity of 5.5 and a CES in which
        capital's share is near 0.05. Sizes are skewed, wages differ for good, and firms enter,
        leave and skip years. Demand has a cycle, `market_price` rises by 0.15 a year in logs, and
        part of the shock to revenue is common to a year, so the arguments have year effects.
    """
    rng = generator(firms, periods, seed)
    plant = Plant(technology, substitution, 1.0, kappa)
    known, seen = (_survey if survey else _draw)(rng, firms, periods, bundle)
    if survey:
        require_ces(plant)
        plant = replace(plant, shares=_SURVEY_SHARES)
    levels = np.log(known.a[0] * np.array(plant.shares[::2])) if survey else _levels(plant, bundle)
    choice = optimum(plant, known, levels)
    spent = known.price + levels[1] + choice.materials / kappa
    logs = {
        "R": known.a * (choice.capacity + known.tfpr)
        + noise * rng.standard_normal(firms * periods),
        "L": choice.labor,
        "K": known.capital,
        "EL": known.wage + levels[0] + choice.labor,
        "EM": spent,
        "M": choice.materials,
        "PM": spent - np.log(kappa) - choice.materials,
    }
    truth = plant.truth
    elasticity = _ELASTICITY
    present = None
    arguments = {}
    if survey:
        logs["R"] += np.repeat(0.04 * rng.standard_normal(periods), firms)
        for name in ("R", "EL", "EM", "PM"):
            logs[name] += inflation(periods, firms)
        seen["market_price"] = np.exp(inflation(periods, firms)).reshape(periods, firms)
        present = respondents(rng, periods, firms)
        truth = plant.truth_around(*(logs[name][present.ravel()] for name in "LKM"))
        elasticity = _SURVEY_ELASTICITY
        arguments = {"controls": "C(year)"}
    variables = {name: np.exp(x).reshape(periods, firms) for name, x in logs.items()}
    truth |= ({} if kappa == 1 else {"kappa": kappa}) | {"demand_elasticity": elasticity}
    formula = "log(R) ~ log(L) | log(K) | log(EL) + log(EM)"
    return panel(variables | seen, truth, formula, products=(), present=present, **arguments)
