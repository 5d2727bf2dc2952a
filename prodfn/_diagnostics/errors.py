"""The package's errors."""

from __future__ import annotations


class FormulaError(ValueError):
    """The formula, the family or an argument cannot be used as written."""

    __module__ = "prodfn"


class DataError(ValueError):
    """The table cannot support the requested fit."""

    __module__ = "prodfn"

    def __init__(self, *args: object, reason: str = "") -> None:
        super().__init__(*args)
        # The cause in a few words, with no id, label or value from the table. Failed bootstrap
        # draws are counted by it, and a saved file keeps it for a group that failed.
        self._reason = reason


class UnknownColumnError(FormulaError, DataError):
    """A name is not in the table. Either could be at fault, so both handlers catch it."""


def reason_for(error: DataError, default: str | None = None) -> str:
    """The error's short reason, or else the default, or else its whole message."""
    return error._reason or default or str(error).rstrip(".")
