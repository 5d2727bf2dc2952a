"""matplotlib, which is an optional dependency."""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType
from typing import Any

from .._diagnostics.arguments import optional_module

Axes = Any  # matplotlib's, or an array of them


def pyplot() -> ModuleType:
    return optional_module("matplotlib.pyplot", "plot")


def axes(ax: Axes = None, height: float = 4.2) -> Axes:
    """The user's axes, or those of a new figure."""
    return pyplot().subplots(figsize=(6.4, height), layout="constrained")[1] if ax is None else ax


def legend(ax: Axes, handles: Sequence[object], labels: Sequence[str], **options: object) -> None:
    """The labels are set afterwards, since matplotlib drops any that starts with an underscore."""
    texts = ax.legend(handles, ["label"] * len(labels), **options).get_texts()
    for text, label in zip(texts, labels, strict=True):
        text.set_text(label)


def plain(label: object) -> str:
    """A user's label as text: matplotlib would read what stands between dollar signs as math."""
    return str(label).replace("$", r"\$")
