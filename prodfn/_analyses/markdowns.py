"""Two free inputs' markups: their ratio, which is a markdown, and Raval's comparison of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._contract.estimate import Model, Refit
from .._core.arrays import Array, Ints, columns
from .._core.sample import Sample
from .._data.design.variables import Variable, level, variable
from .._data.table.table import Data, Table
from .._diagnostics.arguments import require_alpha, require_choice
from .._diagnostics.errors import FormulaError, UnknownColumnError
from .._diagnostics.warn import warn
from .._diagnostics.wording import counted, listing
from .._inference.bootstrap import Resampling
from .._results.fitted import Fitted
from .logged import logs_doubt, looks_logged
from .markups import MarkupRule, state_doubt
from .totals import FEWEST_DRAWS, Measure, Part, Totals, from_data, with_intervals

Spending = Mapping[str, Variable] | Sequence[Variable] | None
Member = tuple[Fitted, Model, Refit | None, Ints]  # a fit, and its rows in the whole table


class _Pair:
    """A user's arguments, checked against the fit."""

    def __init__(
        self, res: Fitted, input: str | None, reference: str | None, spending: Spending
    ) -> None:
        self._spec = res._specification
        names = res._sample_names
        if self._spec.needs.products or self._spec.needs.unobserved:
            raise FormulaError(
                f"The {res.family._name} family assumes that firms take input prices as given, or "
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
        for what, value, size, term in (
            *(
                (f"spending on {x}", self.spending.get(x), x, self._in_formula.get(x))
                for x in self.names
            ),
            ("revenue", revenue, self._output, fallback),
        ):
            if value is None:
                missing = np.full(len(table.index), np.nan)
                found.append(np.exp(self._term(table, term)) if term else missing)
                continue
            found.append(level(table, keys, value, what, needed))
            logged += [what] * looks_logged(found[-1], self._term(table, size))
        values = np.where(columns(*found) > 0, columns(*found), np.nan)
        ratios = values[:, 0] / values[:, 1]
        ratios = ratios[np.isfinite(ratios)]
        if logged:
            self.doubts.append(logs_doubt(logged))
        elif len(ratios) and not 0.005 < (typical := np.median(ratios)) < 100:
            self.doubts.append(
                f"Median spending on {self.names[0]} is {typical:.3g} times that on "
                f"{self.names[1]}. Check that both are in the same units."
            )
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


class Markdowns(ABC):
    """What a fit and the fits of by= both offer."""

    doubts: tuple[str, ...]

    @property
    @abstractmethod
    def _table(self) -> Table: ...

    @property
    @abstractmethod
    def _first(self) -> Fitted: ...

    @abstractmethod
    def _members(self) -> list[Member]: ...

    @abstractmethod
    def elasticities(self, data: Data = None) -> pd.DataFrame: ...

    def markdowns(
        self,
        input: str | None = None,
        reference: str | None = None,
        *,
        spending: Spending = None,
        data: Data = None,
    ) -> pd.Series:
        """Each row's marginal revenue product of an input over its price.

        This is the markup that `input` implies over the one that `reference` implies (Yeh,
        Macaluso and Hershbein 2022). Above one, the input is paid less than it brings in.

        Parameters
        ----------
        input
            The term of a free input whose price the firm may set, such as labor.
        reference
            That of one whose price it takes, such as materials. By default, the only other one.
        spending
            Nominal spending on the two, as a pair in that order or a mapping from their terms.
            Each is in levels: a column, a term or a series. Their shares of revenue serve as
            well. What a formula has as spending need not be given again.
        data
            Another table.
        """
        pair = _Pair(self._first, input, reference, spending)
        elasticities = self.elasticities(data)
        table = self._table if data is None else Table(data)
        slopes = elasticities.to_numpy()
        known = np.flatnonzero(np.isfinite(slopes).all(axis=1))
        with np.errstate(all="ignore"):
            values = _markdown(slopes, pair.positions, pair.read(table, known))
        if odd := int((slopes[np.isfinite(values)][:, pair.positions] <= 0).any(axis=1).sum()):
            warn(
                f"The markdown has no meaning on {counted(odd, 'row')} with a negative elasticity."
            )
        self._warn(pair)
        values = np.where(np.isfinite(values), values, np.nan)
        return pd.Series(values, index=elasticities.index, name="markdown")

    def aggregate_markdowns(
        self,
        input: str | None = None,
        reference: str | None = None,
        *,
        spending: Spending = None,
        revenue: Variable = None,
        weights: str = "cost",
        alpha: float = 0.05,
        reps: int = 200,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
        data: Data = None,
    ) -> pd.DataFrame:
        """Each period's weighted mean of `markdowns` over the rows used, with its interval.

        `weights` is "cost", which is spending on `input`, or "sales", which needs `revenue`. The
        rest is as for `aggregate_markups`, and the first column is `markdown`.
        """
        require_choice("weights", weights, ["sales", "cost"])
        require_alpha(alpha)
        pair = _Pair(self._first, input, reference, spending)
        measure = _WeightedMarkdowns(pair.positions, weights == "cost")
        drawing = (seed, n_jobs, progress)
        totals = self._totals(pair, revenue, data, measure, Resampling(reps, *drawing))
        return totals.means("markdown", alpha)

    def compare_markups(
        self,
        input: str | None = None,
        reference: str | None = None,
        *,
        spending: Spending = None,
        revenue: Variable = None,
        correct: bool = True,
        alpha: float = 0.05,
        reps: int = 200,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
        data: Data = None,
    ) -> pd.DataFrame:
        """Raval's (2023) check: two inputs imply one markup if neither has a markdown.

        The rows are statistics of the two log markups, the first less or over the second: the
        "mean gap", the "change in gap" from the first period to the last, and within periods and
        groups their "correlation", the "slope" of the first on the second and the "sd ratio". The
        columns are `estimate`, `std_err`, `lower`, `upper`, and the value `if_equal`. The
        arguments are those of `aggregate_markdowns` and `markups`.
        """
        require_alpha(alpha)
        pair = _Pair(self._first, input, reference, spending)
        drawing = (seed, n_jobs, progress)
        measure = _LogMarkupMoments(pair.positions, bool(correct))
        sums = self._totals(pair, revenue, data, measure, Resampling(reps, *drawing)).sums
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
        self, pair: _Pair, revenue: Variable, data: Data, measure: Measure, resampling: Resampling
    ) -> Totals:
        resampling.checked(FEWEST_DRAWS)
        table = self._table
        keys = self._first._specification.keys
        members = self._members()
        pair.spending = {
            name: from_data(table, keys, data, value, "spending")
            for name, value in pair.spending.items()
        }
        used = [rows[res._design.rows.order[res._design.usable]] for res, *_, rows in members]
        revenue = from_data(table, keys, data, revenue, "revenue")
        given = pair.read(table, np.concatenate(used), revenue)
        parts = [Part(*member[:3], given[rows]) for member, rows in zip(members, used, strict=True)]
        totals = Totals.of(parts, measure, resampling)
        self._warn(pair)
        return totals

    def _warn(self, pair: _Pair) -> None:
        doubts = ["The fit has warnings, which apply to its markdowns too."] * bool(self.doubts)
        for doubt in doubts + pair.doubts:
            warn(doubt)
