"""Plots. Each takes matplotlib axes as `ax`, or makes its own, and returns them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._analyses.firms import read_productivity
from ._analyses.regress.event_study import event_study
from ._core.arrays import Array
from ._data.design.variables import Variable
from ._data.panel.groups import By, Grouping
from ._data.panel.keys import Keys
from ._data.table.table import Data
from ._diagnostics.arguments import require_choice
from ._diagnostics.errors import DataError, FormulaError
from ._output.canvas import Axes, axes, legend, plain
from ._output.coefficients import Coefficients
from ._output.marks import marks_of
from ._results.columns import Columns, titled
from ._results.groups import GroupResults

__all__ = [
    "coefficients",
    "decomposition",
    "elasticities",
    "event_study",
    "markups",
    "path",
    "productivity",
]

_LABELLED = "prodfn-"  # starts the id of what the user gave a label


def coefficients(
    results: Columns,
    terms: Sequence[str] | None = None,
    *,
    rename: Mapping[str, str] | None = None,
    alpha: float = 0.05,
    ax: Axes = None,
) -> Axes:
    """Estimates with their intervals, a row for each fit or group. A set shows as a thick bar.

    `results`, `terms` and `rename` are as for `prodfn.table`. A dagger marks a fit with warnings.
    """
    titles, items = zip(*titled(results), strict=True)
    ends = [item.to_frame(alpha) for item in items]
    known = list(dict.fromkeys(name for one in ends for name in one.index))
    names = [terms] if isinstance(terms, str) else list(terms or known)
    ax = axes(ax, max(2.5, 1 + 0.17 * len(items) * (len(names) + 1)))
    handles = []
    for j, name in enumerate(names):
        require_choice("terms", name, known)
        for i, one in enumerate(ends):
            if name in one.index:
                y = i + 0.7 * ((j + 0.5) / len(names) - 0.5)
                point = one.estimate[name]
                interval = one.lower[name], one.upper[name]
                ax.plot(interval, [y, y], color=f"C{j}", linewidth=5 if np.isnan(point) else 1.5)
                ax.plot(point, y, "o", color=f"C{j}")
        handles += ax.plot([], [], "o-", color=f"C{j}")
    ax.set_yticks(
        range(len(items)),
        [plain(t) + marks_of(item._column().doubts) for t, item in zip(titles, items, strict=True)],
    )
    ax.set(ylim=(len(items) - 0.5, -0.5), xlabel=f"estimate and {100 - 100 * alpha:g}% interval")
    labels = [plain((rename or {}).get(name, name)) for name in names]
    legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def elasticities(
    result: GroupResults,
    terms: Sequence[str] | None = None,
    *,
    group: Hashable | None = None,
    rename: Mapping[str, str] | None = None,
    alpha: float = 0.05,
    ax: Axes = None,
) -> Axes:
    """The estimates of a fit with `window=` over time, with their intervals.

    `terms` are the inputs by default. With `by=` too, `group` says whose. A hollow point marks a
    fit with warnings.
    """
    if not isinstance(result, GroupResults) or not result.window:
        raise FormulaError("This plot takes the result of a fit with window=, such as window=5.")
    fits: dict[Any, Any] = dict(result)
    if len(result.by) > 1:
        of = {label: label[0] if len(label) == 2 else label[:-1] for label in fits}
        require_choice("group", group, list(dict.fromkeys(of.values())))
        fits = {label[-1]: res for label, res in fits.items() if of[label] == group}
    if not isinstance(result._first, Coefficients):
        raise FormulaError("This family has no point estimates. Use prodfn.plot.coefficients.")
    known = list(result.params.columns)
    inputs = [name for name in known if name.split("[")[0] in result._first._inputs]
    names = [terms] if isinstance(terms, str) else list(terms or inputs)
    ax = axes(ax)
    handles = []
    index = pd.Index(list(fits), name=result.by[-1])
    doubtful = np.array([bool(x.doubts) for x in fits.values()])
    tables = [res.conf_int(alpha).assign(value=res.params).reindex(known) for res in fits.values()]
    for name in names:
        require_choice("terms", name, known)
        found = pd.DataFrame([table.loc[name] for table in tables]).set_axis(index)
        handles += ax.plot(x := _periods(found), found.value, "o-", markersize=4)
        color = handles[-1].get_color()
        ax.fill_between(x, found.lower, found.upper, color=color, alpha=0.2, linewidth=0)
        ax.plot(x[doubtful], found.value[doubtful], "o", color=color, markerfacecolor="white")
    legend(ax, handles, [plain((rename or {}).get(name, name)) for name in names])
    return _over_time(ax, found, f"estimate and {100 - 100 * alpha:g}% interval")


def productivity(
    result: Variable,
    data: Data = None,
    *,
    by: By | None = None,
    center: bool = False,
    kind: str = "net",
    ax: Axes = None,
) -> Axes:
    """The density of log productivity, for each of a result's groups or products, or of `by`.

    `center` takes out each curve's mean. Levels under different technologies are not comparable.
    `kind` is as for a result's `productivity()`.
    """
    table, _, values, apart = read_productivity(result, data, Keys(None, None, None), kind)
    by = apart or None if by is None else by
    grouping = None if by is None else Grouping(table, by)
    groups: dict[Hashable, Array] = (
        {label: values[rows] for label, rows in grouping.rows.items()} if grouping else {"": values}
    )
    ax = _densities(groups, center, axes(ax), grouping.name if grouping else None)
    ax.set_xlabel("log productivity, less its mean" if center else "log productivity")
    return ax


def path(levels: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """Aggregate log productivity since the first period, from `prodfn.decompose`, by group."""
    _require(levels, ["aggregate"], "prodfn.decompose")
    ax = axes(ax)
    lines = []
    labels = []
    above = list(range(levels.index.nlevels - 1))
    groups = (
        levels["aggregate"].groupby(level=above if above[1:] else 0, sort=False) if above else None
    )
    for label, one in groups or [("", levels["aggregate"])]:
        lines += ax.plot(_periods(one), one - one.iloc[0], "o-", markersize=4)
        labels.append(plain(label))
    if above:
        legend(ax, lines, labels, title=plain(", ".join(map(str, levels.index.names[:-1]))))
    return _over_time(ax, levels, "aggregate log productivity, since the start")


def decomposition(parts: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """One group's table from `prodfn.decompose`: the parts as stacked bars, their sum as points.

    Olley-Pakes parts are drawn as changes since the first period.
    """
    growth = "change" in (parts.columns if isinstance(parts, pd.DataFrame) else ())
    if growth:
        total = "change"
        cross = ["cross"] if "cross" in parts else []
        names = ["within", "between", *cross, "entry", "exit"]
    else:
        total = "aggregate"
        names = ["mean", "covariance"]
    _require(parts, [total, *names], "prodfn.decompose")
    if parts.index.nlevels > 1:
        raise FormulaError(f"Choose one group, as in parts.loc[{parts.index[0][0]!r}].")
    ax = axes(ax)
    x = np.arange(len(parts))
    values = parts[[total, *names]] - (0 if growth else parts[[total, *names]].iloc[0])
    ax.use_sticky_edges = False
    above = np.zeros(len(x))
    below = np.zeros(len(x))
    for name in names:
        y = values[name].to_numpy()
        ax.bar(x, y, 0.7, np.where(y >= 0, above, below), label=name)
        above = above + y.clip(min=0)
        below = below + y.clip(max=0)
    ax.plot(x, values[total], "ko", label="total")
    ax.axhline(0, color="black", linewidth=0.6)
    every = math.ceil(len(x) / 10)
    ax.set_xticks(x[::every], [plain(label) for label in parts.index[::every]])
    ax.set(xlabel=plain(parts.index.name), ylabel="change in log productivity")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def markups(values: pd.DataFrame | pd.Series, *, label: str | None = None, ax: Axes = None) -> Axes:
    """The path and intervals from `aggregate_markups()`, or the histogram of `markups()`.

    It draws markdowns in the same way.
    """
    names = [values.name] if isinstance(values, pd.Series) else getattr(values, "columns", ())
    ax = axes(ax)
    what = "markdown" if "markdown" in names else "markup"
    if isinstance(values, pd.Series):
        if not len(known := values.dropna()):
            raise DataError(f"Every {what} is missing. Check the spending shares.")
        drawn = ax.hist(known, 50, range=tuple(known.quantile([0.005, 0.995])), alpha=0.7)[2][0]
        ax.set(xlabel=f"{what} (middle 99% of rows)", ylabel="rows")
    else:
        _require(values, [what, "lower", "upper"], "aggregate_markups()")
        (drawn,) = ax.plot(_periods(values), values[what], "o-", markersize=4)
        ax.fill_between(
            _periods(values),
            values.lower,
            values.upper,
            color=drawn.get_color(),
            alpha=0.2,
            linewidth=0,
        )
        _over_time(ax, values, f"aggregate {what}")
    if label is not None and (text := plain(label)):
        drawn.set(label=text, gid=f"{_LABELLED}{len(ax.get_children())}")
        own = [one for one in ax.get_children() if str(one.get_gid()).startswith(_LABELLED)]
        handles = own + [one for one in ax.get_legend_handles_labels()[0] if one not in own]
        legend(ax, handles, [one.get_label() for one in handles])
    return ax


def _require(frame: object, names: list[str], source: str) -> None:
    if not isinstance(frame, pd.DataFrame) or not set(names) <= set(frame.columns):
        raise FormulaError(f"This plot takes a table from {source}, with the column {names[0]!r}.")


def _periods(frame: pd.DataFrame | pd.Series) -> pd.Index:
    index = frame.index.get_level_values(-1)
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def _over_time(ax: Axes, frame: pd.DataFrame, what: str) -> Axes:
    if pd.api.types.is_integer_dtype(_periods(frame)):
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=plain(frame.index.names[-1]), ylabel=what)
    return ax


def _densities(groups: Mapping[Hashable, Array], center: bool, ax: Axes, title: str | None) -> Axes:
    """Kernel densities with Silverman's bandwidth, smoothed from a fine histogram."""
    from scipy.ndimage import gaussian_filter1d

    lines = []
    labels = []
    for label, values in groups.items():
        x = values[np.isfinite(values)]
        if len(x) < 2 or not x.std():
            continue
        if center:
            x = x - x.mean()
        low, first, third, high = np.quantile(x, [0.001, 0.25, 0.75, 0.999])
        width = 0.9 * min(x.std(), (third - first) / 1.34 or np.inf) * len(x) ** -0.2
        counts, edges = np.histogram(x, 512, (low - 3 * width, high + 3 * width))
        step = edges[1] - edges[0]
        density = gaussian_filter1d(counts / (len(x) * step), width / step, mode="constant")
        lines += ax.plot(edges[:-1] + step / 2, density)
        labels.append(plain(label))
    if title:
        legend(ax, lines, labels, title=plain(title))
    ax.set_ylabel("density")
    return ax
