"""Markups: De Loecker and Warzynski's (2012) ratio or a model's own, and their aggregates."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._contract.estimate import Model, Refit, WithMarkups, WithRevenue
from .._core.arrays import Array, columns
from .._core.sample import Sample
from .._data.design.design import Rows
from .._data.design.variables import Variable, level, variable
from .._data.table.table import Data, Table
from .._diagnostics.arguments import require_alpha, require_choice
from .._diagnostics.errors import FormulaError
from .._diagnostics.warn import warn
from .._diagnostics.wording import counted, listing
from .._inference.bootstrap import Resampling
from .._inference.parallel import steady_arithmetic
from .._results.fitted import Fitted
from .logged import LIKE_LOGS, logs_doubt, looks_logged
from .totals import FEWEST_DRAWS, Measure, Part, Totals, from_data

_ODD_SHARE = "The median spending share is"
_RATIO = re.compile(r"(?:I\(|\{)?\s*`?([^`/()]+?)`?\s*/\s*`?([^`/()]+?)`?\s*[)}]?")


@dataclass(frozen=True)
class MarkupRule:
    """How a model and each row's spending share give its markup."""

    input: int | None  # None for the model's own markups
    correct: bool

    def __call__(self, model: Model, sample: Sample, share: Array) -> Array:
        if self.input is None:
            assert isinstance(model, WithMarkups)
            return model.markups(sample)
        if self.correct:
            shock = model.productivity(sample, "total") - model.productivity(sample, "net")
            share = share * np.exp(shock)
        return model.elasticities(sample)[:, self.input] / share


class MarkupRequest:
    """A user's arguments, checked against the fit."""

    def __init__(
        self,
        res: Fitted,
        model: Model,
        input: str | None = None,
        spending: Variable = None,
        revenue: Variable = None,
        share: Variable = None,
        correct: bool = True,
        quantity: bool = False,
    ) -> None:
        self.res = res
        self.model = model
        names = res._sample_names
        self._given = {"share": share, "spending": spending, "revenue": revenue}
        self.doubts = ["The fit has warnings, which apply to its markups too."] * bool(res.doubts)
        if isinstance(model, WithMarkups) and all(x is None for x in (input, spending, share)):
            self.rule = MarkupRule(None, False)
            return
        if res._specification.needs.products:
            remedy = "Call markups() with no input"
            if not isinstance(model, WithMarkups):
                remedy = "For markups, fit a family that allocates inputs, such as chen_liao"
            raise FormulaError(f"Spending by product is unobserved. {remedy}.")
        if res._specification.needs.unobserved:
            raise FormulaError("This model sets its own markups. Call markups() with no input.")
        name = input or (names.free[0] if len(names.free) == 1 else None)
        if name is None:
            raise FormulaError(
                f"Name the input that firms adjust freely, one of {listing(res._inputs)}, as in "
                f'markups("{res._inputs[0]}", spending="wages", revenue="sales").'
            )
        require_choice("input", name, res._inputs)
        self.rule = MarkupRule(res._inputs.index(name), bool(correct))
        if name in names.state:
            self.doubts.append(state_doubt(name))
        if doubt := res.family._markup_doubt(names):
            self.doubts.append(doubt)
        elif not (quantity or names.revenue):
            self.doubts.append(
                f"If {names.output} is revenue or value added, even deflated, its elasticity is "
                "one of revenue, and the ratio then says little about markups (Bond, Hashemi, "
                "Kaplan and Zoch 2021). If it is a physical quantity, pass quantity=True."
            )

    def shares_and_revenue(self, table: Table, rows: Rows) -> tuple[Array, Array]:
        """In the sample's order. What the user did not give comes from the formula if it can."""
        res = self.res
        sample = rows.sample
        needed = rows.order[np.isfinite(sample.output)]
        found = {
            name: level(table, res._specification.keys, value, name, needed)[rows.order]
            for name, value in self._given.items()
            if value is not None
        }
        if "share" in found and "spending" in found:
            raise FormulaError("Give share= or spending=, not both.")
        spends = res._specification.needs.third_part == "spending"
        revenue = np.full(len(sample), np.nan)
        if "revenue" in found:
            revenue = found["revenue"]
        elif isinstance(self.model, WithRevenue):
            revenue = np.exp(self.model.log_revenue(sample))
        elif spends:
            revenue = np.exp(sample.output if sample.revenue is None else sample.revenue)
        if (j := self.rule.input) is None or "share" in found:
            share = found.get("share", np.ones(len(sample)))
        elif "spending" in found and (spends or "revenue" in found):
            share = found["spending"] / revenue
        elif spends and j < len(sample.names.third_part):
            share = np.exp(sample.third_part[:, j]) / revenue
        else:
            raise FormulaError(
                f"The markup needs the share of revenue spent on {res._inputs[j]}. Name nominal "
                "columns in levels, as spending= and revenue=, or their ratio as share=."
            )
        share = np.where((share > 0) & (share < np.inf), share, np.nan)
        known = share[np.isfinite(share)]
        if logged := self._logged(table, rows, found):
            self.doubts.append(logs_doubt(logged))
        elif j is not None and len(known) and not 0.001 < (typical := np.median(known)) < 1.5:
            self.doubts.append(
                f"{_ODD_SHARE} {typical:.3g}. Check that spending and revenue are "
                "in levels and in the same units, and that a share is a fraction."
            )
        return share, revenue

    def _logged(self, table: Table, rows: Rows, found: dict[str, Array]) -> list[str]:
        """The arguments that look like logs. A share does if it is written as a ratio of logs."""
        sample = rows.sample
        keys = self.res._specification.keys
        j = self.rule.input
        sales = sample.output if sample.revenue is None else sample.revenue
        sizes = {"spending": sales if j is None else sample.inputs[:, j], "revenue": sales}
        logged = [f"{x}=" for x in sizes if x in found and looks_logged(found[x], sizes[x])]
        share = self._given["share"]
        if isinstance(share, str) and (ratio := _RATIO.fullmatch(share.strip())):
            for name, size in zip(ratio.groups(), sizes.values(), strict=True):
                if name in table and looks_logged(
                    variable(table, keys, name, name)[rows.order], size
                ):
                    logged.append(f"{name} in share=")
        return logged


def warn_once(doubts: list[str]) -> None:
    """Groups word a fault in the money differently. Logs explain an odd share, so they go first."""
    money = sorted((x for x in doubts if LIKE_LOGS in x), key=len, reverse=True)
    money += [x for x in doubts if x.startswith(_ODD_SHARE)]
    for doubt in [x for x in dict.fromkeys(doubts) if x not in money] + money[:1]:
        warn(doubt)


def checked(markups: pd.Series, doubts: list[str]) -> pd.Series:
    """The markups, once their warnings are given."""
    if negative := int((markups <= 0).sum()):
        warn(f"The markup is negative on {counted(negative, 'row')}, as their elasticity is.")
    warn_once(doubts)
    return markups


def state_doubt(name: str) -> str:
    return (
        f"{name} is a state input, so its ratio reflects adjustment costs as well as the markup. "
        "Use a free input."
    )


@dataclass(frozen=True)
class _WeightedMarkups(Measure):
    rule: MarkupRule
    by_cost: bool

    def __call__(self, model: Model, sample: Sample, given: Array) -> Array:
        share, revenue = given.T
        markup = self.rule(model, sample, share)
        weight = revenue
        if self.by_cost:
            weight = revenue / markup if self.rule.input is None else revenue * share
        return columns(markup * weight, weight)


def aggregate(
    requests: Sequence[tuple[MarkupRequest, Refit | None]],
    weights: str,
    alpha: float,
    resampling: Resampling,
) -> pd.DataFrame:
    """Over the rows of several fits, each with the way to repeat it on a draw."""
    require_choice("weights", weights, ["sales", "cost"])
    require_alpha(alpha)
    resampling.checked(FEWEST_DRAWS)
    parts = []
    for request, refit in requests:
        res = request.res
        design = request.res._design
        with steady_arithmetic():
            given = columns(*request.shares_and_revenue(res._table, design.rows))
        parts.append(Part(res, request.model, refit, given[design.usable]))
    totals = Totals.of(parts, _WeightedMarkups(requests[0][0].rule, weights == "cost"), resampling)
    warn_once([doubt for request, _ in requests for doubt in request.doubts])
    return totals.means("markup", alpha)


class Markups(Fitted):
    """What a fit with a point estimate offers."""

    _model: Model
    _refit: Refit | None

    @abstractmethod
    def _by_row(self, data: Data, compute: Callable[[Rows], Array]) -> tuple[Array, pd.Index]: ...

    def markups(
        self,
        input: str | None = None,
        *,
        spending: Variable = None,
        revenue: Variable = None,
        share: Variable = None,
        correct: bool = True,
        quantity: bool = False,
        data: Data = None,
    ) -> pd.Series:
        """Each row's price over marginal cost.

        With no arguments, a family that models demand gives its own markups. Otherwise this is De
        Loecker and Warzynski's (2012) ratio of an input's elasticity to its share of revenue.

        Parameters
        ----------
        input
            The term of an input that firms adjust freely. By default, the only free input.
        spending, revenue, share
            Nominal spending on it and revenue, or their ratio. Each is in levels: a column, a
            term such as ``"exp(w + l)"``, or a series.
        correct
            Whether to take the ex-post shock out of revenue, where the model tells it apart.
        quantity
            Whether the output is a physical quantity. If not, there is a warning.
        data
            Another table.
        """
        doubts: list[str] = []
        given = {"spending": spending, "revenue": revenue, "share": share}
        found = self._markups(doubts, input, data, correct=correct, quantity=quantity, **given)
        return checked(found, doubts)

    def _markups(
        self, doubts: list[str], input: str | None, data: Data, **arguments: Variable
    ) -> pd.Series:
        """It adds its doubts to the list."""
        request = MarkupRequest(self, self._model, input, **arguments)
        table = self._table if data is None else Table(data)

        def compute(rows: Rows) -> Array:
            shares, _ = request.shares_and_revenue(table, rows)
            return request.rule(self._model, rows.sample, shares)

        values, index = self._by_row(data, compute)
        doubts += request.doubts
        return pd.Series(values, index=index, name="markup")

    def aggregate_markups(
        self,
        input: str | None = None,
        *,
        spending: Variable = None,
        revenue: Variable = None,
        share: Variable = None,
        correct: bool = True,
        quantity: bool = False,
        weights: str = "sales",
        alpha: float = 0.05,
        reps: int = 200,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
        data: Data = None,
    ) -> pd.DataFrame:
        """Each period's weighted mean of `markups` over the rows used, with its interval.

        `weights` is "sales", or "cost": spending on the input, or for a model's own markups sales
        over the markup. The interval is a percentile bootstrap's, which draws clusters and fits
        the model again `reps` times. The columns are `markup`, `std_err`, `lower`, `upper` and
        the number of `rows`. `data` is the fit's table with columns that were added since.
        """
        given = {"spending": spending, "revenue": revenue, "share": share}
        spending, revenue, share = (
            from_data(self._table, self._specification.keys, data, x, k) for k, x in given.items()
        )
        request = MarkupRequest(
            self, self._model, input, spending, revenue, share, correct, quantity
        )
        resampling = Resampling(reps, seed, n_jobs, progress)
        return aggregate([(request, self._refit)], weights, alpha, resampling)
