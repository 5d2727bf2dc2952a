"""Whether a few extreme rows make a figure."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Ints, Mask
from .._data.table.table import Table
from .._diagnostics.doubt import Doubt, Doubts, Example

EXTREME = 5.0  # times the cell's median, or as many times less
_FEW = 3
_FEW_OF_MANY = 0.002
_FEWEST_ROWS = 20  # below which any row moves a figure
_MOST_MOVE = 0.1  # of the figure without those rows
_TRIMS = (0.01, 0.02, 0.05)
_CAUSES = ("logs-for-levels", "misaligned-series", "missing-value-code", "thousands-as-decimals")


@dataclass(frozen=True)
class Sway:
    """A figure with its few most extreme rows, and without them."""

    name: str
    rows: Ints  # among those that the analysis kept
    figure: float
    without: float
    move: float  # the log of the factor by which they change it


def explain_extremes(doubts: Iterable[Doubt]) -> bool:
    """Whether one of these doubts about the input already names a cause of extreme values."""
    return any(doubt.code in _CAUSES for doubt in doubts)


def few_extremes(extreme: Mask, pull: Array) -> Ints:
    """Among one cell's extreme rows, the few that `pull` the hardest."""
    if len(pull) < _FEWEST_ROWS:
        return np.zeros(0, dtype=np.intp)
    rows = np.flatnonzero(extreme)
    most = max(_FEW, int(_FEW_OF_MANY * len(pull)))
    rows = rows[np.argsort(-pull[rows])[:most]]
    return rows[pull[rows] >= 0.1 * pull[rows].max(initial=0)]


def sway_doubts(
    sways: list[Sway],
    table: Table,
    positions: Ints,
    trim: float | None,
    survivors: Callable[[float], Mask],
    otherwise: str = "",
) -> Doubts:
    """One doubt, which quotes the largest move and names the least trim that cuts all such rows.

    `positions` are the kept rows' in the table, and `survivors` says which of them a trim keeps.
    """
    sways = [sway for sway in sways if not abs(sway.move) <= np.log1p(_MOST_MOVE)]
    if not sways:
        return ()
    worst = max(sways, key=lambda sway: np.nan_to_num(abs(sway.move), nan=np.inf))
    rows = np.concatenate([sway.rows for sway in sways])
    trims = (x for x in _TRIMS if x > (trim or 0) and not survivors(x)[rows].any())
    remedies = ["check them for errors"]
    if enough := next(trims, None):
        remedies.append(f"pass trim={enough}")
    doubt = Doubt(
        "outlier",
        "A few extreme rows dominate: {name} is {figure:.3g}, and {without} without {rows}. "
        "To mend it, {remedies}.",
        name=worst.name,
        figure=worst.figure,
        without=Example(f"{worst.without:.3g}"),
        rows=Example(table.rows(np.sort(positions[worst.rows]))),
        remedies=", or ".join(filter(None, [*remedies, otherwise])),
    )
    return (doubt,)
