"""matplotlib, which is an optional dependency."""

from __future__ import annotations

from types import ModuleType
from typing import Any

from .._errors import optional_module

Axes = Any  # matplotlib's, or an array of them


def pyplot() -> ModuleType:
    return optional_module("matplotlib.pyplot", "plot")


def axes(ax: Axes = None, height: float = 4.2) -> Axes:
    """The user's axes, or those of a new figure."""
    return pyplot().subplots(figsize=(6.4, height), layout="constrained")[1] if ax is None else ax


def plain(label: object) -> str:
    """A user's label as text: matplotlib would read what stands between dollar signs as math."""
    return str(label).replace("$", r"\$")
