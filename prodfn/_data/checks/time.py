"""Signs that the time column is not what it was read as."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._diagnostics.wording import counted, listing
from ..panel.calendar import TOLERANCE, time_label
from ..panel.keys import looks_swapped
from ..panel.panel import Panel

_FAR = 50  # periods


def time_doubts(panel: Panel) -> tuple[str, ...]:
    """The first that applies. A user who sets the period has looked at the column."""
    doubt = "" if panel.period_given else _swapped(panel) or _stray(panel) or _uneven(panel)
    return (doubt,) if doubt else ()


def _swapped(panel: Panel) -> str:
    firms = panel.firms
    times = panel.times
    if len(firms) >= len(times) or panel.keys.unit:
        return ""
    named = pd.Series(firms, name=panel.entity_name), pd.Series(times, name=panel.time_name)
    if not (looks_swapped(*named) or (panel.indexed and len(times) > 10 * len(firms))):
        return ""
    return (
        f"There are {counted(len(firms), 'firm')} in {panel.entity_name!r} and {len(times):,} "
        f"periods in {panel.time_name!r}, so the two look swapped. Check entity= and time=, or the "
        "order of the index, which is firm and then period."
    )


def _stray(panel: Panel) -> str:
    times = panel.times
    name = panel.time_name
    if len(times) < 4 or panel.keys.unit:
        return ""
    ends = {0: times[1] - times[0], len(times) - 1: times[-1] - times[-2]}
    far = [i for i, gap in ends.items() if gap > max(_FAR, 10 * (times[-2] - times[1]))]
    if not far or not (count := int(np.isin(panel.time, far).sum())):
        return ""
    values = [time_label(time, "") for time in times[far].tolist()]
    return (
        f"{name} is {listing(values)} in {counted(count, 'row')}, far from the other periods. If "
        "that is a slip or a code for a missing value, leave them out: "
        f"df = df[~df[{name!r}].isin({values})]"
    )


def _uneven(panel: Panel) -> str:
    name = panel.time_name
    period = panel.period
    steps = panel.steps
    if not len(steps):
        return ""
    ratios = steps / period
    if np.mean((ratios > 1 + TOLERANCE) & (ratios < 1.2)) > 0.05:
        return (
            f"The steps in {name!r} are uneven, from {period:g} to a little more, so many rows "
            "have no lag. If it counts days, as Excel and Stata do, convert it to dates with "
            'pd.to_datetime(..., unit="D", origin=...).'
        )
    if np.mean(abs(ratios - 1) < TOLERANCE) < 0.25:
        return (
            f"One lag is taken as {period:g}, the shortest step in {name!r}, but the typical step "
            f"is {np.median(steps):g}, so most rows have no lag. Check that column, or set period=."
        )
    if not panel.keys.unit and np.mean(ratios > _FAR) > 0.03:
        return (
            f"{name!r} moves by {period:g} and then jumps by {np.median(steps[ratios > _FAR]):g}, "
            "where rows lose their lag. If it packs dates such as months into a number, correct "
            "any slips or convert it with pd.to_datetime(..., format=...). If not, set period=."
        )
    return ""
