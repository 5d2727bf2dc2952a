"""The figures of a scholz fit: bounds against the markup ratio, and sets against the horizon."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._diagnostics.arguments import Named
from ..._diagnostics.errors import FormulaError
from ..._output.canvas import Axes, plain, pyplot
from ..._results.sets import ParameterSet, coordinates

_MOST_COLUMNS = 4


def bounds_against_ratio(bounds: pd.DataFrame, ax: Axes, mark: Mapping[str, float] | None) -> Axes:
    """A panel for each parameter, from the table of `bounds_by_markup_ratio`."""
    names = list(bounds.index.unique("parameter"))
    marked = names if mark is not None else []
    if isinstance(mark, Named):
        marked = [name for name, _ in mark.items() if name in names] or names
    values = dict(zip(marked, coordinates({} if mark is None else mark, marked), strict=True))

    panels = _panels(len(names), ax, (2.8, 3.2))
    for name, panel in zip(names, panels, strict=True):
        own = bounds.xs(name, level="parameter")
        bounded = own.drop(np.inf)
        panel.fill_between(bounded.index, bounded.lower, bounded.upper, alpha=0.3, linewidth=0)
        panel.plot(bounded.index, bounded[["lower", "upper"]].to_numpy(), "C0.-")
        span = (bounded.index.min(), bounded.index.max())
        panel.hlines(own.loc[np.inf], *span, "gray", "dashed", label="Any markups")
        if name in values:
            panel.axhline(values[name], color="black", linewidth=0.8)
        panel.set(title=plain(name), xlabel="Markup ratio")
    panels[0].set_ylabel("Bounds")
    panels[0].legend(fontsize="small")
    return panels


def sets_against_horizon(
    sets: Mapping[int, ParameterSet], names: tuple[str, ...], mark: Mapping[str, float] | None
) -> Axes:
    """A panel for each number of periods, all on the same scales."""
    panels = _panels(len(sets), None, (4.0, 3.8), "3d" if len(names) == 3 else None)
    for (periods, found), panel in zip(sets.items(), panels, strict=True):
        draw = found.plot3d if len(names) == 3 else found.plot
        draw(*names, ax=panel, mark=mark)
        panel.set_title(f"{periods} periods: {len(found.points):,} points")
    # The first set holds the others.
    first = panels[0]
    for panel in panels[1:]:
        panel.set(xlim=first.get_xlim(), ylim=first.get_ylim())
        if len(names) == 3:
            panel.set_zlim(first.get_zlim())
            panel.collections[0].set_clim(first.collections[0].get_clim())
    return panels


def _panels(
    count: int, given: Axes, inches: tuple[float, float], projection: str | None = None
) -> Axes:
    """(count,) axes: the user's, or those of a new figure with so many `inches` for each."""
    if given is not None:
        if np.size(given) != count:
            raise FormulaError(f"ax must be {count} axes, one for each row of bounds().")
        return np.ravel(given)
    columns = min(count, _MOST_COLUMNS)
    rows = -(-count // columns)
    figure = pyplot().figure(figsize=(inches[0] * columns, inches[1] * rows), layout="constrained")
    places = range(1, count + 1)
    return np.array([figure.add_subplot(rows, columns, i, projection=projection) for i in places])
