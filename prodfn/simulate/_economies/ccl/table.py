"""Firms that make several products jointly, as in Caselli, Chatterjee and Li (2026).

Product j has TFPQ omega_j, quality xi_j and a demand elasticity eta_j. The firm buys labor and
materials at its own prices, and gives Y_j units of its capacity F(L, K, M) to each product:

    max  sum_j R_j - W L - P M^(1 / kappa),    with  sum_j Y_j^theta = F(L, K, M)^theta
    Q_j = exp(omega_j) Y_j
    R_j = exp(xi_j / eta_j) Q_j^(1 - 1 / eta_j)

`_firms.input_prices` solves that. Recorded revenue also has a shock, whose mean in levels is one.
"""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from ...._core.arrays import Array, Mask
from ...._diagnostics.arguments import require_whole
from ...._diagnostics.errors import FormulaError
from ..._firms.input_prices import (
    FirmStates,
    InputAggregator,
    OptimalInputs,
    input_columns,
    log_price_level,
    optimum,
)
from ..._shared import autoregression, generator, panel
from .competition import competing_optimum
from .paper import PaperIndustry
from .processes import TRANSFORMATION, DrawnIndustry, SimulatedEfficiencyLaw
from .survey import draw_survey

_WITH_SPILLOVERS = SimulatedEfficiencyLaw(
    persistence=0.6, quality_cost=0.3, across_firms=0.2, within_firm=0.1
)
_TRANSLOG_LAW = SimulatedEfficiencyLaw(persistence=0.6, quality_cost=0.3)
_SURVEY_LAW = SimulatedEfficiencyLaw(persistence=0.85, quality_cost=0.3)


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
    nesting: float = 0.0,
    characteristic: float = 0.0,
    unlisted: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Multi-product firms as in Caselli, Chatterjee and Li (2026), a row for each product made.

    With `noise=0.05` the parameters are those of the paper's Table A4. The columns `omega`, `xi`,
    `M` and `PM` hold true log TFPQ, log quality, and the quantity and price index of materials.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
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
    nesting
        How far a firm's products compete with each other, as under `CCL(demand="nested")`. CES
        only. A value other than zero is among the truth.
    characteristic
        The standard deviation of an observed part of log quality, which has no cost. It is then in
        the column `X`.
    unlisted
        The chance that a firm never reports a product, unless it has no other to report. The column
        `TR` then has the firm's whole revenue.
    seed
        Of the random draws. The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        A row for each firm, period and product, in levels, with true log productivity in `omega`.
        Its `attrs` hold the "truth", the "formula" and the other "arguments" of `prodfn.fit`.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.ccl(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(Q) | log(R) ~ log(L) | log(K) | log(EL) + log(EM)'
    """
    require_whole("products", products, 2)
    if not 0 < scope <= 1:
        raise FormulaError(f"scope must be a chance above 0 and at most 1, not {scope!r}.")
    if not (0 <= nesting < 1 and 0 <= unlisted < 1 and characteristic >= 0):
        raise FormulaError(
            "nesting and unlisted must be at least 0 and below 1, and characteristic at least 0."
        )
    if nesting and technology != "ces":
        raise FormulaError('nesting needs technology="ces".')
    rng = generator(firms, periods, seed)
    aggregator = InputAggregator(technology, substitution=2.0, returns=1.1, kappa=kappa)
    law = _WITH_SPILLOVERS if spillovers else None
    if survey:
        aggregator.require_ces()
        aggregator = replace(aggregator, substitution=1.5, returns=1.05, shares=(0.25, 0.12, 0.63))
        law = law or _SURVEY_LAW
        industry = draw_survey(rng, (periods, firms, products), scope, law)
        levels = np.log(aggregator.flexible_shares)
    else:
        without_spillovers = _TRANSLOG_LAW if technology == "translog" else None
        paper = PaperIndustry(products, scope, law or without_spillovers)
        industry = paper.draw(rng, firms, periods)
        levels = paper.input_price_levels(aggregator, periods)

    further = {}
    if characteristic:
        further["X"] = autoregression(rng, industry.made.shape, 0.8, characteristic)
        industry = replace(industry, xi=industry.xi + further["X"][industry.made])
    states = industry.states
    chosen, expected_revenue = _choices(aggregator, states, levels, nesting)
    revenue = expected_revenue + (noise * rng.standard_normal(len(industry.omega)) - noise**2 / 2)
    inputs = input_columns(states, chosen, levels, kappa)
    variables = {
        "Q": _by_line(np.exp(chosen.capacity + industry.omega), industry.made),
        "R": _by_line(np.exp(revenue), industry.made),
        **{name: np.exp(logs).reshape(periods, firms) for name, logs in inputs.items()},
        "omega": _by_line(industry.omega, industry.made),
        "xi": _by_line(industry.xi, industry.made),
        **further,
    }
    truth = aggregator.truth
    if survey:
        deflator = np.exp(log_price_level(periods, firms)).reshape(periods, firms)
        variables["deflator"] = deflator
        variables["R"] *= deflator[..., None]
        for name in ("EL", "EM", "PM"):
            variables[name] *= deflator
    if survey or nesting or characteristic:
        truth = aggregator.truth_at_means(inputs, industry.observed.any(axis=2).ravel())
    listed = industry.observed
    if unlisted:
        variables["TR"] = variables["R"].sum(axis=2)
        listed = _listed(rng, listed, unlisted)

    labels = [f"p{j + 1:0{len(str(products))}}" for j in range(products)]
    truth |= _further_truth(aggregator, industry, labels, nesting)
    formula = "log(Q) | log(R) ~ log(L) | log(K) | log(EL) + log(EM)"
    frame = panel(variables, truth, formula, products=labels, present=listed)
    if law is not None:
        frame.attrs["spillovers"] = asdict(law)
    return frame


def _choices(
    aggregator: InputAggregator, states: FirmStates, levels: Array, nesting: float
) -> tuple[OptimalInputs, Array]:
    """The firms' optimum, and each line's log revenue before its shock."""
    if not nesting:
        chosen = optimum(aggregator, states, levels)
        return chosen, states.inverse_markup * (chosen.capacity + states.tfpr)
    chosen, log_s = competing_optimum(aggregator, states, levels, nesting)
    alone = states.inverse_markup * (chosen.capacity + states.tfpr)
    return chosen, alone - nesting * log_s[states.owner]


def _listed(rng: np.random.Generator, observed: Mask, chance: float) -> Mask:
    """Each firm ranks the products for good, and always reports the highest that it makes."""
    rank = rng.random(observed.shape[1:]) * observed
    return observed & ((rank > chance) | (rank == rank.max(axis=2, keepdims=True)))


def _by_line(values: Array, made: Mask) -> Array:
    """(periods, firms, products), from a value for each line that is made."""
    cells = np.zeros(made.shape)
    cells[made] = values
    return cells


def _further_truth(
    aggregator: InputAggregator, industry: DrawnIndustry, labels: list[str], nesting: float
) -> dict[str, float]:
    """The true parameters beyond the inputs' shares and their substitution."""
    truth = {}
    if aggregator.kappa != 1:
        truth["kappa"] = aggregator.kappa
    if aggregator.technology == "ces":
        truth["returns_to_scale"] = aggregator.returns
    truth["transformation"] = TRANSFORMATION
    if nesting:
        truth["nesting"] = nesting
    names = np.where(industry.pooled, "other", labels)
    for name, eta in zip(names, industry.demand_elasticities, strict=True):
        truth[f"demand_elasticity[{name}]"] = eta
    return truth
