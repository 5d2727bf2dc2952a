"""Periods as people write them, read as numbers or dates."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing
from ..table.table import holds_numbers

TWO_DIGITS = "two-digit years"
SPANS = "fiscal years by their first"
MONTH_YEAR = "month-year"
_YEAR_QUARTER = "year-quarter"
_Date = Callable[[int, int], datetime.date]


def _months(length: int) -> _Date:
    return lambda year, part: datetime.date(year, length * (part - 1) + 1, 1)


# Each form's (multiplier, divisor) split a number into year and part. The first that fits is taken.
_PACKED: dict[str, tuple[int, int, _Date]] = {
    "yyyyh": (1, 10, _months(6)),
    "yyyyq": (1, 10, _months(3)),
    "yyyyhh": (1, 100, _months(6)),
    "yyyyqq": (1, 100, _months(3)),
    "yyyymm": (1, 100, _months(1)),
    "yyyyww": (1, 100, lambda year, week: datetime.date.fromisocalendar(year, week, 4)),
    "yyyymmdd": (1, 10_000, lambda year, part: datetime.date(year, *divmod(part, 100))),
    "yyyy.h": (10, 10, _months(6)),
    "yyyy.q": (10, 10, _months(3)),
    "yyyy.mm": (100, 100, _months(1)),
    "mmyyyy": (1, 10_000, _months(1)),
}
NUMBER_FORMS = (*_PACKED, TWO_DIGITS)

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_SPAN = re.compile(r"(?:fy\s*)?(\d{4}|\d\d)\s*[-/_\u2013]\s*(\d{4}|\d\d)")
_FISCAL = re.compile(r"fy[-\s']*(\d{4}|\d\d)")
_PARTS = [
    re.compile(r"(?:fy\s*)?(?P<year>\d{4}|\d\d)[-/:.\s]*(?P<unit>[hsqmw])\s*(?P<part>\d\d?)"),
    re.compile(r"(?P<unit>[hsq])(?P<part>\d)[-/'\s]*(?:fy\s*)?(?P<year>\d{4}|\d\d)"),
    re.compile(r"(?P<part>\d)(?P<unit>[hq])[-/'\s]*(?P<year>\d{4}|\d\d)"),
]
_PART_FORMS = {"h": "yyyyh", "s": "yyyyh", "q": "yyyyq", "m": "yyyymm", "w": "yyyyww"}
_NAMED_MONTH = re.compile(rf"({'|'.join(_MONTHS)})[a-z]*[-/.'\s]*(\d\d)")
_ZONE = re.compile(r"(?<=\d:\d\d)(\.\d+)?\s*(Z|UTC|[-+]\d\d(:?\d\d)?)$")


def interpret(values: pd.Series, name: object, form: str) -> tuple[pd.Series, str]:
    """Distinct values of any kind as numbers or timestamps, and the form of text that they have.

    `form` is that of the fit's table.
    """
    if holds_numbers(values):
        return values, ""
    if all(isinstance(value, (pd.Period, datetime.date, np.datetime64)) for value in values):
        return pd.to_datetime(values.map(_timestamp)), ""
    text = values.astype(str).str.strip()
    blank = text == ""
    numbers = pd.to_numeric(text, errors="coerce")
    if (numbers.notna() | blank).all():
        return numbers, ""
    years = text[~blank].map(_fiscal_year)
    # Alone, 2010-11 may as well be November.
    if years.notna().all() and (form == SPANS or len(years) > 1 or years.iloc[0] > 2011):
        return pd.to_datetime(years.map("{:.0f}".format), format="%Y").reindex(text.index), SPANS
    # Over several years, parts that never pass 4 are quarters and not months.
    if text[~blank].str.fullmatch(r"\d{4}[-:/ ][1-4]").all() and (
        form == _YEAR_QUARTER or (not form and text[~blank].str[:4].nunique() > 1)
    ):
        quarters = text.str.replace(r"\D", "q", regex=True)
        return _parse_dates(quarters.map(_spelled_out)), _YEAR_QUARTER
    dates = _parse_dates(text.map(_spelled_out))
    # Bare years also parse as dates, so blame the entries that fit neither reading.
    if (bad := ~dates.dt.year.between(1000, 9999) & ~blank).any():
        examples = text[bad & numbers.isna()].tolist() or text[bad].tolist()
        odd = text[~blank][years.isna()].tolist()
        examples = odd if len(odd) < len(years) / 2 else examples
        raise DataError(
            f"The time column {name!r} has values that are not years or dates, such as "
            f"{listing(map(repr, examples[:3]))}. Correct them, or convert the column to numbers "
            "or with pd.to_datetime(..., format=...).",
            reason=f"The time column {name!r} has values that are not years or dates",
        )
    return dates, MONTH_YEAR if any(_NAMED_MONTH.fullmatch(x.lower()) for x in text) else ""


def unpacked(numbers: Array, form: str) -> tuple[pd.Series, str] | None:
    """The dates that numbers such as 201012 stand for, and their form. `form` is tried first."""
    known = np.isfinite(numbers)
    for each in dict.fromkeys([form, *NUMBER_FORMS] if form in NUMBER_FORMS else NUMBER_FORMS):
        with suppress(ValueError, OverflowError):
            dates = _dates(numbers[known], each, sure=each == form)
            stamps = pd.to_datetime(pd.Series(dates, np.flatnonzero(known)))
            return stamps.reindex(range(len(numbers))), each
    return None


def _dates(numbers: Array, form: str, sure: bool) -> list[datetime.date]:
    """Raises ValueError if the numbers are not of this form."""
    multiplier, divisor, date = _PACKED.get(form, (1, 1, _months(1)))
    whole = np.round(numbers * multiplier)
    if not len(whole) or abs(whole - numbers * multiplier).max() > 0.02 or abs(whole).max() > 1e8:
        raise ValueError(form)
    years, parts = np.divmod(whole.astype(np.intp), divisor)
    if form == "mmyyyy":
        years, parts = parts, years
    if form == TWO_DIGITS:
        years = np.array([_full_year(year) for year in years.tolist()])
        parts = parts + 1
    if years.min() < 1800 or years.max() > 2200:
        raise ValueError(form)
    if form == TWO_DIGITS:
        plausible = whole.min() >= 0 and _crosses_a_century(np.unique(whole), np.unique(years))
    else:  # with no two years in a row, these may be days counted from some origin
        steps = np.diff(np.unique(years))
        plausible = whole.min() > 180_000 or multiplier > 1 or not len(steps) or steps.min() == 1
    if not (sure or plausible):
        raise ValueError(form)
    return list(map(date, years.tolist(), parts.tolist()))


def _full_year(year: int) -> int:
    return year if year > 99 else year + (1900 if year >= 50 else 2000)


def _crosses_a_century(written: Array, years: Array) -> bool:
    """Whether a wide gap closes when 98, 99, 0, 1 or 98, 99, 2000 are read as years."""
    if len(years) < 2 or np.diff(written).max() < 50:
        return False
    before = np.count_nonzero(written <= written[np.diff(written).argmax()])
    if min(before, len(written) - before) > 1:
        return bool(np.diff(years).max() <= 10)
    # One value apart from the rest may be a code, unless it continues an even series.
    return bool(np.ptp(np.diff(years)) == 0 and years[1] - years[0] <= 10)


def _fiscal_year(text: str) -> float:
    if match := _FISCAL.fullmatch(text.lower()):
        return _full_year(int(match[1]))
    if match := _SPAN.fullmatch(text.lower()):
        first = _full_year(int(match[1]))
        if int(match[2]) == (first + 1) % 10 ** len(match[2]):
            return first
    return np.nan


def _timestamp(value: Any) -> pd.Timestamp:
    if isinstance(value, pd.Period):
        return value.start_time
    return pd.Timestamp(value).tz_localize(None)


def _spelled_out(text: str) -> str:
    """Quarters, months and the like as ISO dates, and a zoned time as its own clock has it."""
    if match := _NAMED_MONTH.fullmatch(text.lower()):
        return f"{_full_year(int(match[2]))}-{_MONTHS.index(match[1]) + 1:02}-01"
    for pattern in _PARTS:
        if match := pattern.fullmatch(text.lower()):
            date = _PACKED[_PART_FORMS[match["unit"]]][2]
            with suppress(ValueError):
                return date(_full_year(int(match["year"])), int(match["part"])).isoformat()
    return _ZONE.sub("", text)


def _parse_dates(text: pd.Series) -> pd.Series:
    """The reading that leaves fewest unread, among ISO, day first, month first and named months."""
    blanks = (text == "").sum()
    readings = [pd.to_datetime(text, errors="coerce", format="ISO8601", utc=True)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on the formats that it infers
        if readings[0].isna().sum() > blanks:
            # Sorted, since pandas takes the format from the first.
            readings += [
                pd.to_datetime(
                    text.sort_values(), errors="coerce", dayfirst=first, utc=True
                ).sort_index()
                for first in (True, False)
            ]
    if len(readings) > 1 and min(each.isna().sum() for each in readings) > blanks:
        named = text.where(text.str.contains("[A-Za-z]{3}"))  # "May" is both short and long
        readings.append(pd.to_datetime(named, errors="coerce", format="mixed", utc=True))
    fewest = min(reading.isna().sum() for reading in readings)
    best = [reading.dt.tz_localize(None) for reading in readings if reading.isna().sum() == fewest]
    years = best[0].dt.year.dropna()
    if not best[0].equals(best[-1]) and years.duplicated().any() and fewest == blanks:
        raise DataError(
            f"Dates such as {text[best[0] != best[-1]].iloc[0]!r} could have the day or the month "
            "first. Convert the time column with pd.to_datetime(..., format=...)."
        )
    return best[0]
