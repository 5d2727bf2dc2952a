"""Shares that cannot be right, which mostly come from spending in the wrong units."""

from __future__ import annotations

import itertools

import numpy as np

from ..._core.arrays import Array, group_means
from ..._core.sample import Names, Sample
from ..._data.checks.deflators import Money, deflator_doubts
from ..._data.formula.ratios import as_ratio
from ..._diagnostics.doubt import Doubt, Doubts, Example
from ..._diagnostics.wording import counted, listing
from .model import of_cost

_MANY_LOSSES = 0.25  # of the rows; firms make losses, so some may spend more than they earn
_LEAST_SHARE = 0.002
_MOST_SWAY = 0.02  # the most that one row may move a mean share
_CLOSER = 0.35  # in variance; substitution alone gives a swapped pair half the true one's, or more
_MOST_COST = 1.15  # times revenue, on the median row
_MOST_RENT = 0.3  # likewise


def share_doubts(sample: Sample, shares: Array, mean: Array) -> Doubts:
    """The doubts about the rows' `shares` (N, inputs) and their `mean` (inputs,)."""
    if written := _out_of_order(sample) or _deflated(sample):
        return written
    if of_cost(sample):
        return _stock_for_rent(sample) or _tiny_shares(sample, mean)
    spent = shares[:, : len(sample.names.spending)].sum(axis=1)  # as a share of revenue
    overspent = _nothing_left(sample.names, mean) or _above_revenue(sample, spent, mean)
    return overspent or _dominant_row(sample, spent) + _tiny_shares(sample, mean)


def _out_of_order(sample: Sample) -> Doubts:
    """Spending that measures another input's columns, or follows that input far more closely."""
    names = sample.names
    inputs = [as_ratio(term, in_logs=True).measured for term in names.inputs]
    spending = [as_ratio(term, in_logs=True).measured for term in names.spending]
    x = sample.inputs

    def price_variance(j: int, k: int) -> float:
        """Of spending j over input k, within periods."""
        log_price = sample.spending[:, j] - x[:, k]
        return float((log_price - group_means(log_price, sample.time)).var())

    for j, k in itertools.permutations(range(len(inputs)), 2):
        if j >= len(spending) or spending[j] == inputs[j]:
            continue
        misplaced = spending[j] == inputs[k]
        if not misplaced and j < k < len(spending):
            as_written = price_variance(j, j) + price_variance(k, k)
            misplaced = price_variance(j, k) + price_variance(k, j) < _CLOSER * as_written - 1e-9
        if misplaced:
            wording = (
                "{spending} stands in the place of spending on {input}, and seems to be that on "
                "{other}, which swaps their shares. Write the spending in the order of the "
                "inputs: {order}."
            )
            terms = {"input": names.inputs[j], "other": names.inputs[k]}
            order = listing(names.inputs)
            return (
                Doubt("spending-order", wording, spending=names.spending[j], **terms, order=order),
            )
    return ()


def _deflated(sample: Sample) -> Doubts:
    """Every term of a share must be in the same prices."""
    names = sample.names
    first, *others = names.spending if of_cost(sample) else (_revenue_name(names), *names.spending)
    remedy = "Write them all in current prices."
    if not of_cost(sample):
        remedy = 'Write them in current prices, with revenue after a bar: "log(Q) | log(R) ~ ...".'
    doubts = (deflator_doubts(Money(first, True), Money(other, True), remedy) for other in others)
    return next(filter(None, doubts), ())


def _stock_for_rent(sample: Sample) -> Doubts:
    """The free inputs cost a plausible part of revenue, and the state inputs then far too much."""
    names = sample.names
    revenue = sample.output if sample.revenue is None else sample.revenue
    paid = np.exp((sample.spending - revenue[:, None]).clip(max=100))
    free, state = (part.sum(axis=1) for part in np.hsplit(paid, [len(names.free)]))
    cost = float(np.median(free + state))
    if not (0.1 < np.median(free) < 1 and np.median(state) > _MOST_RENT and cost > _MOST_COST):
        return ()
    wording = (
        "Costs are {cost:.2f} times {revenue} on the median row. If {terms} is a stock, write its "
        "rent instead, which is the stock times a user cost: log(0.1 * K) for 10% a period."
    )
    terms = listing(names.spending[len(names.free) :])
    fields = {"cost": cost, "revenue": _revenue_name(names), "terms": terms}
    return (Doubt("implausible-share", wording, **fields),)


def _nothing_left(names: Names, mean: Array) -> Doubts:
    """Spending is below revenue on average, but above the returns to scale."""
    total = mean[:-1].sum()
    if not (mean[-1] < 0 and total < 1):
        return ()
    wording = (
        "The shares add up to {total:.3f}, which is above returns_to_scale "
        "and leaves {last} nothing. Raise it, or add spending on that input."
    )
    return (Doubt("implausible-share", wording, total=float(total), last=names.inputs[-1]),)


def _above_revenue(sample: Sample, spent: Array, mean: Array) -> Doubts:
    losses = spent > 1
    if not (losses.mean() > _MANY_LOSSES or mean[-1] < 0):
        return ()
    doubt = Doubt(
        "implausible-share",
        "Spending is above {revenue} on {rows} ({part:.0%}), so shares are above one and "
        "{last} is left {rest:.3f}. {units}. If they are, add spending on {last}, "
        "which makes the shares those of cost.",
        revenue=_revenue_name(sample.names),
        rows=counted(int(losses.sum()), "row"),
        part=float(losses.mean()),
        last=sample.names.inputs[-1],
        rest=float(mean[-1]),
        units=_right_units(sample),
    )
    return (doubt,)


def _dominant_row(sample: Sample, spent: Array) -> Doubts:
    sway = sample.weights.shares(spent * (spent > 1)).max()
    # In a small sample every row moves the mean.
    if not sway > max(_MOST_SWAY, 5 / len(sample)):
        return ()
    wording = (
        "One row with shares far above one moves the mean shares by {sway}. Check "
        "it for errors. Its label is res.shares().max(axis=1).idxmax()."
    )
    # With the number of rows, the figure gives away that row's own share.
    return (Doubt("outlier", wording, sway=Example(f"{sway:.3f}")),)


def _tiny_shares(sample: Sample, mean: Array) -> Doubts:
    by_name = zip(sample.names.spending, mean, strict=False)
    tiny = [name for name, share in by_name if share < _LEAST_SHARE]
    if not tiny:
        return ()
    doubt = Doubt(
        "implausible-share",
        "The share of {names} is under {least:.1%}. {units}.",
        names=listing(tiny),
        least=_LEAST_SHARE,
        units=_right_units(sample),
    )
    return (doubt,)


def _right_units(sample: Sample) -> str:
    advice = f"{listing(sample.names.spending)} must be logs of spending, in the same money"
    return advice if of_cost(sample) else f"{advice} as {_revenue_name(sample.names)}"


def _revenue_name(names: Names) -> str:
    return names.revenue or names.output
