"""Results as JSON values, and back. Only the listed record types can be built."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from .._diagnostics.categories import CATEGORIES
from .._diagnostics.doubt import Doubt, as_doubt, from_text
from .._diagnostics.errors import DataError
from .._records import FORMERLY, KEY, RECORDS, UNSAVED

_DTYPES = {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}


Json = Any


def _saved_fields(record: type) -> dict[str, str]:
    """From each key in the file to its field."""
    saved = (each for each in fields(record) if each.metadata != UNSAVED)
    return {each.metadata.get(KEY, each.name.lstrip("_")): each.name for each in saved}


def encode(value: object) -> Json:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if isinstance(value, Doubt):
        category = value.category.__name__
        return {"type": "doubt", "code": value.code, "category": category, "text": str(value)}
    if value is None or isinstance(value, (str, int, float)):
        return value
    if isinstance(value, tuple):
        return [encode(item) for item in value]
    if tags := [tag for tag, record in RECORDS.items() if record is type(value)]:
        names = _saved_fields(type(value))
        return {"type": tags[0], **{k: encode(getattr(value, name)) for k, name in names.items()}}
    if isinstance(value, np.ndarray):
        cells = np.where(np.isfinite(value), value.astype(object), value.astype(str).astype(object))
        dtype = _DTYPES[value.dtype.kind]
        return {"type": "array", "dtype": dtype, "shape": [*value.shape], "values": cells.tolist()}
    if isinstance(value, Mapping):
        return {"type": "mapping", "items": encode(tuple(value.items()))}
    if isinstance(value, (list, frozenset, pd.Index)):
        kind = "levels" if isinstance(value, pd.Index) else type(value).__name__
        return {
            "type": kind,
            "items": encode(tuple(sorted(value) if kind == "frozenset" else value)),
        }
    if isinstance(value, pd.Interval):
        ends = {"left": encode(value.left), "right": encode(value.right)}
        return {"type": "interval", **ends, "closed": value.closed}
    if isinstance(value, datetime.datetime):
        return {"type": "date", "value": value.isoformat()}
    if isinstance(value, pd.Period):
        return {"type": "period", "value": str(value), "freq": value.freqstr}
    raise DataError(
        f"A label of type {type(value).__name__} cannot be saved. Make its column text."
    )


def decode(value: Json) -> Any:
    if isinstance(value, list):
        return tuple(map(decode, value))
    if not isinstance(value, dict):
        return value
    kind = value["type"]
    if kind in RECORDS:
        names = _saved_fields(RECORDS[kind])
        # Version 1 wrote a null for each field that is never saved.
        keys = [k for k in value if k in names or (k != "type" and value[k] is not None)]
        old = {
            f.name: f.metadata[FORMERLY] for f in fields(RECORDS[kind]) if FORMERLY in f.metadata
        }
        found = {names[k]: decode(value[k]) for k in keys}
        if "doubts" in found:  # versions 1 and 2 wrote their text alone
            found["doubts"] = tuple(map(as_doubt, found["doubts"]))
        return RECORDS[kind](**old | found)
    if kind == "doubt":
        category = {each.__name__: each for each in CATEGORIES}[value["category"]]
        return from_text(value["text"], value["code"], category)
    if kind == "array" and value["dtype"] in _DTYPES.values():
        cells = np.array(value["values"], dtype=object).astype(value["dtype"])
        return cells.reshape(value["shape"])
    if kind == "interval":
        return pd.Interval(decode(value["left"]), decode(value["right"]), value["closed"])
    if kind == "period":
        return pd.Period(value["value"], value["freq"])
    if kind in ("float", "date"):
        return (float if kind == "float" else pd.Timestamp)(value["value"])
    collections = {"mapping": dict, "list": list, "frozenset": frozenset, "levels": pd.Index}
    return collections[kind](list(decode(value["items"])))
