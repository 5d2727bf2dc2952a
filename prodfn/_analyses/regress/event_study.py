"""The plot of a term's coefficients over its levels."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..._core.arrays import Array
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.wording import suggestion
from ..._output.canvas import Axes, axes, legend, plain
from ..._output.marks import marks_of
from .contrasts import LevelPath
from .results import RegressionResults

_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_BIN = re.compile(rf"[<>=\u2264\u2265\s]*({_NUMBER})\+?")  # such as -3, <=-4 or 5+
_MARKERS = "osD^vP"
_MOST_TICKS = 20


def event_study(
    results: RegressionResults | Mapping[str, RegressionResults] | Sequence[RegressionResults],
    term: str,
    *,
    alpha: float = 0.05,
    ax: Axes = None,
) -> Axes:
    """A term's coefficients over its levels, with their intervals and the base level at zero.

    Parameters
    ----------
    results
        A result of `regress`, or several by their labels.
    term
        The category's column, such as ``"since"`` for ``C(since, base=-1)`` and ``"year"`` for
        ``treated:C(year, base=2013)``. Each term that has it gets a line, and so does each level
        of a category that it is crossed with. A term's whole name chooses that term alone.
    alpha
        Each interval covers with probability 1 - alpha.
    ax
        matplotlib axes. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.lp(firms=200, periods=6)
    >>> df["since"] = (df.year - df.year.min() - 3).where(df.firm % 2 == 1, -1)
    >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
    >>> reg = res.regress("productivity ~ C(since, base=-1) | firm + year")
    >>> prodfn.plot.event_study(reg, "since").get_xlabel()
    'since'
    """
    titled = _titled(results)
    lines = [(title, reg, path) for title, reg in titled for path in _paths(reg, term)]
    places = _places([path for _, _, path in lines])
    gap = np.diff(sorted(places.values())).min(initial=np.inf) if len(places) > 1 else 1.0
    several_terms = len({path.term for _, _, path in lines}) > 1 and len(lines) > len(titled)
    ax = axes(ax)
    handles = []
    labels = []
    for i, (title, reg, path) in enumerate(lines):
        shift = 0.4 * gap * ((i + 0.5) / len(lines) - 0.5)
        x, y, half = _points(reg, path, places, alpha)
        style = {"marker": _MARKERS[i % len(_MARKERS)], "markersize": 5}
        drawn = ax.errorbar(x + shift, y, half, linewidth=1, elinewidth=1.5, **style)
        bases = np.array([places[level] for level in path.bases])
        hollow = {"color": drawn[0].get_color(), "markerfacecolor": "white", "linestyle": ""}
        ax.plot(bases + shift, 0 * bases, zorder=3, **style, **hollow)
        parts = [title, path.term if several_terms else "", path.given]
        handles.append(drawn)
        labels.append(plain(", ".join(filter(None, parts))) + marks_of(reg.doubts))
    if len(lines) > 1:
        legend(ax, handles, labels, frameon=False)
    ax.axhline(0, color="black", linewidth=0.6)
    if {"-1", "0"} <= places.keys():  # time since an event, which comes between these
        ax.axvline((places["-1"] + places["0"]) / 2, color="gray", linewidth=0.8, linestyle="--")
    ticks = sorted(places, key=places.__getitem__)[:: -(-len(places) // _MOST_TICKS)]
    ax.set_xticks([places[level] for level in ticks], list(map(plain, ticks)))
    if sum(map(len, ticks)) > 60:
        ax.tick_params(axis="x", labelrotation=90)
    outcomes = {reg._outcome for _, reg in titled}
    what = plain(outcomes.pop()) if len(outcomes) == 1 else "estimate"
    mark = marks_of(titled[0][1].doubts) if len(lines) == 1 else ""
    ax.set(
        xlabel=plain(lines[0][2].variable),
        ylabel=f"{what}{mark}, with {100 - 100 * alpha:g}% interval",
    )
    return ax


def _titled(results: object) -> list[tuple[str, RegressionResults]]:
    found = [("", results)]
    if isinstance(results, Mapping):
        found = [(str(title), reg) for title, reg in results.items()]
    elif isinstance(results, list | tuple):
        found = [(f"({i})", reg) for i, reg in enumerate(results, 1)]
    regressions = [(title, reg) for title, reg in found if isinstance(reg, RegressionResults)]
    if not found or len(regressions) < len(found):
        raise FormulaError(
            "This plot takes the result of regress(), as in "
            'res.regress("productivity ~ C(since, base=-1) | firm + year").'
        )
    return regressions


def _paths(reg: RegressionResults, term: str) -> list[LevelPath]:
    name = "".join(str(term).split())
    spelled = [(path, "".join(path.variable.split())) for path in reg._paths]
    if found := [path for path, variable in spelled if name in (variable, f"C({variable})")]:
        return found
    if found := [path for path in reg._paths if "".join(path.term.split()) == name]:
        longest = max(found, key=lambda path: len(path.coefficients))
        return [path for path in found if path.variable == longest.variable]
    known = list(dict.fromkeys(path.variable for path in reg._paths))
    raise FormulaError(
        f"The regression has no coefficients by level of {term!r}. Put C({term}, base=...) before "
        f'its "|". {suggestion(term, known) if known else ""}'.rstrip()
    )


def _places(paths: Sequence[LevelPath]) -> dict[str, float]:
    """Where each level stands on the axis: at its number, or else in its category's order."""
    longest_first = sorted(paths, key=lambda path: -len(path.coefficients))
    levels = list(dict.fromkeys(level for path in longest_first for level, _ in path.coefficients))
    numbers = {level: float(match[1]) for level in levels if (match := _BIN.fullmatch(level))}
    if len(set(numbers.values())) == len(levels):
        return numbers
    return {level: float(i) for i, level in enumerate(levels)}


def _points(
    reg: RegressionResults, path: LevelPath, places: Mapping[str, float], alpha: float
) -> Array:
    """(3, levels), from left to right: the places, the estimates and half of each interval."""
    params = reg.params
    half = reg.conf_int(alpha).upper - params
    points = [
        (places[level], 0.0, 0.0) if name is None else (places[level], params[name], half[name])
        for level, name in path.coefficients
    ]
    return np.array(sorted(points)).T
