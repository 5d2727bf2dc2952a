"""The four columns of Table 6, for one fit or pooled over the industries of by=."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array
from ...._core.sample import Sample
from ...._data.design.variables import Variable
from ...._diagnostics.arguments import require_choice
from ...._diagnostics.errors import DataError, FormulaError
from ...._diagnostics.warn import warn
from ...._inference.bootstrap import Draws, Resampling
from ...._inference.parallel import steady_arithmetic
from ...._output.column import Column
from ...._output.layout import Facts
from ...._stages.dynamic_gmm.equation import DynamicMinimum
from ...._stages.input_prices.checks import InputPriceChecks
from ..fitted import FittedIndustry, draw_doubts, inherited_doubts
from ..solution import JointSolution
from .doubts import column_doubts
from .efficiency import Industry, SpilloverForm
from .law_of_motion import COLUMNS, ColumnFit, EfficiencyLaw
from .results import SpilloverColumn, Spillovers


def estimate_spillovers(
    fitted: Sequence[FittedIndustry],
    product_effects: bool,
    deflator: Variable,
    motion: str | Sequence[str] | None,
    resampling: Resampling,
    wanted: Sequence[int] = COLUMNS,
) -> Spillovers:
    """Fit the `wanted` columns. The last one speaks for the result, and only its doubts warn."""
    require_choice("product_effects", product_effects, [True, False])
    resampling = resampling.checked(2 if resampling.reps else 0)
    if resampling.reps and len(fitted) > 1:
        raise FormulaError("Pooled spillovers have analytic standard errors only. Leave out reps=.")
    decisions = (motion,) if isinstance(motion, str) else tuple(motion or ())
    form = SpilloverForm(product_effects, decisions)
    samples = [each.sample_with(deflator, decisions) for each in fitted]
    with steady_arithmetic():
        pairs = zip(samples, fitted, strict=True)
        law = EfficiencyLaw([Industry(sample, each.model, form) for sample, each in pairs], form)
        fits = [law.fit(column) for column in wanted]
        draws = None
        if resampling.reps:
            draw = SpilloverDraw(fitted[0].working.refit, form, tuple(fit.chosen for fit in fits))
            width = sum(len(fit.values) for fit in fits)
            draws = fitted[0].bootstrap(resampling, draw, samples[0], width)
        found = []
        first = 0
        for fit in fits:
            column, facts = _column(law, fit, fitted, draws, first)
            found.append(column)
            first += len(fit.values)
    for doubt in column.doubts:
        warn(doubt)
    return Spillovers(
        column._names,
        column._values,
        column._covariance,
        column.doubts,
        column._diagnostics,
        column._in_tables,
        nobs=law.nobs,
        product_effects=product_effects,
        _columns=tuple(found),
        _facts=facts,
        _draws=draws,
        _fits=tuple(each.key for each in fitted),
    )


def _column(
    law: EfficiencyLaw,
    fit: ColumnFit,
    fitted: Sequence[FittedIndustry],
    draws: Draws | None,
    first: int,
) -> tuple[SpilloverColumn, Facts]:
    """One column and its lines of the summary. Its values start at `first` in the draws."""
    names = law.names(fit)
    inference = law.infer(fit, [each.working.influence for each in fitted])
    variance = law.covariance(fit, inference)
    checks = InputPriceChecks()
    strength = dict(zip(names, inference.strength, strict=True))
    checks.step("spillover", strength, inference.test, wide=("across_firms",))
    doubts = (
        *inherited_doubts(fitted),
        *checks.doubts,
        *column_doubts(fit, variance, law.industries),
    )
    if draws:
        # Drawing firms says nothing of how products' means move over the years.
        drawn = [j for j, name in enumerate(names) if name != "across_firms"]
        of_draws = draws.covariance(slice(first, first + len(names)))
        variance = _with_analytic_errors(of_draws, variance, drawn)
        doubts += draw_doubts(draws, [first + j for j in drawn])
    diagnostics = checks.diagnostics["steps"]["spillover"]
    lines = [(f"Column {fit.column}", text) for _, text in checks.facts]
    lines += [check.line for check in checks.checks]
    effects = _effects(law, fit.column, fitted[0])
    statistics = {"nobs": law.nobs}
    in_tables = Column(f"({fit.column})", doubts, statistics, tuple(checks.checks), effects)
    column = SpilloverColumn(names, fit.values, variance, doubts, diagnostics, in_tables)
    return column, Facts(tuple(lines))


def _effects(law: EfficiencyLaw, column: int, fitted: FittedIndustry) -> tuple[str, ...]:
    """The fixed effects of a column, as a formula would name them."""
    design = fitted.design
    of_years = (f"C({design.time})",) if column > 1 else ()
    if not law.industries[0].form.product_effects:
        return of_years
    return (*of_years, f"C({design.specification.keys.product})")


def _with_analytic_errors(of_draws: Array, analytic: Array, drawn: list[int]) -> Array:
    """The draws' covariance, rescaled to the analytic standard errors except in `drawn`."""
    bootstrap_errors = np.sqrt(np.diag(of_draws))
    errors = np.sqrt(np.diag(analytic))
    errors[drawn] = bootstrap_errors[drawn]
    scale = errors / bootstrap_errors
    return of_draws * np.outer(scale, scale)


@dataclass(frozen=True)
class SpilloverDraw:
    """All columns' values on a resampled panel, to which the model is first fitted again."""

    refit: Callable[[Sample], JointSolution]
    form: SpilloverForm
    near: tuple[DynamicMinimum, ...]  # each column's solution on the whole panel

    def __call__(self, sample: Sample) -> Array:
        law = EfficiencyLaw([Industry(sample, self.refit(sample).model, self.form)], self.form)
        fits = [law.fit(column, near) for column, near in enumerate(self.near, 1)]
        if not all(fit.chosen.converged for fit in fits):
            raise DataError("The law of motion did not converge.")
        return np.concatenate([fit.values for fit in fits])
