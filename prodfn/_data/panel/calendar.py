"""Turning a time column into numbers on which a lag is a fixed distance.

No choice here follows a few odd firms against the rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints, Mask
from ..table.labels import sorted_codes
from ..table.table import holds_numbers, is_plain_number
from .dates import interpret, unpacked

TOLERANCE = 0.01  # of a period, for fractional years such as 1990.0833
_UNITS = {"year": "Y", "quarter": "Q", "month": "M", "day": "D"}
_DAYS = {"year": 365, "quarter": 91, "month": 30}
_WEEK = 7
_FEW_FIRMS = 0.05  # a share of the firms
_FEW_STEPS = 0.15  # a share of the steps between a firm's rows


@dataclass(frozen=True)
class Times:
    codes: Ints  # of each row; -1 if it has no period
    values: Array  # distinct and sorted
    unit: str = ""  # what dates are counted in
    form: str = ""  # how they were written, if that took some reading
    crowded: Mask | None = None  # the rows of a firm with several dates in one period


def read_time(
    column: pd.Series, firm: Ints, unit: str | None, form: str, period: float | None
) -> Times:
    """Each row's period.

    `unit` and `form` are those of an earlier reading, which this one follows, or else None.
    Dates count in the longest of years, quarters, months and days that keeps nearly every firm's
    dates apart. Fiscal years that end in different months are then still years.
    """
    if is_plain_number(column):
        codes, distinct = sorted_codes(column.to_numpy())
        numbers = distinct.astype(float)
    else:
        codes, distinct = pd.factorize(column)
        values, found = interpret(pd.Series(np.asarray(distinct, dtype=object)), column.name, form)
        if not holds_numbers(values):
            return _count_dates(values, codes, firm, unit, found or form, period)
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
    # A period such as 100 or 0.1 is a step in the numbers as they stand.
    as_they_stand = unit == "" or (unit is None and period is not None and not 1 <= period < 100)
    if as_they_stand or not (read := unpacked(numbers, form)):
        return Times(*_encode(numbers, codes), unit if unit == "year" else "")
    dates, form = read
    if unit is None and period is not None and period > 1:
        unit = {"q": "quarter", "m": "month"}.get(form[-1])
    times = _count_dates(dates, codes, firm, unit, form, period)
    if unit is None and times.crowded is None and _in_step(numbers, _count(dates, times.unit)):
        return Times(*_encode(numbers, codes))
    return times


def _in_step(numbers: Array, counts: Array) -> bool:
    """Whether the numbers already give the calendar's lags."""
    order = np.argsort(numbers)[: np.isfinite(numbers).sum()]
    written = np.diff(numbers[order])
    counted = np.diff(counts[order])
    return not len(written) or bool(
        counted.all() and np.allclose(written * counted[0], counted * written[0], rtol=TOLERANCE)
    )


def _count_dates(
    dates: pd.Series, codes: Ints, firm: Ints, given: str | None, form: str, period: float | None
) -> Times:
    day, days = _encode(_count(dates, "day"), codes)
    known = (firm >= 0) & (day >= 0)
    if not known.any():
        return Times(day, days, given or "year", form)
    pair, pairs = pd.factorize(firm[known] * len(days) + day[known], sort=True)
    owner, date = np.divmod(pairs, len(days))  # each firm's distinct dates, in order
    same = np.diff(owner) == 0
    for unit in [given] if given else _UNITS:
        counts = _fiscal_counts(days, unit, owner, date)
        clash = same & (np.diff(counts) == 0)
        # A longer period= was chosen for the unit that keeps every firm's dates apart.
        rare = (given or (period or 1) <= 1) and (
            clash.sum() <= _FEW_STEPS * same.sum() or _few(owner[1:][clash], owner[1:][same])
        )
        if rare or not clash.any():
            break
    crowded = None
    if rare and clash.any():
        counts[np.r_[clash, False] | np.r_[False, clash]] = np.nan
        crowded = known.copy()
        crowded[known] = np.isnan(counts)[pair]
    position = np.full(len(codes), -1)
    position[known] = pair
    return Times(*_encode(counts, position), unit, form, crowded)


def _fiscal_counts(days: Array, unit: str, owner: Ints, date: Ints) -> Array:
    """Years of 52 or 53 weeks end now before New Year and now after, and so do their quarters."""

    def count(shift: int) -> Array:
        return _count(pd.Series((days + shift).astype("datetime64[D]")), unit)

    counts = count(0)
    if unit not in _DAYS:
        return counts[date]
    early = count(-_WEEK) < counts
    late = count(_WEEK) > counts
    if not (early.any() and late.any()):
        return counts[date]
    a = date[:-1]
    b = date[1:]
    astride = (np.diff(owner) == 0) & ((early[a] & late[b]) | (late[a] & early[b]))
    astride &= abs(days[b] - days[a] - _DAYS[unit]) <= _WEEK
    starts = np.mean((count(-1) < counts)[date]) > 0.5  # the table dates periods by their first day
    moved = counts + late if starts else counts - early
    return np.where(np.isin(owner, owner[1:][astride]), moved[date], counts[date])


def _few(some: Ints, among: Ints) -> bool:
    """Whether `some` are a few odd firms `among` all. Both are sorted, with repeats."""
    odd = np.count_nonzero(np.diff(some)) + 1
    firms = np.count_nonzero(np.diff(among)) + 1
    return bool(firms > 2 and odd <= max(1, _FEW_FIRMS * firms))


def shortest_step(steps: Array, firm: Ints) -> float:
    """The shortest of these steps between a firm's rows, past those of a few odd firms."""
    if not len(steps):
        return 1.0
    step = shortest = steps.min()
    while not (short := steps < step * (1 + TOLERANCE)).all():
        if short.mean() > _FEW_FIRMS * 10 or not _few(firm[short], firm):
            break
        step = steps[~short].min()
    # Where no step is common, the firms with short ones are not the odd ones.
    if step > shortest and np.mean(abs(steps - step) < step * TOLERANCE) < 0.25:
        step = shortest
    return float(f"{step:.6g}")


def time_label(time: float, unit: str | None) -> Any:
    if unit in _UNITS and unit != "year":
        return pd.Period(ordinal=int(time), freq=_UNITS[unit])
    return int(time) if time.is_integer() else time


def _encode(numbers: Array, codes: Ints) -> tuple[Ints, Array]:
    merged, times = sorted_codes(np.where(np.isfinite(numbers), numbers, np.nan))
    same = len(merged) == len(times) and (merged[1:] > merged[:-1]).all()
    return codes if same else np.append(merged, -1)[codes], times


def _count(dates: pd.Series, unit: str) -> Array:
    if unit == "year":
        return dates.dt.year.to_numpy(dtype=float, na_value=np.nan)
    return np.where(dates.isna(), np.nan, dates.dt.to_period(_UNITS[unit]).array.asi8)
