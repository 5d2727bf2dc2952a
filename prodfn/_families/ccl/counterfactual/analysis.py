"""The effects of Table 7, for one fit or added up over the industries of by=."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ...._core.arrays import Array, Ints
from ...._core.sample import Sample
from ...._data.design.variables import Variable
from ...._diagnostics.arguments import Named, is_number, require_positive
from ...._diagnostics.doubt import Doubts
from ...._diagnostics.errors import FormulaError
from ...._diagnostics.warn import warn
from ...._diagnostics.wording import listing
from ...._inference.bootstrap import Draws, Resampling
from ...._inference.parallel import steady_arithmetic
from ..fitted import FittedIndustry, draw_doubts, inherited_doubts
from ..products import product_code
from ..solution import JointSolution
from ..spillovers.analysis import estimate_spillovers
from ..spillovers.law_of_motion import COLUMNS, NAMES
from ..spillovers.results import SpilloverColumn, Spillovers
from .economy import EFFECTS, OUTCOMES, SCENARIOS, EfficiencyShock, FittedEconomy
from .results import Counterfactual

_SLOPES = ["persistence", "across_firms", "within_firm"]
_STEP = 0.01  # in a slope; the effects of a small shock are all but linear in each
_IN_MONEY = 3  # the first effects, which add up over industries


@dataclass(frozen=True)
class ShockedIndustry:
    fitted: FittedIndustry
    rows: Ints  # in the whole table
    sample: Sample  # deflated
    economy: FittedEconomy
    shock: EfficiencyShock

    def outcomes(self, slopes: Array, scenario: str) -> Array:
        with steady_arithmetic():
            (change,) = self.shock.changes(self.economy, slopes, [scenario])
            return self.economy.outcomes(change, self.shock.log_unit, self.shock.product)


def run_counterfactual(
    members: Sequence[tuple[FittedIndustry, Ints]],
    index: pd.Index,
    products: Sequence[Hashable | None],
    size: float,
    spillovers: Spillovers | Mapping[str, float] | None,
    revenue_unit: float | None,
    deflator: Variable,
    resampling: Resampling,
) -> Counterfactual:
    """`members` are the fits with their positions in `index`, and each has one of `products`."""
    if not is_number(size):
        raise FormulaError(f"shock must be a change in logs, such as 0.01, not {size!r}.")
    require_positive("revenue_unit", revenue_unit)
    resampling = resampling.checked(2 if resampling.reps else 0)
    fitted = [each for each, _ in members]
    with steady_arithmetic():
        industries = [
            _shocked(each, rows, product, float(size), revenue_unit, deflator)
            for (each, rows), product in zip(members, products, strict=True)
        ]
        law = spillovers
        if law is None:
            analytic = replace(resampling, reps=0)
            law = estimate_spillovers(fitted, True, deflator, (), analytic, COLUMNS[-1:])
        slopes, variance, inherited = _slopes_of(law, fitted)
        values = _total_effects(industries, slopes)
        draws = None
        if resampling.reps:
            draws = _bootstrap(industries, slopes, variance, values, resampling)
    of_draws = draw_doubts(draws)
    # Spillovers that were estimated here have just given their own warnings.
    for doubt in of_draws if spillovers is None else inherited + of_draws:
        warn(doubt)
    return Counterfactual(
        product=listing([each.sample.names.products[each.shock.product] for each in industries]),
        shock=float(size),
        doubts=inherited + of_draws,
        _values=values,
        _slopes=slopes,
        _draws=draws,
        _rows=partial(_outcomes, industries, index, slopes),
        _firm_years=partial(_firm_years, industries, slopes),
    )


def _shocked(
    fitted: FittedIndustry,
    rows: Ints,
    product: Hashable | None,
    size: float,
    revenue_unit: float | None,
    deflator: Variable,
) -> ShockedIndustry:
    sample = fitted.deflated(deflator)
    assert sample.revenue is not None
    code = fitted.working.reference if product is None else product_code(product, sample, "product")
    log_unit = sample.revenue.mean() if revenue_unit is None else math.log(revenue_unit)
    shock = EfficiencyShock(code, size, float(log_unit))
    return ShockedIndustry(fitted, rows, sample, FittedEconomy(sample, fitted.model), shock)


def _slopes_of(law: object, fitted: Sequence[FittedIndustry]) -> tuple[Array, Array, Doubts]:
    """The law of motion's three slopes, their covariance and their doubts."""
    if isinstance(law, Spillovers):
        if not {each.key for each in fitted} <= set(law._fits):
            raise FormulaError(
                "These spillovers come from another fit. Pass this fit's, or pass their params to "
                "use them as fixed values."
            )
        variance = law.cov_params().loc[_SLOPES, _SLOPES].to_numpy()
        return law.params[_SLOPES].to_numpy(), variance, law.doubts
    if isinstance(law, SpilloverColumn):
        raise FormulaError("spillovers takes the whole result of spillovers(), not one column.")
    values = dict(law.items()) if isinstance(law, Named) else {}
    slopes = [values.get(name) for name in _SLOPES]
    # The params of spillovers() have these names, and then those of motion=.
    named = set(values) <= set(NAMES) or tuple(values)[: len(NAMES)] == NAMES
    if not (named and all(map(is_number, slopes))):
        raise FormulaError(
            "spillovers takes the result of spillovers(), or a mapping that gives a number for "
            f"each of {listing(map(repr, _SLOPES))}, and has no other names."
        )
    return np.array(slopes, dtype=float), np.zeros((3, 3)), inherited_doubts(fitted)


def _weights(industries: Sequence[ShockedIndustry]) -> Array:
    """(industries, effects * scenarios): one for money, and the share of sales for TFPR."""
    sales = np.array([each.economy.sales.sum() for each in industries])
    weights = np.repeat(sales[:, None] / sales.sum(), len(EFFECTS) * len(SCENARIOS), axis=1)
    weights[:, : _IN_MONEY * len(SCENARIOS)] = 1
    return weights


def _total_effects(industries: Sequence[ShockedIndustry], slopes: Array) -> Array:
    """(effects * scenarios,) over all industries."""
    own = np.array([each.shock.effects(each.economy, slopes).ravel() for each in industries])
    return (_weights(industries) * own).sum(axis=0)


def _bootstrap(
    industries: Sequence[ShockedIndustry],
    slopes: Array,
    variance: Array,
    values: Array,
    resampling: Resampling,
) -> Draws:
    """Draws of the effects, whose estimates are `values`.

    A draw is the effects of the refitted models at the estimated slopes, plus the first-order
    effect of a normal error in those slopes.
    """
    moved = np.array([_total_effects(industries, slopes + step) for step in _STEP * np.eye(3)])
    d_effects_d_slopes = (moved - values) / _STEP
    total = _normal_draws(variance, resampling) @ d_effects_d_slopes
    failures = Counter[str]()
    for i, (each, weights) in enumerate(zip(industries, _weights(industries), strict=True)):
        draw = CounterfactualDraw(each.fitted.working.refit, each.shock, slopes)
        seeded = replace(resampling, seed=resampling.seed + i)
        own = each.fitted.bootstrap(seeded, draw, each.sample, values.size)
        total += weights * own.values
        failures.update(own.failures)
    return Draws(total, dict(failures))


@dataclass(frozen=True)
class CounterfactualDraw:
    """One industry's effects on a resampled panel, to which the model is first fitted again."""

    refit: Callable[[Sample], JointSolution]
    shock: EfficiencyShock
    slopes: Array

    def __call__(self, sample: Sample) -> Array:
        economy = FittedEconomy(sample, self.refit(sample).model)
        return self.shock.effects(economy, self.slopes).ravel()


def _normal_draws(variance: Array, resampling: Resampling) -> Array:
    """(reps, 3) with mean zero and this covariance, which may be singular."""
    if not np.isfinite(variance).all():
        return np.full((resampling.reps, len(variance)), np.nan)
    rng = np.random.default_rng(resampling.seed)
    eigenvalues, eigenvectors = np.linalg.eigh(variance)
    root = (eigenvectors * np.sqrt(eigenvalues.clip(0))) @ eigenvectors.T
    return rng.standard_normal((resampling.reps, len(variance))) @ root


def _outcomes(
    industries: Sequence[ShockedIndustry], index: pd.Index, slopes: Array, scenario: str
) -> tuple[Array, pd.Index]:
    """The new choices on each row of the whole table."""
    outcomes = np.full((len(index), len(OUTCOMES)), np.nan)
    for each in industries:
        own = each.outcomes(slopes, scenario)
        outcomes[each.rows] = each.fitted.design.rows.align(own)
    return outcomes, index.copy()


def _firm_years(industries: Sequence[ShockedIndustry], slopes: Array, scenario: str) -> Array:
    """Sales, the three changes in TFPR and the shocked product's rank, in all firm-years."""
    parts = [each.economy.by_firm_year(each.outcomes(slopes, scenario)) for each in industries]
    return np.vstack(parts)
