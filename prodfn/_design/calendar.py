"""Turning a time column into numbers on which a lag is a fixed distance."""

from __future__ import annotations

import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, Ints
from .._errors import DataError, listing
from .table import holds_numbers

_QUARTER_OR_MONTH = re.compile(r"(\d{4})\s*[-/]?\s*([qm])\s*(\d\d?)", re.IGNORECASE)
_UNITS = {"year": "Y", "quarter": "Q", "month": "M", "day": "D"}


def read_time(column: pd.Series, firm: Ints, unit: str | None) -> tuple[Ints, Array, str]:
    """Each row's code (-1 if missing), the sorted distinct times, and their unit ("" if unknown).

    Dates count in `unit`, or else in the longest of years, quarters, months and days that keeps
    each firm's dates apart. Fiscal years that end in different months are then still years.
    """
    codes, distinct = pd.factorize(column)
    values = _interpret(pd.Series(np.asarray(distinct, dtype=object)), column.name)
    if holds_numbers(values):
        numbers, unit = values.to_numpy(dtype=float, na_value=np.nan), ""
    else:
        exact = _encode(_count(values, "day"), codes)[0]
        units = [unit] if unit else list(_UNITS)
        for unit in units:
            numbers = _count(values, unit)
            if _distinct_pairs(firm, _encode(numbers, codes)[0]) == _distinct_pairs(firm, exact):
                break
    return *_encode(numbers, codes), unit or ""


def time_label(time: float, unit: str | None) -> Any:
    if unit in _UNITS and unit != "year":
        return pd.Period(ordinal=int(time), freq=_UNITS[unit])
    return int(time) if time.is_integer() else time


def _encode(numbers: Array, codes: Ints) -> tuple[Ints, Array]:
    merged, times = pd.factorize(np.where(np.isfinite(numbers), numbers, np.nan), sort=True)
    return np.append(merged, -1)[codes], times


def _distinct_pairs(firm: Ints, time: Ints) -> int:
    known = (firm >= 0) & (time >= 0)
    return len(pd.unique(firm[known] * (time.max() + 1) + time[known]))


def _count(dates: pd.Series, unit: str) -> Array:
    if unit == "year":
        return dates.dt.year.to_numpy(dtype=float, na_value=np.nan)
    return np.where(dates.isna(), np.nan, dates.dt.to_period(_UNITS[unit]).array.asi8)


def _interpret(values: pd.Series, name: object) -> pd.Series:
    """Distinct values of any kind as numbers or as timestamps."""
    if holds_numbers(values):
        return values
    if all(isinstance(value, (pd.Period, datetime.date, np.datetime64)) for value in values):
        return pd.to_datetime(values.map(_timestamp))
    text = values.astype(str).str.strip()
    blank = text == ""
    numbers = pd.to_numeric(text, errors="coerce")
    if (numbers.notna() | blank).all():
        return numbers
    dates = _parse_dates(text)
    # Bare years also parse as dates, so blame the entries that fit neither reading.
    if (bad := dates.isna() & ~blank).any():
        examples = text[bad & numbers.isna()].tolist() or text[bad].tolist()
        raise DataError(
            f"The time column {name!r} has values that are not years or dates, such as "
            f"{listing(map(repr, examples[:3]))}. Correct them, or convert the column to numbers "
            "or with pd.to_datetime()."
        )
    return dates


def _timestamp(value: Any) -> pd.Timestamp:
    return (
        value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value).tz_localize(None)
    )


def _parse_dates(text: pd.Series) -> pd.Series:
    def spell_out(match: re.Match[str]) -> str:
        year, letter, number = match.groups()
        return f"{year}-{int(number) if letter in 'mM' else 3 * int(number) - 2:02}-01"

    text = text.map(lambda value: _QUARTER_OR_MONTH.sub(spell_out, value))
    readings = [pd.to_datetime(text, errors="coerce", format="ISO8601", utc=True)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on the formats that it infers
        if readings[0].isna().sum() > (text == "").sum():
            readings += [
                pd.to_datetime(text, errors="coerce", dayfirst=first, utc=True)
                for first in (True, False)
            ]
    fewest = min(reading.isna().sum() for reading in readings)
    best = [reading.dt.tz_localize(None) for reading in readings if reading.isna().sum() == fewest]
    years = best[0].dt.year.dropna()
    if not best[0].equals(best[-1]) and years.duplicated().any() and fewest == (text == "").sum():
        raise DataError(
            f"Dates such as {text[best[0] != best[-1]].iloc[0]!r} could have the day or the month "
            "first. Convert the time column with pd.to_datetime(..., format=...)."
        )
    return best[0]
