"""Writing and reading the file. docs/saving.md describes its format."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from .._diagnostics.errors import DataError
from .._output.writing import write_atomically
from .._version import __version__
from .codec import Json, decode, encode

Saved = TypeVar("Saved")

VERSION = 3  # earlier versions lack some fields, which have defaults
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


def _checksum(content: Json) -> str:
    return hashlib.sha256(json.dumps(content, separators=(",", ":")).encode()).hexdigest()


def save(result: object, path: str | os.PathLike[str]) -> None:
    content = encode(result)
    head = {"format": "prodfn", "version": VERSION, "written_by": f"prodfn {__version__}"}
    document = {**head, "sha256": _checksum(content), "result": content}
    write_atomically(path, _indented(document).encode() + b"\n")


def _indented(value: Json, depth: int = 0) -> str:
    """JSON for a person to check: what fits on a line, or is a row of numbers, stays on one."""
    flat = json.dumps(value, allow_nan=False)
    nested = isinstance(value, list) and any(isinstance(item, (list, dict)) for item in value)
    if len(flat) < 80 or not (nested or isinstance(value, dict)):
        return flat
    if isinstance(value, dict):
        items = [f"{json.dumps(key)}: {_indented(item, depth + 1)}" for key, item in value.items()]
    else:
        items = [_indented(item, depth + 1) for item in value]
    margin = "\n" + " " * depth
    return f"{flat[0]}{margin} " + f",{margin} ".join(items) + margin + flat[-1]


def read(path: str | os.PathLike[str], checked: Callable[[object], Saved]) -> Saved:
    """What the file holds. `checked` returns that, or raises if it is of no use."""
    remedy = "Get a fresh copy, or save the result again."
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except (ValueError, RecursionError):
        raise DataError(f"{path} is damaged or is not JSON. {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != "prodfn":
        raise DataError(f"{path} is not a saved prodfn result. Write one with res.save(path).")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise DataError(
            f"{path} has format version {version}, newer than the {VERSION} that this prodfn "
            "reads. Upgrade prodfn."
        )
    intact = document.get("sha256") == _checksum(document.get("result"))
    if version not in range(1, VERSION + 1) or not intact:
        raise DataError(f"{path} is damaged or was edited: its checksum does not match. {remedy}")
    try:
        return checked(decode(document["result"]))
    except _MALFORMED as error:
        raise DataError(f"{path} is damaged ({error}). {remedy}") from None
