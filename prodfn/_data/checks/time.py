"""Signs that the time column is not what it was read as."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._diagnostics.doubt import Doubt, Doubts, Example
from ..._diagnostics.wording import counted, listing
from ..panel.calendar import TOLERANCE, time_label
from ..panel.keys import looks_swapped
from ..panel.panel import Panel

_FAR = 50  # periods


def time_doubts(panel: Panel) -> Doubts:
    """The first doubt that applies. A user who sets the period has looked at the column."""
    if panel.period_given:
        return ()
    doubt = _swapped_keys(panel) or _stray_period(panel) or _uneven_periods(panel)
    return (doubt,) if doubt else ()


def _swapped_keys(panel: Panel) -> Doubt | None:
    if len(panel.firms) >= len(panel.times) or panel.keys.unit:
        return None
    firms = pd.Series(panel.firms, name=panel.entity_name)
    times = pd.Series(panel.times, name=panel.time_name)
    long_index = panel.indexed and len(times) > 10 * len(firms)
    if not (looks_swapped(firms, times) or long_index):
        return None
    return Doubt(
        "swapped-keys",
        "There are {firms} in {entity} and {periods:,} periods in {time}, so the two look "
        "swapped. Check entity= and time=, or the order of the index, which is firm and then "
        "period.",
        firms=counted(len(firms), "firm"),
        entity=repr(panel.entity_name),
        periods=len(times),
        time=repr(panel.time_name),
    )


def _stray_period(panel: Panel) -> Doubt | None:
    times = panel.times
    if len(times) < 4 or panel.keys.unit:
        return None
    gaps = {0: times[1] - times[0], len(times) - 1: times[-1] - times[-2]}
    inner_span = times[-2] - times[1]
    far = [code for code, gap in gaps.items() if gap > max(_FAR, 10 * inner_span)]
    rows = int(np.isin(panel.time, far).sum()) if far else 0
    if not rows:
        return None
    values = [time_label(time, "") for time in times[far].tolist()]
    firms = min(panel.count_firms(panel.time == code) for code in far)
    return Doubt(
        "stray-period",
        "{time} is {values} in {rows}, far from the other periods. If that is a slip or a code "
        "for a missing value, leave them out: df = df[~df[{column}].isin({as_list})]",
        time=str(panel.time_name),
        values=Example(listing(values), firms),
        rows=counted(rows, "row"),
        column=repr(panel.time_name),
        as_list=Example(str(values), firms),
    )


def _uneven_periods(panel: Panel) -> Doubt | None:
    steps = panel.steps
    if not len(steps):
        return None
    ratios = steps / panel.period
    fields = {"time": repr(panel.time_name), "period": panel.period}
    if np.mean((ratios > 1 + TOLERANCE) & (ratios < 1.2)) > 0.05:
        wording = (
            "The steps in {time} are uneven, from {period:g} to a little more, so many rows "
            "have no lag. If it counts days, as Excel and Stata do, convert it to dates with "
            'pd.to_datetime(..., unit="D", origin=...).'
        )
        return Doubt("uneven-periods", wording, **fields)
    if np.mean(abs(ratios - 1) < TOLERANCE) < 0.25:
        wording = (
            "One lag is taken as {period:g}, the shortest step in {time}, but the typical step "
            "is {typical:g}, so most rows have no lag. Check that column, or set period=."
        )
        return Doubt("uneven-periods", wording, typical=np.median(steps), **fields)
    if not panel.keys.unit and np.mean(ratios > _FAR) > 0.03:
        wording = (
            "{time} moves by {period:g} and then jumps by {jump:g}, "
            "where rows lose their lag. If it packs dates such as months into a number, correct "
            "any slips or convert it with pd.to_datetime(..., format=...). If not, set period=."
        )
        return Doubt("uneven-periods", wording, jump=np.median(steps[ratios > _FAR]), **fields)
    return None
