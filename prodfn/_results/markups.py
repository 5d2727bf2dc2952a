"""Markups: De Loecker and Warzynski's (2012) ratio or a model's own, and their aggregates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core.arrays import Array, columns
from .._core.sample import Sample
from .._design.design import Rows
from .._design.table import Table
from .._design.variables import Variable, level
from .._errors import (
    DataError,
    FormulaError,
    listing,
    require_alpha,
    require_choice,
    warn,
)
from .._inference.bootstrap import Resampling
from .._inference.parallel import steady_arithmetic
from .estimate import Follow, Model, WithMarkups, WithRevenue
from .fitted import Fitted


@dataclass(frozen=True)
class Rule:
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


class Request:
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
        self.res, self.model, names = res, model, res._sample_names
        self._given = {"share": share, "spending": spending, "revenue": revenue}
        self.doubts = ["The fit has warnings, which apply to its markups too."] * bool(res.doubts)
        if isinstance(model, WithMarkups) and all(x is None for x in (input, spending, share)):
            self.rule = Rule(None, False)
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
        self.rule = Rule(res._inputs.index(name), bool(correct))
        if name in names.state:
            self.doubts.append(
                f"{name} is a state input, so its ratio reflects adjustment costs as well as the "
                "markup. Use a free input."
            )
        if res.family._markup_doubt:
            self.doubts.append(res.family._markup_doubt)
        elif not (quantity or names.revenue):
            self.doubts.append(
                f"If {names.output} is revenue or value added, even deflated, its elasticity is "
                "one of revenue, and the ratio then says little about markups (Bond, Hashemi, "
                "Kaplan and Zoch 2021). If it is a physical quantity, pass quantity=True."
            )

    def shares_and_revenue(self, table: Table, rows: Rows) -> tuple[Array, Array]:
        """In the sample's order. What the user did not give comes from the formula if it can."""
        res, sample = self.res, rows.sample
        needed = rows.order[np.isfinite(sample.output)]
        found = {
            name: level(table, res._specification.keys, value, name, needed)[rows.order]
            for name, value in self._given.items()
            if value is not None
        }
        if "share" in found and "spending" in found:
            raise FormulaError("Give share= or spending=, not both.")
        spends = res._specification.needs.third == "spending"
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
        elif spends and res._inputs[j] not in sample.names.state:
            share = np.exp(sample.third[:, j]) / revenue
        else:
            raise FormulaError(
                f"The markup needs the share of revenue spent on {res._inputs[j]}. Name nominal "
                "columns in levels, as spending= and revenue=, or their ratio as share=."
            )
        share = np.where((share > 0) & (share < np.inf), share, np.nan)
        known = share[np.isfinite(share)]
        if j is not None and len(known) and not 0.001 < (typical := np.median(known)) < 1.5:
            self.doubts.append(
                f"The median spending share is {typical:.3g}. Check that spending and revenue are "
                "in levels and in the same units, and that a share is a fraction."
            )
        return share, revenue


@dataclass(frozen=True)
class _Totals:
    """Each period's sums of weight times markup, of weights and of rows, on any sample.

    The last three columns of `sample.extras` carry the share, the revenue and the period's code,
    so that a bootstrap draw resamples them with the rest.
    """

    follow: Follow
    rule: Rule
    by_cost: bool
    periods: int

    def __call__(self, sample: Sample, model: Model | None = None) -> Array:
        share, revenue, period = sample.extras[:, -3:].T
        sample = replace(sample, extras=sample.extras[:, :-3])
        model = model or self.follow(sample).estimate().model
        markup, weight = self.rule(model, sample, share), revenue
        if self.by_cost:
            weight = revenue / markup if self.rule.input is None else revenue * share
        known = np.isfinite(markup * weight)
        codes, sums = period[known].astype(np.intp), (markup * weight, weight, known)
        return np.concatenate([np.bincount(codes, x[known], self.periods) for x in sums])


def aggregate(
    parts: Sequence[tuple[Request, Follow | None]],
    weights: str,
    alpha: float,
    resampling: Resampling,
) -> pd.DataFrame:
    """Over the rows of several fits, each with the way to repeat it on a draw."""
    require_choice("weights", weights, ["sales", "cost"])
    require_alpha(alpha)
    labels = {t: x for request, _ in parts for t, x in request.res._design.time_labels.items()}
    times, reps, doubts = np.array(sorted(labels)), resampling.checked(20).reps, []
    totals, draws = np.zeros(3 * len(times)), np.zeros((reps, 3 * len(times)))
    for i, (request, follow) in enumerate(parts):
        res, design, sample = request.res, request.res._design, request.res._sample
        assert follow is not None
        with steady_arithmetic():
            both = request.shares_and_revenue(res._table, design.rows)
            period = times.searchsorted(np.array(sample.names.times)[sample.time])
            extras = columns(sample.extras, *(x[design.usable] for x in both), period)
            sample = replace(sample, extras=extras)
            work = _Totals(follow, request.rule, weights == "cost", len(times))
            if not (own := work(sample, request.model)).any():
                raise DataError("No row has both a markup and a weight. Name revenue= in levels.")
            apart = replace(resampling, seed=resampling.seed * len(parts) + i)  # for each group
            drawn = apart(work, sample, len(own), res.family._strata(sample))
        # Dropping a whole draw for one group's failure would soon leave none.
        good = drawn.values[np.isfinite(drawn.values).all(axis=1)]
        totals, draws = (
            totals + own,
            draws + (np.resize(good, draws.shape) if len(good) else np.nan),
        )
        doubts += request.doubts
        if drawn.many_failed:
            fit = "one group's fit" if len(parts) > 1 else "the fit"
            doubts.append(
                f"{drawn.failed} of {reps} draws of {fit} failed, so intervals may be too narrow."
            )
    for doubt in dict.fromkeys(doubts):
        warn(doubt)
    (top, bottom, rows), (tops, bottoms, _) = np.split(totals, 3), np.hsplit(draws, 3)
    with np.errstate(all="ignore"):
        ratios, point = pd.DataFrame(tops / bottoms), top / bottom
    lower, upper = ratios.quantile([alpha / 2, 1 - alpha / 2]).to_numpy()
    table = {"markup": point, "std_err": ratios.std().to_numpy(), "lower": lower, "upper": upper}
    index = pd.Index([labels[time] for time in times], name=parts[0][0].res._design.time)
    return pd.DataFrame(table | {"rows": rows.astype(int)}, index=index)[rows > 0]
