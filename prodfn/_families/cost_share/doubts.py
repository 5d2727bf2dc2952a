"""Shares that cannot be right, which mostly come from spending in the wrong units."""

from __future__ import annotations

from ..._core.arrays import Array
from ..._core.sample import Names, Sample
from ..._diagnostics.doubt import Doubt, Doubts, Example
from ..._diagnostics.wording import counted, listing
from .model import of_cost

_MANY_LOSSES = 0.25  # of the rows; firms make losses, so some may spend more than they earn
_LEAST_SHARE = 0.002
_MOST_SWAY = 0.02  # the most that one row may move a mean share


def share_doubts(sample: Sample, shares: Array, mean: Array) -> Doubts:
    """The doubts about the rows' `shares` (N, inputs) and their `mean` (inputs,)."""
    if of_cost(sample):
        return _tiny_shares(sample, mean)
    spent = shares[:, : len(sample.names.spending)].sum(axis=1)  # as a share of revenue
    overspent = _nothing_left(sample.names, mean) or _above_revenue(sample, spent, mean)
    return overspent or _dominant_row(sample, spent) + _tiny_shares(sample, mean)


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
