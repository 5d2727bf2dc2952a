"""matplotlib, which is an optional dependency."""

from __future__ import annotations

import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from .._diagnostics.arguments import optional_module

Axes = Any  # matplotlib's, or an array of them

_COLORS = 10  # in matplotlib's cycle
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv<>PXph"
_FEW_ENTRIES = 5  # a longer legend would hide the lines
_ENTRIES_A_COLUMN = 17


def pyplot() -> ModuleType:
    return optional_module("matplotlib.pyplot", "plot")


def axes(ax: Axes = None, height: float = 4.2) -> Axes:
    """The user's axes, or those of a new figure."""
    return pyplot().subplots(figsize=(6.4, height), layout="constrained")[1] if ax is None else ax


def look(position: int) -> dict[str, str]:
    """A line's color, dashes and marker. Colors and dashes alone tell forty lines apart."""
    return {
        "color": f"C{position % _COLORS}",
        "linestyle": _DASHES[position // _COLORS % len(_DASHES)],
        "marker": _MARKERS[position % len(_MARKERS)],
    }


def legend(
    ax: Axes,
    handles: Sequence[object],
    labels: Sequence[str],
    *,
    outside: bool = False,
    **options: object,
) -> None:
    """The labels are set afterwards, since matplotlib drops any that starts with an underscore."""
    if outside or len(labels) > _FEW_ENTRIES:
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        columns = math.ceil(len(labels) / _ENTRIES_A_COLUMN)
        options = beside | {"ncols": columns, "fontsize": "small", "handlelength": 2.8} | options
    texts = ax.legend(handles, ["label"] * len(labels), **options).get_texts()
    for text, label in zip(texts, labels, strict=True):
        text.set_text(label)


def plain(label: object) -> str:
    """A user's label as text: matplotlib would read what stands between dollar signs as math."""
    return str(label).replace("$", r"\$")
