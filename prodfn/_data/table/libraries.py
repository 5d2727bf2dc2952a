"""What differs among pandas, polars and pyarrow: how a table is held, and a column read."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._diagnostics.errors import DataError

# How the lazy tables of Dask, Spark, polars, pyarrow, DuckDB and others become real ones.
_LOADERS = ("compute", "toPandas", "collect", "to_table", "df", "to_pandas", "read_all")
_SEVERAL_TABLES = (
    "Join a file of firms to a file of products, so that each product's row has its firm's "
    'totals: products.merge(firms, on=["firm", "year"], validate="many_to_one"). Stack files of '
    "different years with pd.concat(data)."
)


def _is_table(data: Any) -> bool:
    return hasattr(data, "columns")


def library_of(data: Any) -> str:
    library = type(data).__module__.split(".")[0]
    if isinstance(data, pd.DataFrame):
        return "pandas"
    if hasattr(data, {"polars": "get_column", "pyarrow": "column_names"}.get(library, "")):
        return library
    remedies = [f"Pass data.{name}() instead." for name in _LOADERS if hasattr(type(data), name)]
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        remedies = ["Read the file first, as with pd.read_csv() or pd.read_stata()."]
    tables = list(data.values()) if isinstance(data, dict) else data
    if isinstance(tables, list | tuple) and len(tables) > 1 and all(map(_is_table, tables)):
        remedies = [_SEVERAL_TABLES]
    kind = f"{library} {type(data).__name__}".removeprefix("builtins ")
    remedy = remedies[0] if remedies else "Try pd.DataFrame(data)."
    raise DataError(
        f"data must be a pandas, polars or pyarrow table in memory, not a {kind}. {remedy}"
    )


def shallow_copy(data: Any, library: str) -> Any:
    """A table that shares the values, and does not show columns added, moved or dropped later."""
    if library == "pyarrow":  # which cannot be changed
        return data
    if library == "polars":
        return data.clone()
    copied = data.copy(deep=False)
    copied.attrs = {}  # which pandas would copy deeply at each step
    return copied


def edits_show_through(library: str) -> bool:
    """Whether editing a table's values changes its shallow copies, for lack of copy-on-write."""
    if library != "pandas" or int(pd.__version__.split(".")[0]) >= 3:
        return False
    return pd.get_option("mode.copy_on_write") is not True


def without_unused_categories(column: pd.Series) -> pd.Series:
    """The same values. Categories that none of them has are dropped."""
    if str(column.dtype).startswith("dictionary<"):
        column = _from_arrow(column.array.__arrow_array__())
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    return column


def without_unused_labels(index: pd.Index) -> pd.Index:
    """Some rows' index, without the other rows' labels that its levels or categories keep."""
    if str(index.dtype).startswith(("category", "dictionary<")):
        return pd.Index(without_unused_categories(pd.Series(index)), name=index.name)
    if not isinstance(index, pd.MultiIndex):
        return index
    levels = []
    codes = []
    for level, code in zip(index.levels, index.codes, strict=True):
        used = np.unique(code[code >= 0])  # remove_unused_levels() would change their order
        levels.append(without_unused_labels(level[used]))
        codes.append(np.where(code >= 0, used.searchsorted(code), -1))
    return pd.MultiIndex(levels, codes, names=index.names, verify_integrity=False)


def read_column(data: Any, library: str, position: int, name: Hashable) -> pd.Series:
    if library == "polars":
        column = _from_polars(data.to_series(position))
    elif library == "pyarrow":
        column = _from_arrow(data.column(position))
    else:
        column = data.iloc[:, position]
        if "_view" in str(column.dtype):
            column = _from_arrow(column.array.__arrow_array__())
    if column.dtype != object or pd.api.types.infer_dtype(column) == "string":
        return column
    kinds = set(map(type, column))
    if stata := tuple(kind for kind in kinds if kind.__name__ == "StataMissingValue"):
        column = column.mask(np.array([isinstance(value, stata) for value in column]))
    if odd := sorted(k.__name__ for k in kinds.difference(stata) if not issubclass(k, Hashable)):
        raise DataError(
            f"Column {name!r} has a {odd[0]} in its cells. Give each row one number or label."
        )
    return column


def _from_polars(column: Any) -> pd.Series:
    kind = type(column.dtype).__name__
    if kind == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, column.dtype.categories.to_list()))
    if kind == "Datetime":  # to_numpy would move a zoned date to UTC, perhaps into another year
        column = column.dt.replace_time_zone(None)
    if kind.endswith("Int128"):
        narrow = column.cast(int, strict=False)
        column = narrow if narrow.null_count() == column.null_count() else column
    if column.dtype.is_nested() or (
        column.dtype.is_integer() and (column.null_count() or "128" in str(column.dtype))
    ):
        return pd.Series(column.to_list(), dtype=object)  # floats would merge long ids
    return pd.Series(column.to_numpy())


def _from_arrow(column: Any) -> pd.Series:
    if "string_view" in str(column.type) and hasattr(column.type, "index_type"):
        levels = [x for chunk in column.chunks for x in chunk.dictionary.to_pylist()]
        return pd.Series(pd.Categorical(column.to_pylist(), list(dict.fromkeys(levels))))
    if str(column.type) == "string_view":
        column = column.cast("large_string")
    return column.to_pandas(integer_object_nulls=True)
