"""Results as JSON values, and back. Only the listed record types can be built."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from dataclasses import fields
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._diagnostics.categories import CATEGORIES
from .._diagnostics.doubt import Doubt, from_text
from .._diagnostics.errors import DataError
from .._records import FORMERLY, KEY, RECORDS, UNSAVED
from .disclosure.examples import without_examples

_DTYPES = {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}
_COLLECTIONS = {"mapping": dict, "list": list, "frozenset": frozenset, "levels": pd.Index}
_CATEGORIES = {category.__name__: category for category in CATEGORIES}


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
        return _encode_doubt(value)
    if value is None or isinstance(value, (str, int, float)):
        return value
    if isinstance(value, tuple):
        return [encode(item) for item in value]
    for name, record in RECORDS.items():
        if record is type(value):
            return _encode_record(name, value)
    if isinstance(value, np.ndarray):
        return _encode_array(value)
    if isinstance(value, Mapping):
        return {"type": "mapping", "items": encode(tuple(value.items()))}
    if isinstance(value, list):
        return {"type": "list", "items": encode(tuple(value))}
    if isinstance(value, frozenset):
        return {"type": "frozenset", "items": encode(tuple(sorted(value)))}
    if isinstance(value, pd.Index):
        return {"type": "levels", "items": encode(tuple(value))}
    if isinstance(value, pd.Interval):
        ends = {"left": encode(value.left), "right": encode(value.right)}
        return {"type": "interval", **ends, "closed": value.closed}
    if isinstance(value, datetime.datetime):
        return {"type": "date", "value": value.isoformat()}
    if isinstance(value, Decimal):
        return {"type": "decimal", "value": str(value)}
    if isinstance(value, pd.Period):
        return {"type": "period", "value": str(value), "freq": value.freqstr}
    raise DataError(
        f"A label of type {type(value).__name__} cannot be saved. Make its column text."
    )


def _encode_doubt(doubt: Doubt) -> Json:
    # Examples that the disclosure rule has passed are plain text by now. Any other stays out.
    text = str(without_examples(doubt, math.inf))
    return {"type": "doubt", "code": doubt.code, "category": doubt.category.__name__, "text": text}


def _encode_record(name: str, record: object) -> Json:
    saved = _saved_fields(type(record))
    return {"type": name, **{key: encode(getattr(record, field)) for key, field in saved.items()}}


def _encode_array(array: np.ndarray) -> Json:
    """Strict JSON has no NaN or infinity, so those are written as text."""
    cells = np.where(np.isfinite(array), array.astype(object), array.astype(str).astype(object))
    dtype = _DTYPES[array.dtype.kind]
    return {"type": "array", "dtype": dtype, "shape": [*array.shape], "values": cells.tolist()}


def decode(value: Json) -> Any:
    if isinstance(value, list):
        return tuple(map(decode, value))
    if not isinstance(value, dict):
        return value
    kind = value["type"]
    if kind in RECORDS:
        return _decode_record(RECORDS[kind], value)
    if kind == "doubt":
        return from_text(value["text"], value["code"], _CATEGORIES[value["category"]])
    if kind == "array" and value["dtype"] in _DTYPES.values():
        cells = np.array(value["values"], dtype=object).astype(value["dtype"])
        return cells.reshape(value["shape"])
    if kind == "interval":
        return pd.Interval(decode(value["left"]), decode(value["right"]), value["closed"])
    if kind == "period":
        return pd.Period(value["value"], value["freq"])
    if kind == "float":
        return float(value["value"])
    if kind == "decimal":
        return Decimal(value["value"])
    if kind == "date":
        return pd.Timestamp(value["value"])
    return _COLLECTIONS[kind](list(decode(value["items"])))


def _decode_record(record: type, content: dict[str, Json]) -> Any:
    saved = _saved_fields(record)
    # What a field was before files had it, where that is not its default.
    found = {
        each.name: each.metadata[FORMERLY] for each in fields(record) if FORMERLY in each.metadata
    }
    for key, value in content.items():
        unsaved = key not in saved and value is None  # version 1 wrote a null for each such field
        if key != "type" and not unsaved:
            found[saved[key]] = decode(value)
    if "doubts" in found:  # versions 1 and 2 wrote their text alone
        found["doubts"] = tuple(
            doubt if isinstance(doubt, Doubt) else from_text(doubt) for doubt in found["doubts"]
        )
    return record(**found)
