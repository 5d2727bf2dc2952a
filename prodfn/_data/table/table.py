"""Reading columns from a pandas, polars or pyarrow table, without changing it."""

from __future__ import annotations

import copy
import numbers
import re
import unicodedata
from collections.abc import Hashable, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints
from ..._diagnostics.errors import DataError, UnknownColumnError
from ..._diagnostics.wording import counted, listing, quoted, suggestion
from ..formula.habits import column_advice, unprefixed
from .libraries import (
    edits_show_through,
    library_of,
    read_column,
    shallow_copy,
    without_unused_categories,
    without_unused_labels,
)
from .wide import reshaping_advice

Data = Any  # a user's pandas, polars or pyarrow table


def _plain(name: Hashable) -> Hashable:
    """One spelling for accents, which Python and file systems encode in different ways."""
    return unicodedata.normalize("NFKC", name) if isinstance(name, str) else name


class Table:
    """A user's table, or some of its rows. It shares their values: see `snapshot`."""

    def __init__(self, data: Data) -> None:
        if isinstance(data, Table):
            vars(self).update(vars(data))
            return
        self._library = library_of(data)
        self._data = shallow_copy(data, self._library)
        self._copies_on_read = False
        self._unreadable: dict[int, str] = {}  # why, for the columns that a pickle left behind
        self._read: dict[int, pd.Series] = {}  # whole columns, shared with the table's parts
        self._part: Ints | None = None
        self._added: Mapping[str, Array] = {}
        if self._library == "pandas":
            self.index = data.index.copy()
            self.index_levels = data.index.nlevels
        else:
            self.index = pd.RangeIndex(len(data))
            self.index_levels = 0
        self._columns = list(data.column_names if self._library == "pyarrow" else data.columns)
        if not len(self.index):
            raise DataError("Too few rows: the table is empty. Check how it was read or filtered.")
        self.names = [*self._columns, *(name for name in self.index.names if name is not None)]

    def snapshot(self) -> Table:
        """The table as it is now, for a result to keep. Take it before reading any column.

        Without copy-on-write this copies the whole table. polars and pyarrow may wrap a user's
        numpy array, with no way to tell, so there it copies just the columns that are read.
        """
        kept = copy.copy(self)
        kept._read = {}
        kept._copies_on_read = self._library != "pandas"
        if edits_show_through(self._library):
            kept._data = self._data.copy(deep=True)
            kept._data.index = self._data.index.copy(deep=True)  # which may be a column's view
            kept.index = self.index.copy(deep=True)
        return kept

    def __copy__(self) -> Table:
        """One that shares everything, where the default would go through `__getstate__`."""
        return type(self)(self)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or a deep copy of a part holds nothing of the table's other rows."""
        if self._part is None:
            return vars(self)
        columns = {}
        unreadable = {}
        for position, name in enumerate(self._columns):
            try:
                own = self._own_rows(self._whole_column(position), name)
                columns[position] = without_unused_categories(own)
            except (DataError, NotImplementedError) as error:  # the second is pyarrow's
                unreadable[position] = str(error)
        alone = {"_data": None, "_part": None, "_read": columns, "_unreadable": unreadable}
        return vars(self) | alone

    def take(self, rows: Ints) -> Table:
        """These rows, under the labels that they have here."""
        part = copy.copy(self)
        part._part = rows if self._part is None else self._part[rows]
        part.index = without_unused_labels(self.index[rows])
        return part

    def frame(self) -> pd.DataFrame:
        """As a pandas frame. Another library's columns of lists and the like are left out."""
        if self._library == "pandas" and self._data is not None:
            return (
                self._data.copy(deep=False) if self._part is None else self._data.take(self._part)
            )
        columns = {}
        for position, name in enumerate(self._columns):
            with suppress(DataError, NotImplementedError):  # the second is pyarrow's
                columns[name] = self._column_at(position, name).set_axis(self.index)
        return pd.DataFrame(columns)

    def with_columns(self, added: Mapping[str, Array]) -> Table:
        """With further columns, which hide any of the same name."""
        wider = copy.copy(self)
        wider._added = added
        wider.names = [*self.names, *added]
        return wider

    def __contains__(self, name: Hashable) -> bool:
        return _plain(name) in map(_plain, self.names)

    def several(self, names: Hashable | list[Hashable]) -> tuple[Hashable, ...]:
        """One column's name or a list of them, as a tuple. A name may itself be a tuple."""
        if isinstance(names, list) or (isinstance(names, tuple) and names not in self):
            return tuple(names)
        return (names,)

    @property
    def code(self) -> str:
        """The table as a pandas frame, in a line of advice."""
        return "df" if self._library == "pandas" else "df.to_pandas()"

    def level(self, position: int) -> pd.Series:
        values = self.index.get_level_values(position)
        return pd.Series(values, name=values.name or f"index level {position}")

    def column(self, name: Hashable) -> pd.Series:
        """A column or a named index level."""
        if not isinstance(name, Hashable):
            raise UnknownColumnError(
                f"Expected one column's name, not a {type(name).__name__}. Add it to the table, "
                'or combine several columns as in df["cell"] = df.groupby(["a", "b"]).ngroup().'
            )
        if isinstance(name, str) and name in self._added:
            return pd.Series(self._added[name], self.index, name=name)
        found = [i for i, other in enumerate(self._columns) if other == name]
        if not found:
            found = [i for i, other in enumerate(self._columns) if _plain(other) == _plain(name)]
        if len(found) > 1:
            raise DataError(
                f"The table has {len(found)} columns named {name!r}. Rename or drop one."
            )
        if found:
            return self._column_at(found[0], name)
        if name in self:
            return self.level([_plain(level) for level in self.index.names].index(_plain(name)))
        raise UnknownColumnError(f"The table has no column {name!r}. {self._hint(name)}")

    def reshaping_advice(self) -> str | None:
        """What to do, if it seems to have a column for each variable and year."""
        return reshaping_advice(self._columns)

    def _hint(self, name: Hashable) -> str:
        labels = [str(column) for column in self._columns]
        if isinstance(name, str) and unprefixed(name) in self:
            return column_advice(name)
        if len(labels) == 1 and any(mark in labels[0] for mark in ";\t|,"):
            return f"Its only column is {labels[0]!r}: read the file with the right sep=."
        if advice := reshaping_advice(self._columns, name):
            return f"{advice}. {suggestion(name, self.names)}"
        unnamed = sum(label.startswith("Unnamed: ") for label in labels)
        if len(labels) == 1 or 2 * unnamed >= len(labels) > 0:
            return f"It has {listing(map(repr, labels))}. If the file starts with a title, skip it."
        return suggestion(name, self.names)

    def _column_at(self, position: int, name: Hashable) -> pd.Series:
        if position not in self._read:
            whole = self._whole_column(position)
            self._read[position] = whole.copy() if self._copies_on_read else whole
        return self._own_rows(self._read[position], name)

    def _whole_column(self, position: int) -> pd.Series:
        if position in self._read:
            return self._read[position]
        if position in self._unreadable:
            raise DataError(self._unreadable[position])
        return read_column(self._data, self._library, position, self._columns[position])

    def _own_rows(self, column: pd.Series, name: Hashable) -> pd.Series:
        if self._part is None:
            column = column.copy(deep=False)  # rename() copies the values before pandas 3
            column.name = name
            return column
        values = column.to_numpy() if is_plain_number(column) else column.array
        dtype = object if column.dtype == object else None  # or pandas would infer another
        return pd.Series(values.take(self._part), name=name, dtype=dtype, copy=False)

    def rows(self, positions: Ints) -> str:
        """'row 7', or '3 rows (7, 9 and 12)', by their labels in the index."""
        labels = self.index[positions[:4]].tolist()
        if len(positions) == 1:
            return f"row {labels[0]}"
        shown = listing(labels) if len(positions) <= 4 else ", ".join(map(str, labels)) + ", ..."
        return f"{counted(len(positions), 'row')} ({shown})"

    def numbers(self, column: pd.Series) -> Array:
        """A column as float64, with NaN where it is missing. Text is refused, never guessed at."""
        if is_plain_number(column):
            return column.to_numpy(dtype=float)
        if _has_number_type(column):
            return column.to_numpy(dtype=float, na_value=np.nan)
        codes, values = pd.factorize(column)
        values = np.asarray(values, dtype=object)
        wrong = np.array([not _is_number(value) for value in values], dtype=bool)
        if wrong.any():
            raise DataError(
                self._not_numbers(column.name, codes, values, wrong),
                reason=f"Column {column.name!r} must hold numbers",
            )
        return np.append(values.astype(float), np.nan)[codes]

    def _not_numbers(self, name: Hashable, codes: Ints, values: Any, wrong: Any) -> str:
        parsed = pd.to_numeric(pd.Series(values).astype(str), errors="coerce")
        unreadable = wrong & parsed.isna().to_numpy()
        shown = unreadable if unreadable.any() else wrong
        examples = values[shown][:3].tolist()
        where = self.rows(np.flatnonzero(np.append(shown, False)[codes]))
        kind = "text" if isinstance(examples[0], str) else f"{type(examples[0]).__name__} values"
        remedy = "These are numbers stored as text: convert them with pd.to_numeric()."
        if _are_labels(values):
            remedy = (
                f"These are labels: compare with one, as in I({quoted(str(name))} == "
                f"{values[-1]!r}), or write C({quoted(str(name))}). For a Stata file's codes, "
                "read it with convert_categoricals=False."
            )
        elif unreadable.any():
            remedy = _reading_advice([str(value).strip() for value in values[unreadable][:1000]])
        return (
            f"Column {name!r} must hold numbers, but has {kind} in {where}, such as "
            f"{listing(map(repr, examples))}. {remedy}"
        )


def _are_labels(values: Any) -> bool:
    """Whether a column's distinct values are words, so that none would survive as a number."""
    words = [isinstance(value, str) and not re.search(r"\d", value) for value in values[:1000]]
    return len(words) > 1 and all(words)


def _reading_advice(cells: list[str]) -> str:
    """Cells that are numbers in another notation must not be made missing."""

    def some(pattern: str) -> list[re.Match[str]]:
        return [match for cell in cells if (match := re.fullmatch(rf"[-+]?{pattern}", cell))]

    if grouped := some(r"\d{1,3}([\s'\u2019.])\d{3}(\1\d{3})*([.,]\d+)?"):
        mark = grouped[0][1]
        escaped = mark.encode("unicode_escape").decode()
        options = f'thousands="{escaped}"'
        if mark == "." or any("," in cell for cell in cells):
            options += ', decimal=","'
        advice = f"The digits are in groups: read the file with {options}."
        return advice if mark.isascii() else f'{advice} That needs engine="python".'
    if some(r"[\d,]*\d,\d[\d.]*([eE][-+]?\d+)?"):
        return 'For numbers with commas, read the file with decimal="," or thousands=",".'
    if 2 * len(some(r"\D{0,4}\d[\d.,\s]*\D{0,4}")) > len(cells) > 2:
        return (
            "Take out the signs and units with .str.replace(), then convert the column with "
            "pd.to_numeric()."
        )
    return 'Correct them, or make them missing with pd.to_numeric(..., errors="coerce").'


def is_plain_number(column: pd.Series) -> bool:
    """Whether it holds numpy's integers or doubles, which need no reading."""
    dtype = column.dtype
    return isinstance(dtype, np.dtype) and (dtype.kind in "iu" or dtype == np.float64)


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
