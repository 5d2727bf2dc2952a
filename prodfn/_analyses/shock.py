"""Whether an analysis's answer depends on leaving the ex-post shock out of productivity.

The models take the shock for noise. On real panels it lasts, so it can hold a part of the very
differences that an analysis is after. An analysis of net productivity therefore repeats itself on
the shock alone, which gives the change in its answer under kind="total".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import ndtri

from .._diagnostics.doubt import Doubt, Doubts

_LEVEL = 0.01  # for all of an analysis's figures together


@dataclass(frozen=True)
class ShockEffect:
    """One figure of an analysis, and what the shock adds to it."""

    name: str
    estimate: float
    error: float
    change: float
    change_error: float


def shock_doubts(effects: Sequence[ShockEffect]) -> Doubts:
    """A change counts if it is no accident, and is larger than the figure's own standard error."""
    critical = -ndtri(_LEVEL / 2 / max(len(effects), 1))
    moved = [x for x in effects if abs(x.change) > max(critical * x.change_error, x.error)]
    if not moved:
        return ()
    most = max(moved, key=lambda effect: abs(effect.change) / max(effect.error, 1e-300))
    wording = (
        "The answer depends on the ex-post shock, which the default productivity leaves out: "
        "{name} is {net:.3g} without it and {total:.3g} with it. So the shock is no mere noise "
        'here. Pass kind="total" to count it as productivity, and report both.'
    )
    total = most.estimate + most.change
    return (Doubt("predictable-shock", wording, name=most.name, net=most.estimate, total=total),)
