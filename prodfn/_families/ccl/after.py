"""Spillovers and counterfactuals, for one fit or pooled over the industries of by=."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints, columns, group_means
from ..._core.sample import Sample
from ..._data.design.design import Design
from ..._data.design.variables import Variable, variable
from ..._diagnostics.arguments import Named, is_number, require_choice, require_positive
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.warn import warn
from ..._diagnostics.wording import listing
from ..._inference.bootstrap import Draws, Resampler, Resampling, failed_draws, split_firms
from ..._inference.parallel import steady_arithmetic
from ..._output.layout import Facts
from .analyses import Counterfactual, Specification, Spillovers
from .counterfactual import EFFECTS, OUTCOMES, SCENARIOS, Economy, Shock
from .efficiency import Form, Industry
from .model import CCLModel
from .options import CCL
from .products import product_code
from .redraw import CounterfactualDraw, EachFirmOnce, SpilloverDraw
from .solution import Working
from .spillovers import ACROSS, COLUMNS, NAMES, Evolution

_SLOPES = ["persistence", "across_firms", "within_firm"]
_STEP = 0.01  # in a slope; the effects of a small shock are all but linear in each
_IN_MONEY = 3  # the first effects, which add up over industries


@dataclass(frozen=True)
class Base:
    """What the analyses take from a fit."""

    family: CCL
    design: Design
    sample: Sample
    model: CCLModel
    working: Working
    doubtful: bool
    key: bytes  # its estimates

    def sample_with(self, deflator: Variable, terms: Sequence[str]) -> Sample:
        sample = self.sample
        if deflator is not None:
            sample = replace(sample, extras=self._log_index(deflator))
        if terms:
            motion = columns(*(self._read(x, "motion") for x in terms))
            for term, x in zip(terms, motion.T, strict=True):
                known = np.isfinite(x)
                if not known.any() or np.allclose(
                    x[known], group_means(x[known], sample.time[known])
                ):
                    raise DataError(
                        f"{term} does not differ across firms within a year, so the year effects "
                        "absorb it. Take it out of motion=."
                    )
            sample = replace(sample, motion=motion)
        return sample

    def deflated(self, deflator: Variable) -> Sample:
        sample = self.sample
        if deflator is None:
            return sample
        assert sample.revenue is not None
        index = self._log_index(deflator)
        return replace(
            sample, revenue=sample.revenue - index[:, 0], third_part=sample.spending - index
        )

    def _log_index(self, deflator: Variable) -> Array:
        if is_number(deflator) and deflator > 0:
            return np.full((len(self.sample), 1), math.log(deflator))
        if not (index := self._read(deflator, "deflator")).min() > 0:
            raise DataError(
                "The deflator must be a price index in levels, and is missing or not positive on "
                "some rows."
            )
        return np.log(index)[:, None]

    def _read(self, term: Variable, argument: str) -> Array:
        design = self.design
        assert design.table is not None
        if isinstance(term, str) and term.startswith("C("):
            raise FormulaError(f'{argument} takes numbers here. Write a dummy, as "I(x == 1)".')
        keys = design.specification.keys
        return variable(design.table, keys, term, argument)[design.rows.order][design.usable]

    def redrawn(
        self,
        resampling: Resampling,
        work: SpilloverDraw | CounterfactualDraw,
        sample: Sample,
        width: int,
    ) -> Draws:
        if split_firms(sample):
            raise FormulaError(
                "The bootstrap draws whole firms, but the fit's clusters change within firms. Fit "
                "with one cluster for each firm, or pass reps=0."
            )
        strata = self.family._strata(sample)
        quicker = None
        if isinstance(work, CounterfactualDraw):
            quicker = EachFirmOnce(work, sample, Resampler(sample, resampling.seed, strata))
        return resampling(work, sample, width, strata, quicker)


def _inherited(bases: Sequence[Base]) -> tuple[str, ...]:
    doubtful = any(base.doubtful for base in bases)
    return ("The fit that this builds on gave warnings. See its summary.",) * doubtful


def _draw_doubts(draws: Draws | None, among: Sequence[int] | None = None) -> tuple[str, ...]:
    if draws is None:
        return ()
    reasons = listing(f"{why.lower()} ({count})" for why, count in draws.failures.items())
    harm = f": {reasons}. The standard errors rest on the others and may be too small."
    if failed := failed_draws(draws.failed, len(draws.values), harm):
        return failed
    if any(among is None or j in among for j in draws.dominated(draws.values.shape[1])):
        return (
            "A few extreme draws dominate some standard errors, a sign of weak identification.",
        )
    return ()


def estimate_spillovers(
    bases: Sequence[Base],
    product_effects: bool,
    deflator: Variable,
    motion: str | Sequence[str] | None,
    resampling: Resampling,
    wanted: Sequence[int] = COLUMNS,
) -> Spillovers:
    require_choice("product_effects", product_effects, [True, False])
    resampling = resampling.checked(2 if resampling.reps else 0)
    if resampling.reps and len(bases) > 1:
        raise FormulaError("Pooled spillovers have analytic standard errors only. Leave out reps=.")
    terms = (motion,) if isinstance(motion, str) else tuple(motion or ())
    form = Form(product_effects, terms)
    samples = [x.sample_with(deflator, terms) for x in bases]
    with steady_arithmetic():
        pairs = zip(samples, bases, strict=True)
        evolution = Evolution([Industry(sample, x.model, form) for sample, x in pairs], form)
        fits = [evolution.fit(column) for column in wanted]
        draws = None
        found = []
        ends = np.cumsum([len(fit.values) for fit in fits])
        if resampling.reps:
            work = SpilloverDraw(bases[0].working.refit, form, tuple(fit.chosen for fit in fits))
            draws = bases[0].redrawn(resampling, work, samples[0], int(ends[-1]))
        for fit, end in zip(fits, ends, strict=True):
            names, variance, checks = evolution.report(fit, [x.working.uncertainty for x in bases])
            drawn = [end - len(names) + j for j, name in enumerate(names) if name != NAMES[ACROSS]]
            if draws:  # drawing firms says nothing of how products' means move over the years
                own = np.array(drawn) - end
                scale = np.sqrt(np.diag(variance))
                spread = draws.covariance(slice(end - len(names), end))
                scale[own] = np.sqrt(np.diag(spread))[own]
                scale /= np.sqrt(np.diag(spread))
                variance = spread * np.outer(scale, scale)
            doubts = (*_inherited(bases), *checks.doubts, *_draw_doubts(draws, drawn))
            diagnostics = checks.diagnostics["steps"]["spillover"]
            found.append((names, fit.values, variance, doubts, diagnostics))
    for doubt in doubts:
        warn(doubt)
    return Spillovers(
        *found[-1],
        nobs=evolution.nobs,
        product_effects=product_effects,
        _columns=tuple(Specification(*each) for each in found),
        _facts=Facts(
            tuple((label and "Column 4", text) for label, text in checks.facts)
            + tuple(check.line for check in checks.checks)
        ),
        _draws=draws,
        _fits=tuple(base.key for base in bases),
    )


def _law(bases: Sequence[Base], given: object) -> tuple[Array, Array, tuple[str, ...]]:
    """The slopes, their covariance and their doubts."""
    if isinstance(given, Spillovers):
        if not {base.key for base in bases} <= set(given._fits):
            raise FormulaError(
                "These spillovers come from another fit. Pass this fit's, or pass their params to "
                "use them as fixed values."
            )
        variance = given.cov_params().loc[_SLOPES, _SLOPES].to_numpy()
        return given.params[_SLOPES].to_numpy(), variance, given.doubts
    if isinstance(given, Specification):
        raise FormulaError("spillovers takes the whole result of spillovers(), not one column.")
    values = dict(given.items()) if isinstance(given, Named) else {}
    slopes = [values.get(name) for name in _SLOPES]
    # The params of spillovers() have these names, and then those of motion=.
    named = set(values) <= set(NAMES) or tuple(values)[: len(NAMES)] == NAMES
    if not (named and all(map(is_number, slopes))):
        raise FormulaError(
            "spillovers takes the result of spillovers(), or a mapping that gives a number for "
            f"each of {listing(map(repr, _SLOPES))}, and has no other names."
        )
    return np.array(slopes, dtype=float), np.zeros((3, 3)), _inherited(bases)


def run_counterfactual(
    pool: Sequence[tuple[Base, Ints]],
    index: pd.Index,
    products: Sequence[Hashable | None],
    size: float,
    spillovers: Spillovers | Mapping[str, float] | None,
    revenue_unit: float | None,
    deflator: Variable,
    resampling: Resampling,
) -> Counterfactual:
    if not is_number(size):
        raise FormulaError(f"shock must be a change in logs, such as 0.01, not {size!r}.")
    require_positive("revenue_unit", revenue_unit)
    resampling = resampling.checked(2 if resampling.reps else 0)
    bases = [base for base, _ in pool]
    shocks = []
    economies = []
    labels = []
    with steady_arithmetic():
        for base, product in zip(bases, products, strict=True):
            sample = base.deflated(deflator)
            code = base.working.reference
            assert sample.revenue is not None
            code = code if product is None else product_code(product, sample, "product")
            unit = sample.revenue.mean() if revenue_unit is None else math.log(revenue_unit)
            shocks.append(Shock(code, float(size), float(unit)))
            economies.append(Economy(sample, base.model))
            labels.append(sample.names.products[code])
        given = spillovers
        if given is None:
            analytic = replace(resampling, reps=0)
            given = estimate_spillovers(bases, True, deflator, (), analytic, COLUMNS[-1:])
        slopes, variance, inherited = _law(bases, given)
        sales = np.array([economy.sales.sum() for economy in economies])
        weights = np.repeat(sales[:, None] / sales.sum(), len(EFFECTS) * len(SCENARIOS), axis=1)
        weights[:, : _IN_MONEY * len(SCENARIOS)] = 1

        def effects(slopes: Array) -> Array:
            each = zip(shocks, economies, weights, strict=True)
            return np.sum([w * one.effects(x, slopes).ravel() for one, x, w in each], axis=0)

        values = effects(slopes)
        draws = None
        if resampling.reps:
            moves = (
                np.array([effects(slopes + step) - values for step in _STEP * np.eye(3)]) / _STEP
            )
            total = _normal(variance, resampling) @ moves
            failures = Counter[str]()
            for i, (base, shock) in enumerate(zip(bases, shocks, strict=True)):
                work = CounterfactualDraw(base.working.refit, shock, slopes)
                seeded = replace(resampling, seed=resampling.seed + i)
                own = base.redrawn(seeded, work, base.deflated(deflator), values.size)
                total = total + weights[i] * own.values
                failures = failures + Counter(own.failures)
            draws = Draws(total, dict(failures))
    doubts = (*inherited, *_draw_doubts(draws))
    for doubt in doubts[len(inherited) if spillovers is None else 0 :]:  # the rest were just given
        warn(doubt)
    fitted = list(zip(economies, shocks, strict=True))
    return Counterfactual(
        product=listing(labels),
        shock=float(size),
        doubts=doubts,
        _values=values,
        _slopes=slopes,
        _draws=draws,
        _rows=partial(_outcomes, pool, index, fitted, slopes),
    )


def _normal(variance: Array, resampling: Resampling) -> Array:
    if not np.isfinite(variance).all():
        return np.full((resampling.reps, len(variance)), np.nan)
    rng = np.random.default_rng(resampling.seed)
    values, axes = np.linalg.eigh(variance)
    root = (axes * np.sqrt(values.clip(0))) @ axes.T
    return rng.standard_normal((resampling.reps, len(variance))) @ root


def _outcomes(
    pool: Sequence[tuple[Base, Ints]],
    index: pd.Index,
    fitted: list[tuple[Economy, Shock]],
    slopes: Array,
    scenario: str,
) -> tuple[Array, pd.Index]:
    out = np.full((len(index), len(OUTCOMES)), np.nan)
    for (base, rows), (economy, shock) in zip(pool, fitted, strict=True):
        with steady_arithmetic():
            own = economy.outcomes(next(shock.changes(economy, slopes, [scenario])))
        out[rows] = base.design.rows.align(own)
    return out, index.copy()
