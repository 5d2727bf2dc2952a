"""Plots. Each takes matplotlib axes as `ax`, or makes its own, and returns them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._analyses.firms import read_productivity
from ._analyses.product_lines import product_lines
from ._analyses.regress.event_study import event_study
from ._core.arrays import Array
from ._data.design.variables import Variable
from ._data.panel.groups import By, Grouping
from ._data.panel.keys import Keys
from ._data.table.table import Data
from ._diagnostics.arguments import require_choice
from ._diagnostics.errors import DataError, FormulaError
from ._output.canvas import Axes, axes, legend, look, plain, pyplot
from ._output.coefficients import Coefficients
from ._output.column import Tabulated
from ._output.marks import marks_of
from ._results.columns import Columns, Naming, chosen_terms, titled
from ._results.frames import FrameColumn, label_of
from ._results.groups import GroupResults

__all__ = [
    "coefficients",
    "decomposition",
    "elasticities",
    "event_study",
    "markups",
    "path",
    "product_pair",
    "product_sets",
    "productivity",
    "productivity_by_method",
]

_LABELLED = "prodfn-"  # starts the id of what the user gave a label
_FEW_TERMS = 4  # that colors tell apart
_MOST_PANELS = 4


def coefficients(
    results: Columns,
    terms: Sequence[str] | None = None,
    *,
    rename: Mapping[str, str] | None = None,
    alpha: float = 0.05,
    ax: Axes = None,
) -> Axes:
    """Estimates with their intervals. A set shows as a thick bar.

    Several fits or groups get a row each, with a color for each term. One result, or results with
    many terms, get a row for each term. An intercept is left out unless it is named. A dagger marks
    a fit with warnings.

    Parameters
    ----------
    results, terms, rename
        As for `prodfn.table`.
    alpha
        One minus the intervals' level.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.lp(firms=200, periods=5)
    >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
    >>> ax = prodfn.plot.coefficients(res, rename={"log(L)": "Labor", "log(K)": "Capital"})
    """
    naming = Naming(rename)
    intervals = {
        plain(title) + marks_of(item._column().doubts): _intervals(item, terms, alpha)
        for title, item in titled(results, naming)
        if not (isinstance(item, FrameColumn) and item.values is not None)
    }
    if not intervals:
        raise FormulaError("This plot takes results, or a data frame with the column 'std_err'.")
    found = pd.concat(intervals, names=["result", "name"]).reset_index()
    labels = {name: naming.term(name) for name in found["name"]}
    names = [name for name in labels if name != "Intercept"] or list(labels)
    if terms is not None and len(terms):
        names = chosen_terms(terms, labels)
    found["term"] = [plain(labels[name]) for name in found["name"]]
    order = {
        "result": list(intervals),
        "term": list(dict.fromkeys(plain(labels[name]) for name in names)),
    }
    by_term = len(intervals) == 1 or len(order["term"]) > max(len(intervals), _FEW_TERMS)
    rows, colors = ("term", "result") if by_term else ("result", "term")
    ticks = order[rows]
    entries = order[colors]
    ax = axes(ax, max(2.5, 1 + 0.17 * len(ticks) * (len(entries) + 0.6)))
    for j, entry in enumerate(entries):
        own = found[found[colors] == entry]
        for one in own[own.term.isin(order["term"])].itertuples():
            y = ticks.index(getattr(one, rows)) + 0.7 * ((j + 0.5) / len(entries) - 0.5)
            width = 5 if np.isnan(one.estimate) else 1.5
            ax.plot([one.lower, one.upper], [y, y], **look(j) | {"marker": "", "linewidth": width})
            ax.plot(one.estimate, y, **look(j))
    if ax.get_xlim()[0] < 0 < ax.get_xlim()[1]:
        ax.axvline(0, color="black", linewidth=0.6, zorder=0)
    ax.set_yticks(range(len(ticks)), ticks)
    what = f"estimate and {100 - 100 * alpha:g}% interval"
    if len(entries) == 1:
        what = f"{entries[0]}: {what}"
    else:
        handles = [ax.plot([], [], **look(j))[0] for j in range(len(entries))]
        legend(ax, handles, entries, outside=True)
    ax.set(ylim=(len(ticks) - 0.5, -0.5), xlabel=what)
    return ax


def _intervals(item: Tabulated, terms: Sequence[str] | None, alpha: float) -> pd.DataFrame:
    return item.to_frame(alpha) if terms is None else item._every_estimate(alpha)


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

    A hollow point marks a fit with warnings.

    Parameters
    ----------
    result
        A fit with `window=`.
    terms
        The parameters to draw. By default, the inputs.
    group
        Whose estimates to draw, if the fit has `by=` too.
    rename
        Labels for terms.
    alpha
        One minus the intervals' level.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.ols(firms=200, periods=5)
    >>> res = prodfn.fit(df.attrs["formula"], df, "ols", entity="firm", time="year", window=3)
    >>> ax = prodfn.plot.elasticities(res)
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
        line = _line(ax, found.value, found)
        hollow = {"color": line.get_color(), "marker": line.get_marker(), "linestyle": ""}
        ax.plot(_periods(found)[doubtful], found.value[doubtful], **hollow, markerfacecolor="white")
        handles.append(line)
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

    Levels under different technologies are not comparable. So where a curve of `by` holds rows of
    several fits or products, each row is measured from the mean of its own.

    Parameters
    ----------
    result
        A result, or log productivity as a column's name, a term or a series.
    data
        The table. A result brings its own.
    by
        A column or a list of them, with a curve for each group.
    center
        Whether to take out each curve's mean.
    kind
        As for a result's `productivity()`.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.lp(firms=200, periods=5)
    >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
    >>> ax = prodfn.plot.productivity(res, by="year")
    """
    table, _, values, apart = read_productivity(result, data, Keys(None, None, None), kind)
    by = apart or None if by is None else by
    grouping = None if by is None else Grouping(table, by)
    what = "log productivity"
    if grouping and apart and _mixes(grouping, technologies := Grouping(table, apart)):
        values = _within(values, technologies)
        what += f" within {technologies.name}"
    groups: dict[Hashable, Array] = (
        {label: values[rows] for label, rows in grouping.rows.items()} if grouping else {"": values}
    )
    ax = _densities(groups, center, axes(ax), grouping.name if grouping else None)
    ax.set_xlabel(plain(f"{what}, less its mean" if center else what))
    return ax


def _mixes(curves: Grouping, technologies: Grouping) -> bool:
    """Whether some curve has rows of several technologies."""
    technology = np.full(len(curves.table.index), -1)
    for code, rows in enumerate(technologies.rows.values()):
        technology[rows] = code
    return any(len(set(np.unique(technology[rows])) - {-1}) > 1 for rows in curves.rows.values())


def _within(values: Array, technologies: Grouping) -> Array:
    """Each value less the mean of its technology."""
    found = np.full(len(values), np.nan)
    for rows in technologies.rows.values():
        known = rows[np.isfinite(values[rows])]
        if len(known):
            found[known] = values[known] - values[known].mean()
    return found


def product_sets(result: Variable, data: Data = None, *, ax: Axes = None) -> Axes:
    """Each product's density of log productivity, in firms that make it alone and in the others.

    This is Chen and Liao's (2022) Figure 3. It takes and returns one axes for each product, of the
    four commonest at most.

    Parameters
    ----------
    result
        A fit with a row for each firm, period and product.
    data
        Another table with the same columns. By default, the fit's.
    ax
        One matplotlib axes for each product. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        One for each product.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.grain()
    >>> res = prodfn.fit(df.attrs["formula"], df, "chen_liao", **df.attrs["arguments"])
    >>> [ax.get_title() for ax in prodfn.plot.product_sets(res)]
    ['feed', 'rice']
    """
    lines = product_lines(result, data)
    panels = _product_panels(lines, ax)
    for product, panel in panels.items():
        own = lines[lines["product"] == product]
        groups: dict[Hashable, Array] = {
            "this alone": own.productivity[~own.several].to_numpy(),
            "several products": own.productivity[own.several].to_numpy(),
        }
        _densities(groups, False, panel, "firm makes").set_xlabel("log productivity")
    return list(panels.values())


def product_pair(
    result: Variable, x: Hashable, y: Hashable, data: Data = None, *, ax: Axes = None
) -> Axes:
    """Log productivity in two products of the firms that make both, with a line at 45 degrees.

    This is Chen and Liao's (2022) Figure 4. Each is measured from its mean among those firms,
    since its level depends on the product's unit.

    Parameters
    ----------
    result
        A fit with a row for each firm, period and product.
    x, y
        The two products.
    data
        Another table with the same columns. By default, the fit's.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.grain()
    >>> res = prodfn.fit(df.attrs["formula"], df, "chen_liao", **df.attrs["arguments"])
    >>> prodfn.plot.product_pair(res, "rice", "feed").get_xlabel()
    'rice: log productivity, less its mean'
    """
    lines = product_lines(result, data)
    by_firm_year = []
    for product in (x, y):
        require_choice("product", product, lines["product"].unique().tolist())
        by_firm_year.append(lines[lines["product"] == product].set_index("firm_year").productivity)
    both = pd.concat(by_firm_year, axis=1, join="inner").to_numpy()
    if not len(both):
        raise DataError(f"No firm has a productivity for both {x} and {y} in one period.")
    ax = axes(ax)
    ax.scatter(*(both - both.mean(axis=0)).T, s=10, alpha=0.5, linewidths=0)
    ax.axline((0, 0), slope=1, color="k", linewidth=0.8)
    label = "{}: log productivity, less its mean".format
    ax.set(xlabel=label(plain(x)), ylabel=label(plain(y)))
    return ax


def productivity_by_method(
    results: Mapping[str, Variable], data: Data = None, *, center: bool = True, ax: Axes = None
) -> Axes:
    """Each product's density of log productivity in multi-product firms, under several fits.

    This is Chen and Liao's (2022) Figure 5. `results` maps labels to fits of one table. dgkp's
    productivity is that of `kind="product"`. `center` takes out each curve's mean, as levels
    under two technologies depend on the inputs' units. It takes and returns one axes for each
    product, of the four commonest at most.

    Parameters
    ----------
    results
        From labels to fits of one table.
    data
        Another table with the same columns. By default, the fit's.
    center
        Whether to take out each curve's mean.
    ax
        One matplotlib axes for each product. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        One for each product.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.grain(revenue="product")
    >>> fits = {
    ...     way: prodfn.fit(
    ...         df.attrs["formula"], df, prodfn.ChenLiao(allocation=way), **df.attrs["arguments"]
    ...     )
    ...     for way in ("optimal", "revenue-shares")
    ... }
    >>> len(prodfn.plot.productivity_by_method(fits))
    2
    """
    if not isinstance(results, Mapping) or not results:
        raise FormulaError('Pass the fits by label, as in {"chen_liao": res, "dgkp": proxy}.')
    every = {label: product_lines(result, data) for label, result in results.items()}
    by_label = {label: lines[lines.several] for label, lines in every.items()}
    for label, lines in by_label.items():
        if lines.empty:
            raise DataError(
                f"The fit {label!r} gives no multi-product firm a productivity. See its warnings, "
                "or pass a table that has such firms as data=."
            )
    panels = _product_panels(next(iter(by_label.values())), ax)
    for product, panel in panels.items():
        groups: dict[Hashable, Array] = {
            label: lines.productivity[lines["product"] == product].to_numpy()
            for label, lines in by_label.items()
        }
        _densities(groups, center, panel, "method")
        panel.set_xlabel("log productivity, less its mean" if center else "log productivity")
    return list(panels.values())


def path(levels: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """Aggregate log productivity since the first period, from `prodfn.decompose`, by group.

    Parameters
    ----------
    levels
        What `prodfn.decompose` returns for the method "olley-pakes".
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.lp(firms=200, periods=5)
    >>> levels = prodfn.decompose("omega", "VA", df, entity="firm", time="year")
    >>> ax = prodfn.plot.path(levels)
    """
    _require(levels, ["aggregate"], "prodfn.decompose")
    ax = axes(ax)
    lines = {}
    for label, one in _by_group(levels).items():
        level = one["aggregate"]
        first = level.dropna()[:1].sum()  # a period may have been withheld
        lines[label] = _line(ax, level - first)
    _groups_legend(ax, lines, levels)
    return _over_time(ax, levels, "aggregate log productivity, since the start")


def decomposition(parts: pd.DataFrame, *, ax: Axes = None) -> Axes:
    """One group's table from `prodfn.decompose`: the parts as stacked bars, their sum as points.

    Olley-Pakes parts are drawn as changes since the first period.

    Parameters
    ----------
    parts
        What `prodfn.decompose` returns, for one group.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.lp(firms=200, periods=5)
    >>> parts = prodfn.decompose("omega", "VA", df, entity="firm", time="year", method="fhk")
    >>> ax = prodfn.plot.decomposition(parts)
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

    Parameters
    ----------
    values
        What one of those methods returns.
    label
        The legend's entry for a path.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.cost_share(firms=200, periods=3)
    >>> res = prodfn.fit(df.attrs["formula"], df, "cost_share", entity="firm", time="year")
    >>> markups = res.markups("log(M)", spending="EM", revenue="R", quantity=True)
    >>> ax = prodfn.plot.markups(markups)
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
        lines = {name: _line(ax, one[what], one) for name, one in _by_group(values).items()}
        _groups_legend(ax, lines, values)
        drawn = next(iter(lines.values()))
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


def _by_group(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The index's last level has the periods, and any before it the groups."""
    above = list(range(frame.index.nlevels - 1))
    if not above:
        return {"": frame}
    groups = frame.groupby(level=above if above[1:] else 0, sort=False)
    return {plain(label_of(label)): one for label, one in groups}


def _groups_legend(ax: Axes, lines: Mapping[str, Any], frame: pd.DataFrame) -> None:
    if frame.index.nlevels > 1:
        title = plain(label_of(tuple(frame.index.names[:-1])))
        legend(ax, list(lines.values()), list(lines), title=title)


def _next_look(ax: Axes) -> dict[str, str]:
    """One that differs from the lines already there, which an earlier call may have drawn."""
    return look(sum(line.get_linestyle() != "None" for line in ax.lines))


def _line(ax: Axes, values: pd.Series, interval: pd.DataFrame | None = None) -> Any:
    """Values over time, in a band from `lower` to `upper`."""
    periods = _periods(values)
    (line,) = ax.plot(periods, values, **_next_look(ax), markersize=4)
    if interval is not None:
        band = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        ax.fill_between(periods, interval.lower, interval.upper, **band)
    return line


def _over_time(ax: Axes, frame: pd.DataFrame, what: str) -> Axes:
    if pd.api.types.is_integer_dtype(_periods(frame)):
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=plain(frame.index.names[-1]), ylabel=what)
    return ax


def _product_panels(lines: pd.DataFrame, ax: Axes) -> dict[Hashable, Axes]:
    """Axes with a title for each of the commonest products."""
    products = lines["product"].value_counts().index[:_MOST_PANELS].tolist()
    if not products:
        raise DataError("No row has a productivity to plot. See the fit's warnings.")
    if ax is None:
        size = (1 + 3.8 * len(products), 3.6)
        ax = pyplot().subplots(1, len(products), figsize=size, layout="constrained")[1]
    if np.size(ax) != len(products):
        raise FormulaError(f"ax must be {len(products)} axes, one for each product shown.")
    panels = dict(zip(products, np.ravel(ax), strict=True))
    for product, panel in panels.items():
        panel.set_title(plain(product))
    return panels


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
        lines += ax.plot(edges[:-1] + step / 2, density, **_next_look(ax) | {"marker": ""})
        labels.append(plain(label_of(label)))
    if title:
        legend(ax, lines, labels, title=plain(title))
    ax.set_ylabel("density")
    return ax
