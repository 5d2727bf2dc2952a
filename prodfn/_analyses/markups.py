"""Markups: De Loecker and Warzynski's (2012) ratio or a model's own, and their aggregates."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._contract.estimate import Model, WithMarkups, WithRevenue
from .._core.arrays import Array, columns
from .._core.sample import Sample
from .._data.design.design import Rows
from .._data.design.variables import Variable, level, variable
from .._data.table.table import Data, Table
from .._diagnostics.arguments import require_alpha, require_choice
from .._diagnostics.doubt import Doubt, Doubts, inherited
from .._diagnostics.errors import FormulaError
from .._diagnostics.warn import warn
from .._diagnostics.wording import counted, listing
from .._inference.bootstrap import Resampling
from .._inference.parallel import steady_arithmetic
from .fits import Fits, OneFit, Positions, on_rows
from .logged import logs_doubt, looks_logged
from .totals import FEWEST_DRAWS, Measure, Summand, Totals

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
        # markup = elasticity / share, where the share is of revenue without the ex-post shock
        if self.correct:
            shock = model.productivity(sample, "total") - model.productivity(sample, "net")
            share = share * np.exp(shock)
        return model.elasticities(sample)[:, self.input] / share


class MarkupRequest:
    """A user's arguments, checked against one fit. It collects the doubts about them."""

    def __init__(
        self,
        fit: OneFit,
        input: str | None = None,
        spending: Variable = None,
        revenue: Variable = None,
        share: Variable = None,
        correct: bool = True,
        quantity: bool = False,
    ) -> None:
        self.fit = fit
        self._given = {"share": share, "spending": spending, "revenue": revenue}
        self.doubts: list[Doubt] = []
        if isinstance(fit._model, WithMarkups) and all(x is None for x in (input, spending, share)):
            self.rule = MarkupRule(None, False)
            return
        name = _flexible_input(fit, input)
        self.rule = MarkupRule(fit._inputs.index(name), bool(correct))
        names = fit._sample_names
        if name in names.state:
            self.doubts.append(state_doubt(name))
        if doubt := fit.family._markup_doubt(names):
            self.doubts.append(doubt)
        elif not (quantity or names.revenue):
            wording = (
                "If {output} is revenue or value added, even deflated, its elasticity is "
                "one of revenue, and the ratio then says little about markups (Bond, Hashemi, "
                "Kaplan and Zoch 2021). If it is a physical quantity, pass quantity=True."
            )
            self.doubts.append(Doubt("revenue-elasticity", wording, output=names.output))

    def shares_and_revenue(self, table: Table, rows: Rows) -> tuple[Array, Array]:
        """In the sample's order. What the user did not give comes from the formula if it can."""
        fit = self.fit
        sample = rows.sample
        needed = rows.order[np.isfinite(sample.output)]
        found = {
            name: level(table, fit._specification.keys, value, name, needed)[rows.order]
            for name, value in self._given.items()
            if value is not None
        }
        if "share" in found and "spending" in found:
            raise FormulaError("Give share= or spending=, not both.")
        spends = fit._specification.needs.third_part == "spending"
        revenue = np.full(len(sample), np.nan)
        if "revenue" in found:
            revenue = found["revenue"]
        elif isinstance(fit._model, WithRevenue):
            revenue = np.exp(fit._model.log_revenue(sample))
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
                f"The markup needs the share of revenue spent on {fit._inputs[j]}. Name nominal "
                "columns in levels, as spending= and revenue=, or their ratio as share=."
            )
        share = np.where((share > 0) & (share < np.inf), share, np.nan)
        known = share[np.isfinite(share)]
        if logged := self._logged(table, rows, found):
            self.doubts.append(logs_doubt(logged))
        elif j is not None and len(known) and not 0.001 < (typical := np.median(known)) < 1.5:
            wording = (
                "The median spending share is {share:.3g}. Check that spending and revenue are "
                "in levels and in the same units, and that a share is a fraction."
            )
            self.doubts.append(Doubt("implausible-share", wording, share=typical))
        return share, revenue

    def _logged(self, table: Table, rows: Rows, found: dict[str, Array]) -> list[str]:
        """The arguments that look like logs. A share does if it is written as a ratio of logs."""
        sample = rows.sample
        keys = self.fit._specification.keys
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


def _flexible_input(fit: OneFit, input: str | None) -> str:
    """The input whose share gives the markup, for a family that allows the ratio."""
    needs = fit._specification.needs
    if needs.products:
        remedy = "Call markups() with no input"
        if not isinstance(fit._model, WithMarkups):
            remedy = "For markups, fit a family that allocates inputs, such as chen_liao"
        raise FormulaError(f"Spending by product is unobserved. {remedy}.")
    if needs.unobserved:
        raise FormulaError("This model sets its own markups. Call markups() with no input.")
    free = fit._sample_names.free
    name = input or (free[0] if len(free) == 1 else None)
    if name is None:
        raise FormulaError(
            f"Name the input that firms adjust freely, one of {listing(fit._inputs)}, as in "
            f'markups("{fit._inputs[0]}", spending="wages", revenue="sales").'
        )
    require_choice("input", name, fit._inputs)
    return name


def distinct(doubts: Iterable[Doubt]) -> Doubts:
    """Each doubt once, and one only about the money, which groups see differently.

    Logs explain an odd share, so they come first, with the doubt that names the most arguments.
    """
    doubts = list(dict.fromkeys(doubts))
    logs = sorted((x for x in doubts if x.code == "logs-for-levels"), key=len, reverse=True)
    money = logs + [x for x in doubts if x.code == "implausible-share"]
    return (*(x for x in doubts if x not in money), *money[:1])


def state_doubt(name: str) -> Doubt:
    wording = (
        "{input} is a state input, so its ratio reflects adjustment costs as well as the markup. "
        "Use a free input."
    )
    return Doubt("state-input-markup", wording, input=name)


def _warn_of(requests: Sequence[MarkupRequest]) -> None:
    of_fits = tuple(doubt for request in requests for doubt in request.fit.doubts)
    warn(*inherited(of_fits, "its markups"))
    warn(*distinct(doubt for request in requests for doubt in request.doubts))


def by_row(
    fits: Fits,
    data: Data,
    input: str | None,
    money: Mapping[str, Variable],
    correct: bool,
    quantity: bool,
) -> pd.Series:
    """`money` holds the user's spending, revenue and share."""
    money = fits.as_arrays(money, data)
    requests = []

    def output(fit: OneFit, own: Data, positions: Positions) -> pd.Series:
        given = on_rows(money, positions)
        request = MarkupRequest(fit, input, **given, correct=correct, quantity=quantity)
        requests.append(request)
        table = fit._table if own is None else Table(own)

        def compute(rows: Rows) -> Array:
            shares, _ = request.shares_and_revenue(table, rows)
            return request.rule(fit._model, rows.sample, shares)

        values, index = fit._by_row(own, compute)
        return pd.Series(values, index=index, name="markup")

    markups = fits.by_row(data, output)
    if negative := int((markups <= 0).sum()):
        wording = "The markup is negative on {rows}, as their elasticity is."
        warn(Doubt("negative-elasticity", wording, rows=counted(negative, "row")))
    _warn_of(requests)
    return markups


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
    fits: Fits,
    data: Data,
    input: str | None,
    money: Mapping[str, Variable],
    correct: bool,
    quantity: bool,
    weights: str,
    alpha: float,
    resampling: Resampling,
) -> pd.DataFrame:
    require_choice("weights", weights, ["sales", "cost"])
    require_alpha(alpha)
    resampling.checked(FEWEST_DRAWS)
    money = fits.as_arrays(fits.from_data(data, money), None)
    requests = []
    summands = []
    for member in fits.members():
        fit = member.fit
        given = on_rows(money, member.rows)
        request = MarkupRequest(fit, input, **given, correct=correct, quantity=quantity)
        with steady_arithmetic():
            values = columns(*request.shares_and_revenue(fit._table, fit._design.rows))
        requests.append(request)
        summands.append(Summand(fit, values[fit._design.usable]))
    totals = Totals.of(summands, _WeightedMarkups(requests[0].rule, weights == "cost"), resampling)
    _warn_of(requests)
    return totals.means("markup", alpha)
