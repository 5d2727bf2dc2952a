"""Two free inputs' markups: their ratio, which is a markdown, and Raval's comparison of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._contract.estimate import Model
from .._core.arrays import Array, Ints, columns, group_sums
from .._core.sample import Sample
from .._data.checks.deflators import Money, deflator_doubts
from .._data.checks.logged import logs_doubt, looks_logged
from .._data.design.variables import Variable, level, variable
from .._data.table.table import Data, Table
from .._diagnostics.arguments import require_alpha
from .._diagnostics.doubt import Doubt, inherited
from .._diagnostics.errors import FormulaError, UnknownColumnError
from .._diagnostics.warn import warn, warnings_withheld
from .._diagnostics.wording import counted, listing
from .._inference.bootstrap import Resampling
from .aggregates import Aggregate
from .fits import Fits, OneFit, input_named
from .markups import MarkupRule, money_term, state_doubt
from .pooling import FEWEST_DRAWS, Measure, PooledRows, Pooling, with_intervals
from .row_outputs import elasticities

Spending = Mapping[str, Variable] | Sequence[Variable] | None

_MOST_TYPICAL = 8  # a median markdown, or its inverse
# Raval's (2023) statistics of two log markups, and their values if the two are equal.
_IF_EQUAL = {
    "mean gap": 0.0,
    "change in gap": 0.0,
    "correlation": 1.0,
    "slope": 1.0,
    "sd ratio": 1.0,
}


class InputPair:
    """A user's arguments, checked against the fit."""

    def __init__(
        self, fit: OneFit, input: str | None, reference: str | None, spending: Spending
    ) -> None:
        self._spec = fit._specification
        names = fit._sample_names
        if self._spec.needs.products or self._spec.needs.unobserved:
            raise FormulaError(
                f"The {fit.family._name} family assumes that firms take input prices as given, or "
                "has no spending by product, so it gives no markdowns. Fit acf instead."
            )
        if len(names.inputs) < 2:
            raise FormulaError("A markdown compares two inputs. Fit gross output with materials.")
        if input is not None:
            input = input_named("input", input, names.inputs)
        if reference is not None:
            reference = input_named("reference", reference, names.inputs)
        others = [name for name in names.free if name != input]
        reference = reference or (others[0] if len(others) == 1 else None)
        if input is None or reference is None or input == reference:
            raise FormulaError(
                "Name two free inputs: one whose price the firm may set, and then one whose price "
                'it takes, as in markdowns("log(L)", "log(M)", spending=("wages", "materials")). '
                f"This fit's free inputs are {listing(names.free) or 'none'}."
            )
        self.names = (input, reference)
        self._output = names.revenue or names.output
        self.positions = names.inputs.index(input), names.inputs.index(reference)
        self.doubts = [state_doubt(name) for name in self.names if name in names.state]
        spends = self._spec.needs.third_part == "spending"
        self._in_formula = dict(zip(names.free, names.third_part, strict=False)) if spends else {}
        if isinstance(spending, list | tuple) and len(spending) == 2:
            spending = dict(zip(self.names, spending, strict=True))
        given = spending.items() if isinstance(spending, Mapping) else ()
        self.spending = {input_named("spending", name, names.inputs): x for name, x in given}
        lacking = set(self.names) - self.spending.keys() - self._in_formula.keys()
        if lacking or not isinstance(spending, Mapping | None):
            raise FormulaError(
                f"Give nominal spending on both {input} and {reference}, in levels and in that "
                'order, as in spending=("wages", "materials").'
            )
        first, second = map(self._money, self.names)
        self.doubts += deflator_doubts(first, second, "Pass nominal spending= on both.")

    def _money(self, name: str) -> Money | None:
        if self.spending.get(name) is None and name in self._in_formula:
            return Money(self._in_formula[name], in_logs=True)
        return money_term(self.spending[name])

    def check_typical(self, markdowns: Array) -> None:
        """Mistaken units, or a head count, move the markdowns as a whole."""
        known = markdowns[np.isfinite(markdowns) & (markdowns > 0)]
        if self.doubts or not len(known):
            return
        if not 1 / _MOST_TYPICAL < (typical := np.median(known)) < _MOST_TYPICAL:
            wording = (
                "The median markdown is {markdown:.3g}. Check that both kinds of spending are "
                "money in the same units, not a head count, and in the order of the inputs."
            )
            self.doubts.append(Doubt("implausible-share", wording, markdown=typical))

    def read(self, table: Table, needed: Ints, revenue: Variable = None) -> Array:
        """(rows, 3): spending on each input, and revenue, in the table's order."""
        keys = self._spec.keys
        logged = []
        found = []
        fallback = self._output if self._in_formula else None
        # For each: what it is, what the user gave, a log size to compare, and the formula's term.
        wanted = [
            (f"spending on {name}", self.spending.get(name), name, self._in_formula.get(name))
            for name in self.names
        ]
        wanted.append(("revenue", revenue, self._output, fallback))
        for what, value, size, term in wanted:
            if value is None:
                missing = np.full(len(table.index), np.nan)
                found.append(np.exp(self._term(table, term)) if term else missing)
                continue
            found.append(level(table, keys, value, what, needed))
            if looks_logged(found[-1], self._term(table, size)):
                logged.append(what)
        values = np.where(columns(*found) > 0, columns(*found), np.nan)
        ratios = values[:, 0] / values[:, 1]
        ratios = ratios[np.isfinite(ratios)]
        if logged:
            self.doubts.append(logs_doubt(logged))
        elif len(ratios) and not 0.005 < (typical := np.median(ratios)) < 100:
            wording = (
                "Median spending on {input} is {ratio:.3g} times that on {reference}. "
                "Check that both are in the same units."
            )
            names = {"input": self.names[0], "reference": self.names[1]}
            self.doubts.append(Doubt("implausible-share", wording, ratio=typical, **names))
        return values

    def _term(self, table: Table, term: str) -> Array:
        try:
            with np.errstate(all="ignore"):
                return variable(table, self._spec.keys, term, term)
        except UnknownColumnError:  # another table need not have the output
            if term != self._output:
                raise
            return np.full(len(table.index), np.nan)


def _markdown(elasticities: Array, positions: tuple[int, int], spending: Array) -> Array:
    """Revenue, and with it the ex-post shock, cancels from the ratio of two markups."""
    first, second = (elasticities[:, j] / spending[:, i] for i, j in enumerate(positions))
    return first / second


def markdown_of(positions: tuple[int, int], spending: Array, model: Model, sample: Sample) -> Array:
    return _markdown(model.elasticities(sample), positions, spending)


@dataclass(frozen=True)
class _WeightedMarkdowns:
    positions: tuple[int, int]
    weights: str

    def __call__(self, model: Model, sample: Sample, given: Array) -> Array:
        weights = {"cost": given[:, 0], "sales": given[:, 2], "equal": np.ones(len(given))}
        markdown = _markdown(model.elasticities(sample), self.positions, given)
        return columns(markdown, weights[self.weights])


@dataclass(frozen=True)
class _LogMarkups:
    positions: tuple[int, int]
    correct: bool

    def __call__(self, model: Model, sample: Sample, given: Array) -> Array:
        markups = (
            MarkupRule(j, self.correct)(model, sample, given[:, i] / given[:, 2])
            for i, j in enumerate(self.positions)
        )
        return np.log(columns(*markups))


def by_row(fits: Fits, data: Data, pair: InputPair) -> pd.Series:
    table = elasticities(fits, data)
    every = table.to_numpy()
    known = np.flatnonzero(np.isfinite(every).all(axis=1))
    with np.errstate(all="ignore"):
        values = _markdown(every, pair.positions, pair.read(fits.table(data), known))
    pair.check_typical(values)
    used = every[np.isfinite(values)][:, pair.positions]
    if negative := int((used <= 0).any(axis=1).sum()):
        wording = "The markdown has no meaning on {rows} with a negative elasticity."
        warn(Doubt("negative-elasticity", wording, rows=counted(negative, "row")))
    warn(*inherited(fits.doubts, "its markdowns"), *pair.doubts)
    values = np.where(np.isfinite(values), values, np.nan)
    return pd.Series(values, index=table.index, name="markdown")


def aggregate(
    fits: Fits, data: Data, pair: InputPair, revenue: Variable, how: Aggregate
) -> pd.DataFrame:
    measure = _WeightedMarkdowns(pair.positions, how.weights)
    with warnings_withheld() as of_columns:
        pooling = _pooling(fits, data, pair, revenue, measure)
    pair.check_typical(pooling.rows.values[:, 0])
    warn(*of_columns, *inherited(fits.doubts, "its markdowns"), *pair.doubts)
    return how.table(fits, pooling, "markdown", [*of_columns, *pair.doubts])


def compare(
    fits: Fits,
    data: Data,
    pair: InputPair,
    revenue: Variable,
    correct: bool,
    alpha: float,
    resampling: Resampling,
) -> pd.DataFrame:
    require_alpha(alpha)
    resampling.checked(FEWEST_DRAWS)
    pooling = _pooling(fits, data, pair, revenue, _LogMarkups(pair.positions, bool(correct)))
    warn(*inherited(fits.doubts, "its markdowns"), *pair.doubts)
    span = int(pooling.rows.period.min()), int(pooling.rows.period.max())
    values = pooling.with_draws(partial(_ravals_statistics, span), resampling)
    table = with_intervals(values, "estimate", pd.Index(list(_IF_EQUAL)), alpha)
    return table.assign(if_equal=list(_IF_EQUAL.values()))


def _ravals_statistics(span: tuple[int, int], rows: PooledRows) -> Array:
    """Those of `_IF_EQUAL`, with second moments about the means of a group's period."""
    weight = rows.count
    gap = rows.values[:, 0] - rows.values[:, 1]
    first, last = (
        (weight * gap)[rows.period == period].sum() / weight[rows.period == period].sum()
        for period in span
    )
    totals = np.bincount(rows.cell, weight)[:, None]
    means = group_sums(rows.values * weight[:, None], rows.cell) / totals
    deviations = rows.values - means[rows.cell]
    (aa, ab), (_, bb) = (deviations * weight[:, None]).T @ deviations
    mean_gap = weight @ gap / weight.sum()
    return np.array([mean_gap, last - first, ab / np.sqrt(aa * bb), ab / bb, np.sqrt(aa / bb)])


def _pooling(
    fits: Fits, data: Data, pair: InputPair, revenue: Variable, measure: Measure
) -> Pooling:
    members = fits.members()
    if data is not None:
        pair.spending = fits.on_own_rows(pair.spending, data)
        revenue = fits.on_own_rows({"revenue": revenue}, data)["revenue"]
    used = [one.rows[one.fit._design.rows.order[one.fit._design.usable]] for one in members]
    given = pair.read(fits.table(), np.concatenate(used), revenue)
    return Pooling(members, measure, [given[rows] for rows in used])
