"""The types that a saved file may hold.

A record's name, and its fields' names without their leading underscore, are the file format. Its
class may move or be renamed freely, and a field if it keeps its KEY. Any other change to the fields
needs a new format version: with a default for a new field, and otherwise with a migration.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)

RECORDS: dict[str, type] = {}
UNSAVED = {"saved": False}  # the metadata of a field that a loaded result has as None
FORMERLY = "formerly"  # in metadata: a field's value in files that lack it, if not its default
KEY = "key"  # in metadata: what files call a field that has been renamed


def record(name: str) -> Callable[[Class], Class]:
    """Let a dataclass be saved under this name."""

    def register(cls: Class) -> Class:
        RECORDS[name] = cls
        return cls

    return register
