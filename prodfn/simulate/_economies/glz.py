"""Single-product firms that pay different prices for materials, as in Grieco, Li and Zhang (2016).

With a = 1 - 1 / (demand elasticity), the firm solves

    max over L and M   R - W L - P M^(1 / kappa)
    Q = exp(omega) F(L, K, M)
    R = market price * (market size)^(1 - a) * Q^a

which is the problem of `_firms.input_prices` with one product. Recorded revenue also has a shock.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._diagnostics.arguments import require_between, require_positive
from .._firms.input_prices import (
    FirmStates,
    InputAggregator,
    input_columns,
    log_price_level,
    optimum,
    price_levels,
    survey_conditions,
)
from .._shared import autoregression, generator, panel, respondents

_DEMAND_ELASTICITY = 4.0
_SURVEY_DEMAND_ELASTICITY = 5.5
_SURVEY_SHARES = (0.33, 0.05, 0.62)  # of labor, capital and materials
_BURN_IN = 30
_POPULATION = 60_000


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
    wage_error: float = 0.0,
    augmenting: float = 0.0,
    tails: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """An economy with the parameters of Grieco, Li and Zhang's (2016) Table A.1.

    The columns `omega`, `M` and `PM` hold true log productivity and the quantity and price index of
    materials, and `market_size` and `market_price` shift demand from year to year.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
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
    wage_error
        The standard deviation of a passing error in the recorded log wage bill.
    augmenting
        That of log labor-augmenting productivity, which persists and which the model rules out.
    tails
        Degrees of freedom that make the shock to revenue Student's t, with `noise` as its scale.
    seed
        Of the random draws. The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        A row for each firm and period, in levels, with true log productivity in `omega`. Its
        `attrs` hold the "truth", the "formula" and the other "arguments" of `prodfn.fit`.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.glz(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(R) ~ log(L) | log(K) | log(EL) + log(EM)'
    """
    require_between("wage_error", wage_error, 0)
    require_between("augmenting", augmenting, 0)
    require_positive("tails", tails)
    rng = generator(firms, periods, seed)
    aggregator = InputAggregator(technology, substitution, returns=1.0, kappa=kappa)
    if survey:
        aggregator.require_ces()
        aggregator = replace(aggregator, shares=_SURVEY_SHARES)
        market = _survey_market(rng, firms, periods)
        levels = np.log(market.inverse_markup * aggregator.flexible_shares)
    else:
        market = _paper_market(rng, firms, periods)
        levels = _population_price_levels(aggregator, bundle)

    states = market.states(bundle)
    efficiency = np.zeros(firms * periods)
    if augmenting:
        efficiency = autoregression(rng, (periods, firms), 0.85, augmenting).ravel()
    # The firm chooses labor in efficiency units, at the wage of one such unit.
    states = replace(states, wage=states.wage - efficiency)
    chosen = optimum(aggregator, states, levels)
    rows = firms * periods
    shock = noise * (rng.standard_normal(rows) if tails is None else rng.standard_t(tails, rows))
    logs = {"R": states.inverse_markup * (chosen.capacity + states.tfpr) + shock}
    logs |= input_columns(states, chosen, levels, kappa)
    logs["L"] = logs["L"] - efficiency
    if wage_error:
        logs["EL"] += wage_error * rng.standard_normal(rows)
    market_columns = market.columns(bundle)
    truth = aggregator.truth
    present = None
    arguments = {}
    if survey:
        logs["R"] += np.repeat(0.04 * rng.standard_normal(periods), firms)
        price_level = log_price_level(periods, firms)
        for name in ("R", "EL", "EM", "PM"):
            logs[name] += price_level
        market_columns["market_price"] = np.exp(price_level).reshape(periods, firms)
        present = respondents(rng, periods, firms)
        truth = aggregator.truth_at_means(logs, present.ravel())
        arguments["controls"] = "C(year)"
    if kappa != 1:
        truth["kappa"] = kappa
    truth["demand_elasticity"] = market.demand_elasticity

    variables = {name: np.exp(values).reshape(periods, firms) for name, values in logs.items()}
    variables |= market_columns
    formula = "log(R) ~ log(L) | log(K) | log(EL) + log(EM)"
    return panel(variables, truth, formula, products=(), present=present, **arguments)


@dataclass(frozen=True)
class _SingleProductMarket:
    """Everything that is random before the firms choose. Arrays are in logs."""

    omega: Array
    capital: Array
    wage: Array
    materials_price: Array
    size: Array  # of the market
    price_index: Array  # of the market
    demand_elasticity: float

    @property
    def inverse_markup(self) -> float:
        return 1 - 1 / self.demand_elasticity

    def states(self, bundle: bool) -> FirmStates:
        """What firms know, with tfpr = omega + (log price index + (1 - a) log size) / a."""
        a = self.inverse_markup
        tfpr = self.omega + (self.price_index + (1 - a) * self.size) / a
        materials_price = self.materials_price
        if bundle:
            materials_price, _ = _cheapest_bundle(2 * self.materials_price)
        return FirmStates(
            capital=self.capital.ravel(),
            wage=self.wage.ravel(),
            materials_price=materials_price.ravel(),
            owner=np.arange(tfpr.size),
            tfpr=tfpr.ravel(),
            inverse_markup=np.full(tfpr.size, a),
        )

    def columns(self, bundle: bool) -> dict[str, Array]:
        """The table's columns that do not depend on how much firms buy."""
        columns = {
            "omega": self.omega,
            "market_size": np.exp(self.size),
            "market_price": np.exp(self.price_index),
        }
        if bundle:
            _, shares = _cheapest_bundle(2 * self.materials_price)
            columns |= zip(("share1", "share2", "share3"), shares, strict=True)
        return columns


def _paper_market(rng: np.random.Generator, firms: int, periods: int) -> _SingleProductMarket:
    """Capital follows k' = 0.8 k + 0.4 omega + shock, and demand has a cycle."""
    shape = (periods, firms)
    omega = autoregression(rng, (periods + _BURN_IN, firms), 0.7, 0.15)
    capital = 0.25 * rng.standard_normal(omega.shape)
    for t in range(1, len(omega)):
        capital[t] += 0.8 * capital[t - 1] + 0.4 * omega[t - 1]
    wage = autoregression(rng, shape, 0.9, 0.25)
    materials_price = autoregression(rng, shape, 0.5, 0.3)
    cycle = np.sin(np.arange(periods))[:, None] * np.ones(shape)
    cycle -= cycle.mean()
    return _SingleProductMarket(
        omega=omega[_BURN_IN:],
        capital=capital[_BURN_IN:],
        wage=wage,
        materials_price=materials_price,
        size=0.2 * cycle,
        price_index=-0.02 * cycle,
        demand_elasticity=_DEMAND_ELASTICITY,
    )


def _survey_market(rng: np.random.Generator, firms: int, periods: int) -> _SingleProductMarket:
    """Demand grows, with a random cycle. Prices are real."""
    omega = autoregression(rng, (periods, firms), 0.8, 0.3)
    size = autoregression(rng, (periods, 1), 0.6, 0.3) + 0.04 * np.arange(periods)[:, None]
    capital, wage, materials_price = survey_conditions(rng, omega)
    return _SingleProductMarket(
        omega=omega,
        capital=capital,
        wage=wage,
        materials_price=materials_price,
        size=size - size.mean(),
        price_index=np.zeros_like(size),
        demand_elasticity=_SURVEY_DEMAND_ELASTICITY,
    )


@cache
def _population_price_levels(aggregator: InputAggregator, bundle: bool) -> Array:
    population = _paper_market(np.random.default_rng(2016), _POPULATION, periods=1)
    guess = np.log(0.4 * population.inverse_markup)
    return price_levels(aggregator, population.states(bundle), guess)


def _cheapest_bundle(third_price: Array) -> tuple[Array, Array]:
    """The cheapest index's log unit cost, and what share of it goes to each of three materials.

    The first material is a worse and cheaper version of the second, and a closer substitute for the
    third, whose log price is `third_price`. A firm buys only one of the first two.
    """
    first_cost, first_share = _ces_of_two(0.92 / 0.8, third_price, substitution=2.2)
    second_cost, second_share = _ces_of_two(1.0, third_price, substitution=0.5)
    buys_first = first_cost < second_cost
    share = np.where(buys_first, first_share, second_share)
    shares = [np.where(buys_first, share, 0), np.where(buys_first, 0, share), 1 - share]
    return np.minimum(first_cost, second_cost), np.array(shares)


def _ces_of_two(price: float, other_log_price: Array, substitution: float) -> tuple[Array, Array]:
    """log((P^(1 - s) + P_other^(1 - s)) / 2) / (1 - s), and the first material's share of it."""
    own = price ** (1 - substitution)
    other = np.exp((1 - substitution) * other_log_price)
    return np.log((own + other) / 2) / (1 - substitution), own / (own + other)
