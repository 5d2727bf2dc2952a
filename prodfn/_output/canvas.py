"""matplotlib, which is an optional dependency."""

from __future__ import annotations

from typing import Any

from .._errors import optional_module


def pyplot() -> Any:
    return optional_module("matplotlib.pyplot", "plot")


def axes(ax: Any = None, height: float = 4.2) -> Any:
    """The user's axes, or those of a new figure."""
    return pyplot().subplots(figsize=(6.4, height), layout="constrained")[1] if ax is None else ax


def plain(label: object) -> str:
    """A user's label as text: matplotlib would read what stands between dollar signs as math."""
    return str(label).replace("$", r"\$")
