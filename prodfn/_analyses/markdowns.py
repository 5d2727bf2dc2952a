"""Two free inputs' markups: their ratio, which is a markdown, and Raval's comparison of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._contract.estimate import Model
from .._core.arrays import Array, Ints, columns
from .._core.sample import Sample
from .._data.design.variables import Variable, level, variable
from .._data.table.table import Data, Table
from .._diagnostics.arguments import require_alpha, require_choice
from .._diagnostics.doubt import Doubt, inherited
from .._diagnostics.errors import FormulaError, UnknownColumnError
from .._diagnostics.warn import warn
from .._diagnostics.wording import counted, listing
from .._inference.bootstrap import Resampling
from .fits import Fits, OneFit
from .logged import logs_doubt, looks_logged
from .markups import MarkupRule, state_doubt
from .row_outputs import elasticities
from .totals import FEWEST_DRAWS, Measure, Summand, Totals, with_intervals

Spending = Mapping[str, Variable] | Sequence[Variable] | None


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
        others = [name for name in names.free if name != input]
        reference = reference or (others[0] if len(others) == 1 else None)
        if input is None or reference is None or input == reference:
            raise FormulaError(
                "Name two free inputs: one whose price the firm may set, and then one whose price "
                'it takes, as in markdowns("log(L)", "log(M)", spending=("wages", "materials")). '
                f"This fit's free inputs are {listing(names.free) or 'none'}."
            )
        require_choice("input", input, names.inputs)
        require_choice("reference", reference, names.inputs)
        self.names = (input, reference)
        self._output = names.revenue or names.output
        self.positions = names.inputs.index(input), names.inputs.index(reference)
        self.doubts = [state_doubt(name) for name in self.names if name in names.state]
        spends = self._spec.needs.third_part == "spending"
        self._in_formula = dict(zip(names.free, names.third_part, strict=False)) if spends else {}
        if isinstance(spending, list | tuple) and len(spending) == 2:
            spending = dict(zip(self.names, spending, strict=True))
        self.spending = dict(spending) if isinstance(spending, Mapping) else {}
        for name in self.spending:
            require_choice("spending", name, names.inputs)
        lacking = set(self.names) - self.spending.keys() - self._in_formula.keys()
        if lacking or not isinstance(spending, Mapping | None):
            raise FormulaError(
                f"Give nominal spending on both {input} and {reference}, in levels and in that "
                'order, as in spending=("wages", "materials").'
            )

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
class _WeightedMarkdowns(Measure):
    positions: tuple[int, int]
    by_cost: bool

    def __call__(self, model: Model, sample: Sample, given: Array) -> Array:
        weight = given[:, 0 if self.by_cost else 2]
        return columns(
            _markdown(model.elasticities(sample), self.positions, given) * weight, weight
        )


@dataclass(frozen=True)
class _LogMarkupMoments(Measure):
    """Of the two log markups, the second ones about the means of a group's period."""

    positions: tuple[int, int]
    correct: bool

    def __call__(self, model: Model, sample: Sample, given: Array) -> Array:
        a, b = (
            np.log(MarkupRule(j, self.correct)(model, sample, given[:, i] / given[:, 2]))
            for i, j in enumerate(self.positions)
        )
        return columns(np.ones(len(a)), a, b, a * a, b * b, a * b)

    def pooled(self, sums: Array) -> Array:
        count, a, b = sums[:, :3].T
        explained = columns(a * a, b * b, a * b) / np.where(count > 0, count, 1)[:, None]
        return columns(sums[:, :3], sums[:, 3:] - explained)


def by_row(fits: Fits, data: Data, pair: InputPair) -> pd.Series:
    table = elasticities(fits, data)
    every = table.to_numpy()
    known = np.flatnonzero(np.isfinite(every).all(axis=1))
    with np.errstate(all="ignore"):
        values = _markdown(every, pair.positions, pair.read(fits.table(data), known))
    used = every[np.isfinite(values)][:, pair.positions]
    if negative := int((used <= 0).any(axis=1).sum()):
        wording = "The markdown has no meaning on {rows} with a negative elasticity."
        warn(Doubt("negative-elasticity", wording, rows=counted(negative, "row")))
    warn(*inherited(fits.doubts, "its markdowns"), *pair.doubts)
    values = np.where(np.isfinite(values), values, np.nan)
    return pd.Series(values, index=table.index, name="markdown")


def aggregate(
    fits: Fits,
    data: Data,
    pair: InputPair,
    revenue: Variable,
    weights: str,
    alpha: float,
    resampling: Resampling,
) -> pd.DataFrame:
    require_choice("weights", weights, ["sales", "cost"])
    require_alpha(alpha)
    measure = _WeightedMarkdowns(pair.positions, weights == "cost")
    return _totals(fits, data, pair, revenue, measure, resampling).means("markdown", alpha)


def compare(
    fits: Fits,
    data: Data,
    pair: InputPair,
    revenue: Variable,
    correct: bool,
    alpha: float,
    resampling: Resampling,
) -> pd.DataFrame:
    """Raval's (2023) statistics of the two log markups, a and b."""
    require_alpha(alpha)
    measure = _LogMarkupMoments(pair.positions, bool(correct))
    sums = _totals(fits, data, pair, revenue, measure, resampling).sums
    count, a, b, aa, bb, ab = sums.sum(axis=1).T
    with np.errstate(all="ignore"):
        gaps = (sums[..., 1] - sums[..., 2]) / sums[..., 0]
        found = {
            "mean gap": (a - b) / count,
            "change in gap": gaps[:, -1] - gaps[:, 0],
            "correlation": ab / np.sqrt(aa * bb),
            "slope": ab / bb,
            "sd ratio": np.sqrt(aa / bb),
        }
    table = with_intervals(columns(*found.values()), "estimate", pd.Index([*found]), alpha)
    return table.assign(if_equal=[0.0, 0.0, 1.0, 1.0, 1.0])


def _totals(
    fits: Fits,
    data: Data,
    pair: InputPair,
    revenue: Variable,
    measure: Measure,
    resampling: Resampling,
) -> Totals:
    resampling.checked(FEWEST_DRAWS)
    table = fits.table()
    members = fits.members()
    pair.spending = fits.from_data(data, pair.spending)
    revenue = fits.from_data(data, {"revenue": revenue})["revenue"]
    used = [one.rows[one.fit._design.rows.order[one.fit._design.usable]] for one in members]
    given = pair.read(table, np.concatenate(used), revenue)
    summands = [Summand(one.fit, given[rows]) for one, rows in zip(members, used, strict=True)]
    totals = Totals.of(summands, measure, resampling)
    warn(*inherited(fits.doubts, "its markdowns"), *pair.doubts)
    return totals
