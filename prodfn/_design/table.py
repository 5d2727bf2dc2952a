"""Reading columns from a pandas, polars or pyarrow table, without copying or changing it."""

from __future__ import annotations

import numbers
import unicodedata
from collections.abc import Hashable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, Ints
from .._errors import DataError, UnknownColumnError, counted, listing, suggestion

Data = Any  # a user's pandas, polars or pyarrow table


def _plain(name: Hashable) -> Hashable:
    """One spelling for accents, which Python and file systems encode in different ways."""
    return unicodedata.normalize("NFKC", name) if isinstance(name, str) else name


class Table:
    def __init__(self, data: Data) -> None:
        if isinstance(data, Table):
            vars(self).update(vars(data))
            return
        self._data, self._library = data, type(data).__module__.split(".")[0]
        self.index_levels = 0
        if isinstance(data, pd.DataFrame):
            self._data = data.copy(deep=False)  # columns added or dropped later do not show
            self._library, self.index = "pandas", data.index.copy()
            self.index_levels, self._columns = data.index.nlevels, list(data.columns)
        elif self._library == "polars" and hasattr(data, "get_column"):
            self.index, self._columns = pd.RangeIndex(len(data)), list(data.columns)
        elif self._library == "pyarrow" and hasattr(data, "column_names"):
            self.index, self._columns = pd.RangeIndex(len(data)), list(data.column_names)
        else:
            remedy = "Call .collect() first." if hasattr(data, "collect") else "Try pd.DataFrame()."
            raise DataError(
                f"data must be a pandas, polars or pyarrow table, not a {type(data).__name__}. "
                + remedy
            )
        if not len(self.index):
            raise DataError("Too few rows: the table is empty. Check how it was read or filtered.")
        self.names = [*self._columns, *(name for name in self.index.names if name is not None)]

    def take(self, rows: Ints) -> Table:
        """These rows, under the labels that they have here."""
        part = Table(self._data[rows] if self._library == "polars" else self._data.take(rows))
        part.index = self.index[rows]
        return part

    def __contains__(self, name: Hashable) -> bool:
        return _plain(name) in map(_plain, self.names)

    def level(self, position: int) -> pd.Series:
        values = self.index.get_level_values(position)
        return pd.Series(values, name=values.name or f"index level {position}")

    def column(self, name: Hashable) -> pd.Series:
        """A column or a named index level."""
        if not isinstance(name, Hashable):
            raise UnknownColumnError(f"Expected one column's name, not a {type(name).__name__}.")
        found = [i for i, other in enumerate(self._columns) if other == name] or [
            i for i, other in enumerate(self._columns) if _plain(other) == _plain(name)
        ]
        if len(found) > 1:
            raise DataError(
                f"The table has {len(found)} columns named {name!r}. Rename or drop one."
            )
        if found:
            return self._read(found[0]).rename(name)
        if name in self:
            return self.level([_plain(level) for level in self.index.names].index(_plain(name)))
        raise UnknownColumnError(f"The table has no column {name!r}. {self._hint(name)}")

    def _hint(self, name: Hashable) -> str:
        labels = [str(column) for column in self._columns]
        if len(labels) == 1 and any(mark in labels[0] for mark in ";\t|,"):
            return f"Its only column is {labels[0]!r}: read the file with the right sep=."
        if (
            len(labels) == 1
            or 2 * sum(label.startswith("Unnamed: ") for label in labels) >= len(labels) > 0
        ):
            return f"It has {listing(map(repr, labels))}. If the file starts with a title, skip it."
        return suggestion(name, self.names)

    def _read(self, position: int) -> pd.Series:
        if self._library == "pandas":
            return self._data.iloc[:, position]
        if self._library == "pyarrow":
            return self._data.column(position).to_pandas(integer_object_nulls=True)
        column = self._data.to_series(position)
        if column.dtype.is_integer() and column.null_count():
            return pd.Series(column.to_list(), dtype=object)  # floats would merge long ids
        return pd.Series(column.to_numpy())

    def rows(self, positions: Ints) -> str:
        """'row 7', or '3 rows (7, 9 and 12)', by their labels in the index."""
        labels = self.index[positions[:4]].tolist()
        if len(positions) == 1:
            return f"row {labels[0]}"
        shown = listing(labels) if len(positions) <= 4 else ", ".join(map(str, labels)) + ", ..."
        return f"{counted(len(positions), 'row')} ({shown})"

    def numbers(self, column: pd.Series) -> Array:
        """A column as float64, with NaN where it is missing. Text is refused, never guessed at."""
        if _has_number_type(column):
            return column.to_numpy(dtype=float, na_value=np.nan)
        codes, values = pd.factorize(column)
        values = np.asarray(values, dtype=object)
        wrong = np.array([not _is_number(value) for value in values], dtype=bool)
        if wrong.any():
            raise DataError(self._not_numbers(column.name, codes, values, wrong))
        return np.append(values.astype(float), np.nan)[codes]

    def _not_numbers(self, name: Hashable, codes: Ints, values: Any, wrong: Any) -> str:
        unreadable = (
            wrong & pd.to_numeric(pd.Series(values).astype(str), errors="coerce").isna().to_numpy()
        )
        shown = unreadable if unreadable.any() else wrong
        examples = values[shown][:3].tolist()
        where = self.rows(np.flatnonzero(np.append(shown, False)[codes]))
        kind = "text" if isinstance(examples[0], str) else f"{type(examples[0]).__name__} values"
        if not unreadable.any():
            remedy = "These are numbers stored as text: convert them with pd.to_numeric()."
        elif any("," in str(value) and any(map(str.isdigit, str(value))) for value in examples):
            remedy = 'For numbers with commas, read the file with decimal="," or thousands=",".'
        else:
            remedy = 'Correct them, or make them missing with pd.to_numeric(..., errors="coerce").'
        return (
            f"Column {name!r} must hold numbers, but has {kind} in {where}, such as "
            f"{listing(map(repr, examples))}. {remedy}"
        )


def _has_number_type(column: pd.Series) -> bool:
    types = pd.api.types
    return bool(types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype))


def _is_number(value: object) -> bool:
    return isinstance(value, (numbers.Real, Decimal, np.bool_))


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is numerical by its type, or by every value of an object column."""
    if column.dtype == object:
        return all(map(_is_number, column.dropna().unique()))
    return _has_number_type(column)


def categories(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Codes, -1 where missing, and their sorted labels. Spaces around text do not count."""
    codes, values = pd.factorize(column)
    labels = pd.Series(np.asarray(values))
    if labels.dtype == object and holds_numbers(labels):
        labels = labels.infer_objects()
    elif not _has_number_type(labels) and pd.api.types.is_string_dtype(labels.dtype):
        labels = labels.astype(str).str.strip()
        labels = labels.where(labels != "")
    merged, levels = pd.factorize(labels, sort=True)
    return np.append(merged, -1)[codes], levels
