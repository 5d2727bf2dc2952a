"""Aggregate productivity, and where its level and its growth come from."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._design.groups import By, Grouping
from .._design.panel import Keys, Panel
from .._design.table import Data, Table
from .._design.variables import Variable, level, variable
from .._errors import DataError, FormulaError, counted, require_choice, warn
from .groups import GroupResults
from .results import Results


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
        "olley-pakes" gives the level: `aggregate` = `mean` + `covariance`. "melitz-polanec" gives
        growth: `change` = the survivors' `within` + `between`, + `entry` + `exit`.
    entity, time
        The columns of firms and periods.
    by
        A column or a list of them, for a decomposition within each group. A result's groups and
        products are always kept apart, since their productivity has different units.
    base
        For "melitz-polanec", a period to compare all later ones with. By default each is compared
        with the one before it in the data.

    Returns
    -------
    pandas.DataFrame
        A row for each group and period.
    """
    require_choice("method", method, ["olley-pakes", "melitz-polanec"])
    if base is not None and method == "olley-pakes":
        raise FormulaError('base= is for method="melitz-polanec", which compares periods.')
    table, keys, values, kept = read_productivity(productivity, data, Keys(entity, time, None))
    by = list(dict.fromkeys([*kept, *([] if by is None else Grouping(table, by).columns)]))
    panel = Panel(table, keys, unique=not by)
    frame = pd.DataFrame({"firm": panel.firm, "time": panel.time}, index=panel.order)
    frame["omega"], frame["weight"] = (
        values[panel.order],
        level(table, keys, weights, "weights", np.flatnonzero(np.isfinite(values)))[panel.order],
    )
    frame = frame[np.isfinite(frame.omega) & (frame.weight >= 0)]
    size = frame.weight
    if len(size) > 100 and size.max() < 40 and 0 < size.std() < 0.35 * size.mean():
        warn('The weights must be in levels, and look like logs. For logs, write "exp(name)".')
    labels = pd.Index(list(panel.time_labels.values()), name=panel.time_name)
    if base is not None and base not in labels:
        require_choice("base", base, labels.tolist())

    groups = Grouping(table, by).rows if by else {None: panel.order}
    parts, used, members = {}, 0, 0
    for label, rows in groups.items():
        own = frame[frame.index.isin(rows)]
        if own.duplicated(["firm", "time"]).any():
            raise DataError(f"Group {label!r} has a duplicated firm-year. Keep one row for each.")
        periods = {t: one.set_index("firm") for t, one in own.groupby("time") if one.weight.any()}
        members += own.firm.nunique()
        used += sum(map(len, periods.values()))
        found = dict(
            _levels(periods) if method == "olley-pakes" else _growth(periods, labels, base)
        )
        if found:
            parts[label] = pd.DataFrame(list(found.values()), index=labels[list(found)])
    if not parts:
        raise DataError("Too few periods have both productivity and weights. Check those columns.")
    if lost := len(table.index) - used:
        absent = " They count as absent firms." if method == "melitz-polanec" else ""
        warn(
            f"Left out for want of productivity, a weight or a key: {counted(lost, 'row')}.{absent}"
        )
    if method == "melitz-polanec" and keys.product is None and members > frame.firm.nunique():
        warn("Some firms change group, which counts as leaving one and entering the other.")
    return pd.concat(parts, names=by) if by else parts[None]


def read_productivity(
    productivity: Variable, data: Data, keys: Keys
) -> tuple[Table, Keys, Array, list[Hashable]]:
    """The table, its keys, each row's productivity, and the columns that separate technologies."""
    if not isinstance(productivity, (Results, GroupResults)):
        if data is None:
            raise FormulaError("Pass a result with productivity, or else the table as data=.")
        table = Table(data)
        return table, keys, variable(table, keys, productivity, "productivity"), []
    values = productivity.productivity(data).to_numpy()
    if isinstance(productivity, GroupResults):
        keys, apart = productivity._first._specification.keys, list(productivity.by)
        table = productivity._grouping.table if data is None else Table(data)
    else:
        keys, apart = productivity._specification.keys, []
        table = productivity._table if data is None else Table(data)
    return table, keys, values, apart + [keys.product] * (keys.product is not None)


def _aggregate(firms: pd.DataFrame) -> float:
    return float(firms.weight @ firms.omega / firms.weight.sum())


def _levels(periods: dict[int, pd.DataFrame]) -> Iterator[tuple[int, dict[str, object]]]:
    for t, firms in periods.items():
        share, mean = firms.weight / firms.weight.sum(), firms.omega.mean()
        parts = {"mean": mean, "covariance": (share - share.mean()) @ (firms.omega - mean)}
        yield t, {"aggregate": _aggregate(firms), **parts, "firms": len(firms)}


def _growth(
    periods: dict[int, pd.DataFrame], labels: pd.Index, base: Hashable
) -> Iterator[tuple[int, dict[str, object]]]:
    for s, t in itertools.pairwise(periods):
        s = s if base is None else labels.get_loc(base)
        if s not in periods or t <= s:
            continue
        before, after = periods[s], periods[t]
        both = before.index.intersection(after.index)
        first, second = before.loc[both], after.loc[both]
        start, end, within = _aggregate(before), _aggregate(after), 0.0
        old = new = start  # with no survivors to compare with, all of the change is entry
        if first.weight.any() and second.weight.any():
            old, new = _aggregate(first), _aggregate(second)
            within = second.omega.mean() - first.omega.mean()
        parts = {
            "within": within,
            "between": new - old - within,
            "entry": end - new,
            "exit": old - start,
        }
        counts = {"entrants": len(after) - len(both), "exiters": len(before) - len(both)}
        yield (
            t,
            {"change": end - start, **parts, "since": labels[s], "survivors": len(both), **counts},
        )
