"""Which elasticities and returns to scale are hard to believe, for every family."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._diagnostics.wording import listing

ILL_SUITED = "An input may be badly measured, or the model may not suit these firms."
_PLAUSIBLE_SCALE = (0.6, 1.4)


def implausible_scale(scale: float | None) -> str:
    if scale is None or _PLAUSIBLE_SCALE[0] < scale < _PLAUSIBLE_SCALE[1]:
        return ""
    return f"Returns to scale of {scale:.2f} are implausible."


def odd_elasticities(named: Iterable[tuple[str, float]], most: float = np.inf) -> str:
    shown = {f"{name} ({value:.3f})": value for name, value in named}
    faults = {
        "negative": [name for name, value in shown.items() if value < 0],
        "above one": [name for name, value in shown.items() if value > most],
    }
    found = [f"{fault} for {listing(inputs)}" for fault, inputs in faults.items() if inputs]
    return f"The elasticity is {', and '.join(found)}." if found else ""
