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
from .._data.checks.deflators import Money, deflator_doubts
from .._data.checks.logged import logs_doubt, looks_logged
from .._data.design.design import Rows
from .._data.design.variables import Variable, non_negative, variable
from .._data.table.table import Data, Table
from .._diagnostics.doubt import Doubt, Doubts, inherited
from .._diagnostics.errors import FormulaError
from .._diagnostics.warn import warn, warnings_withheld
from .._diagnostics.wording import counted, listing
from .._inference.parallel import steady_arithmetic
from .aggregates import Aggregate
from .fits import Fits, OneFit, Positions, input_named, on_rows
from .pooling import Pooling

_RATIO = re.compile(r"(?:I\(|\{)?\s*`?([^`/()]+?)`?\s*/\s*`?([^`/()]+?)`?\s*[)}]?")
# The doubts about money, each of which would explain those after it.
_OF_MONEY = ("logs-for-levels", "deflated-share", "implausible-share")
_PLAUSIBLE = (1 / 6, 6)  # median markups, on any revenue
_PLAUSIBLE_UNASKED = (0.7, 3)  # on an output that may not be revenue
_MOST_DRIFT = 0.1  # of log markups on such an output, from the first period to the last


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
    """A user's arguments, checked against one fit. It collects the doubts about them.

    `written` holds the money as the user gave it, where it has since been read into arrays.
    """

    def __init__(
        self,
        fit: OneFit,
        input: str | None = None,
        spending: Variable = None,
        revenue: Variable = None,
        share: Variable = None,
        correct: bool = True,
        quantity: bool = False,
        written: Mapping[str, Variable] | None = None,
    ) -> None:
        self.fit = fit
        self._given = {"share": share, "spending": spending, "revenue": revenue}
        self._written = {name: (written or {}).get(name, x) for name, x in self._given.items()}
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
        # Shares of cost are elasticities of quantity, whatever the left side is.
        elif not (quantity or names.revenue or fit._specification.needs.state_spending):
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
        keys = fit._specification.keys
        found = {
            name: non_negative(variable(table, keys, value, name), table, name, needed)[rows.order]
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
        if logged := self._logged(table, rows, found):
            self.doubts.append(logs_doubt(logged))
        elif j is not None:
            self.doubts += self._deflated(j) or self._implausible(j, sample, share)
        return share, revenue

    def _deflated(self, j: int) -> Doubts:
        """Whether the terms of spending and revenue, given or from the formula, differ in that."""
        names = self.fit._sample_names
        if self._written["share"] is not None:
            return ()
        in_formula = {"spending": names.third_part[j:], "revenue": [names.revenue or names.output]}
        terms = []
        for name, default in in_formula.items():
            given = self._written[name]
            terms.append(Money(default[0], True) if given is None else money_term(given))
        return deflator_doubts(terms[0], terms[1], "Pass nominal spending= and revenue=.")

    def _implausible(self, j: int, sample: Sample, share: Array) -> Doubts:
        """About the typical ratio, which mistaken units or a mistaken column move as a whole."""
        fit = self.fit
        names = fit._sample_names
        if not len(known := share[np.isfinite(share)]):
            return ()
        typical = float(np.median(known))
        ratios = fit._model.elasticities(sample)[:, j] / share
        # A state input's ratio, or a negative one, has a doubt of its own.
        usable = np.isfinite(ratios) & (ratios > 0) & (names.inputs[j] in names.free)
        markup = float(np.median(ratios[usable])) if usable.any() else 1.0
        if not (0.001 < typical < 1.5 and _PLAUSIBLE[0] < markup < _PLAUSIBLE[1]):
            wording = (
                "The median spending share is {share:.3g}{markup}. Check that spending and revenue "
                "are money in the same units, not a head count or logs, and that a share is a "
                "fraction."
            )
            implied = f", for a markup of {markup:.3g}" if usable.any() else ""
            return (Doubt("implausible-share", wording, share=typical, markup=implied),)
        given = self._written["revenue"] is not None or self._written["share"] is not None
        if given or names.revenue or fit.family._markup_doubt(names) or not usable.any():
            return ()
        time = np.array(sample.names.times)[sample.time]
        plausible = _PLAUSIBLE_UNASKED[0] < markup < _PLAUSIBLE_UNASKED[1]
        if plausible and not _drifts(np.log(ratios[usable]), time[usable]):
            return ()
        wording = (
            "{output} is taken for nominal revenue, and the markups' level or trend suggests that "
            "it is deflated or a quantity. Pass revenue=, even if it is the same column."
        )
        return (Doubt("deflated-share", wording, output=names.output),)

    def _logged(self, table: Table, rows: Rows, found: dict[str, Array]) -> list[str]:
        """The arguments that look like logs. A share does if it is written as a ratio of logs."""
        sample = rows.sample
        keys = self.fit._specification.keys
        j = self.rule.input
        sales = sample.output if sample.revenue is None else sample.revenue
        sizes = {"spending": sales if j is None else sample.inputs[:, j], "revenue": sales}
        logged = [f"{x}=" for x in sizes if x in found and looks_logged(found[x], sizes[x])]
        share = self._written["share"]
        if isinstance(share, str) and (ratio := _RATIO.fullmatch(share.strip())):
            for name, size in zip(ratio.groups(), sizes.values(), strict=True):
                if name in table and looks_logged(
                    variable(table, keys, name, name)[rows.order], size
                ):
                    logged.append(f"{name} in share=")
        return logged


def money_term(value: Variable) -> Money | None:
    return Money(value, in_logs=False) if isinstance(value, str) else None


def _drifts(x: Array, time: Array) -> bool:
    """Whether a line through x over time rises or falls by much, and by more than chance would."""
    time = time - time.mean()
    if not time.any():
        return False
    slope = time @ x / (time @ time)
    error = x.std() / np.sqrt(time @ time)
    return bool(abs(slope) > max(_MOST_DRIFT / np.ptp(time), 4 * error))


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
    return input_named("input", name, fit._inputs)


def distinct(doubts: Iterable[Doubt]) -> Doubts:
    """Each doubt once, and one only about the money, which groups see differently.

    Of those with one cause, the longest stays, since it names the most arguments.
    """
    doubts = list(dict.fromkeys(doubts))
    money = [x for x in doubts if x.code in _OF_MONEY]
    money.sort(key=lambda x: (_OF_MONEY.index(x.code), -len(x)))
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
    arrays = fits.as_arrays(money, data)
    requests = []

    def output(fit: OneFit, own: Data, positions: Positions) -> pd.Series:
        given = on_rows(arrays, positions)
        request = MarkupRequest(
            fit, input, **given, correct=correct, quantity=quantity, written=money
        )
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
class _WeightedMarkups:
    rule: MarkupRule
    weights: str

    def __call__(self, model: Model, sample: Sample, given: Array) -> Array:
        share, revenue = given.T
        markup = self.rule(model, sample, share)
        if self.weights == "equal":
            return columns(markup, np.ones(len(markup)))
        if self.weights == "sales":
            return columns(markup, revenue)
        return columns(markup, revenue / markup if self.rule.input is None else revenue * share)


def aggregate(
    fits: Fits,
    data: Data,
    input: str | None,
    money: Mapping[str, Variable],
    correct: bool,
    quantity: bool,
    how: Aggregate,
) -> pd.DataFrame:
    with warnings_withheld() as of_columns:
        arrays = fits.on_own_rows(money, data)
    warn(*of_columns)
    members = fits.members()
    requests = []
    given = []
    for member in members:
        fit = member.fit
        own = on_rows(arrays, member.rows)
        request = MarkupRequest(
            fit, input, **own, correct=correct, quantity=quantity, written=money
        )
        with steady_arithmetic():
            values = columns(*request.shares_and_revenue(fit._table, fit._design.rows))
        requests.append(request)
        given.append(values[fit._design.usable])
    pooling = Pooling(members, _WeightedMarkups(requests[0].rule, how.weights), given)
    doubts = [*of_columns, *(doubt for request in requests for doubt in request.doubts)]
    table = how.table(fits, pooling, "markup", doubts)
    _warn_of(requests)
    return table
