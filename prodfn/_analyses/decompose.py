"""Aggregate productivity, and where its level and its growth come from."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from .._data.design.variables import Variable
from .._data.panel.groups import By
from .._data.panel.keys import Keys
from .._data.table.table import Data
from .._diagnostics.arguments import require_choice
from .._diagnostics.doubt import Doubt
from .._diagnostics.errors import DataError, FormulaError
from .._diagnostics.warn import warn
from .._diagnostics.wording import listing
from .._inference.gmm import FEW_CLUSTERS
from .firms import FirmsByPeriod, PeriodRows, Periods, mean
from .fits import Analyzable
from .shock import ShockEffect, shock_doubts

Parts = dict[str, float]
Split = Callable[[pd.DataFrame, pd.DataFrame, pd.Index], Parts]  # two periods, and who is in both


def decompose(
    productivity: Variable,
    weights: Variable,
    data: Data = None,
    *,
    method: str = "olley-pakes",
    entity: Hashable | None = None,
    time: Hashable | None = None,
    by: By | None = None,
    base: Hashable = None,
    kind: str = "net",
) -> pd.DataFrame:
    """Weighted mean log productivity by period, split into parts that add up exactly.

    Parameters
    ----------
    productivity
        A result, or else log productivity as a column's name, a term or a series.
    weights
        Market weights in levels, such as sales or employment, given in the same ways.
    data
        The table. A result brings its own, with its `entity` and `time`.
    method
        "olley-pakes" gives the level: `aggregate` = `mean` + `covariance`. "melitz-polanec",
        "griliches-regev" and "fhk" give growth: `change` = the survivors' `within` + `between`, +
        `entry` + `exit`. "fhk" (Foster, Haltiwanger and Krizan) also has the survivors' `cross`.
    entity, time
        The columns of firms and periods.
    by
        A column or a list of them, for a decomposition within each group. A result's groups and
        products are always kept apart, since their productivity has different units.
    base
        For growth, a period to compare all later ones with. By default each is compared with the
        one before it in the data.
    kind
        Of a result's productivity. "total" includes the ex-post shock, and there is a warning if
        that would change the aggregate's growth over the whole span.

    Returns
    -------
    pandas.DataFrame
        A row for each group and period.
    """
    require_choice("method", method, ["olley-pakes", *_GROWTH])
    if base is not None and method == "olley-pakes":
        raise FormulaError(f"base= is for {listing(_GROWTH)}, which compare periods.")
    if weights is None:
        raise DataError("weights must be a column's name, a term, or one number for each row.")
    keys = Keys(entity, time, None)
    net_of_shock = isinstance(productivity, Analyzable) and kind == "net"
    firms = FirmsByPeriod.of(productivity, weights, data, keys, by, kind, with_shock=net_of_shock)
    size = firms.sizes
    labels = firms.labels
    wanted = "productivity and a weight"
    if len(size) > 100 and size.max() < 40 and 0 < size.std() < 0.35 * size.mean():
        wording = 'The weights must be in levels, and look like logs. For logs, write "exp(name)".'
        warn(Doubt("logs-for-levels", wording))
    if isinstance(productivity, Analyzable) and productivity._as_list().window:
        wording = (
            "Each period has a technology of its own, so changes in productivity between periods "
            "mean little. For growth, fit without window=. cost_share then still lets shares drift."
        )
        warn(Doubt("incomparable-levels", wording))
    if net_of_shock:
        warn(*shock_doubts(list(_shock_effects(firms))))
    if method == "olley-pakes":
        return firms.table(_levels, wanted)
    if base is not None and base not in labels:
        require_choice("base", base, labels.tolist())
    lines = partial(_growth, _GROWTH[method], labels, base)
    found = firms.table(lines, wanted, " They count as absent firms.")
    if firms.regrouped:
        wording = "Some firms change group, which counts as leaving one and entering the other."
        warn(Doubt("changing-groups", wording))
    return found


def _shock_effects(firms: FirmsByPeriod) -> Iterator[ShockEffect]:
    """For each group, the aggregate's growth from its first period to its last."""
    for label, periods in firms.groups.items():
        if len(periods) < 2:
            continue
        first = periods[min(periods)]
        last = periods[max(periods)]
        if min(len(first), len(last)) < FEW_CLUSTERS:
            continue
        name = "growth over the whole span" + (f" in {label}" if firms.by else "")
        yield ShockEffect(name, *_change(first, last, "omega"), *_change(first, last, "shock"))


def _change(first: pd.DataFrame, last: pd.DataFrame, column: str) -> tuple[float, float]:
    """The change in a column's weighted mean, and its jackknife standard error over firms."""
    means = []
    influences = []
    for firms in (first, last):
        share = firms.weight / firms.weight.sum()
        means.append(float(share @ firms[column]))
        influences.append(share * (firms[column] - means[-1]) / (1 - share))
    influence = influences[1].sub(influences[0], fill_value=0)
    return means[1] - means[0], float(np.sqrt(influence @ influence))


def _aggregate(firms: pd.DataFrame) -> float:
    return mean(firms, "weight")


def _levels(periods: Periods) -> PeriodRows:
    for t, firms in periods.items():
        total = _aggregate(firms)
        plain = mean(firms)
        yield (
            t,
            {"aggregate": total, "mean": plain, "covariance": total - plain, "firms": len(firms)},
        )


def _growth(split: Split, labels: pd.Index, base: Hashable, periods: Periods) -> PeriodRows:
    for s, t in itertools.pairwise(periods):
        s = s if base is None else labels.get_loc(base)
        if s not in periods or t <= s:
            continue
        before = periods[s]
        after = periods[t]
        both = before.index.intersection(after.index)
        parts = {"change": _aggregate(after) - _aggregate(before), **split(before, after, both)}
        counts = {"entrants": len(after) - len(both), "exiters": len(before) - len(both)}
        yield t, {**parts, "since": labels[s], "survivors": len(both), **counts}


def _melitz_polanec(before: pd.DataFrame, after: pd.DataFrame, both: pd.Index) -> Parts:
    first = before.loc[both]
    second = after.loc[both]
    start = _aggregate(before)
    end = _aggregate(after)
    within = 0.0
    old = new = start  # with no survivors to compare with, all of the change is entry
    if first.weight.any() and second.weight.any():
        old = _aggregate(first)
        new = _aggregate(second)
        within = mean(second) - mean(first)
    return {
        "within": within,
        "between": new - old - within,
        "entry": end - new,
        "exit": old - start,
    }


def _about(level: float, before: pd.DataFrame, after: pd.DataFrame, both: pd.Index) -> Parts:
    """The parts at the first period's shares, with productivity measured from a level."""
    s0, s1 = (firms.weight / firms.weight.sum() for firms in (before, after))
    w0 = before.omega - level
    w1 = after.omega - level
    ds = s1.loc[both] - s0.loc[both]
    dw = w1.loc[both] - w0.loc[both]
    return {
        "within": (s0.loc[both] * dw).sum(),
        "between": (ds * w0.loc[both]).sum(),
        "cross": (ds * dw).sum(),
        "entry": (s1 * w1).drop(both).sum(),
        "exit": 0 - (s0 * w0).drop(both).sum(),
    }


def _fhk(before: pd.DataFrame, after: pd.DataFrame, both: pd.Index) -> Parts:
    return _about(_aggregate(before), before, after, both)


def _griliches_regev(before: pd.DataFrame, after: pd.DataFrame, both: pd.Index) -> Parts:
    """Averaging over the two periods gives `within` and `between` half of the cross term each."""
    parts = _about((_aggregate(before) + _aggregate(after)) / 2, before, after, both)
    half = parts.pop("cross") / 2
    return parts | {name: parts[name] + half for name in ("within", "between")}


_GROWTH: dict[str, Split] = {
    "melitz-polanec": _melitz_polanec,
    "fhk": _fhk,
    "griliches-regev": _griliches_regev,
}
