"""The package's errors and warning, and the wording that their messages share."""

from __future__ import annotations

import difflib
import importlib
import keyword
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType, ModuleType
from typing import Any, Protocol, TypeGuard, runtime_checkable


@runtime_checkable
class Named(Protocol):
    """A user's values by name: a mapping or a series."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


class FormulaError(ValueError):
    """The formula, the family or an argument cannot be used as written."""

    __module__ = "prodfn"


class DataError(ValueError):
    """The table cannot support the requested fit."""

    __module__ = "prodfn"


class EstimationWarning(UserWarning):
    """There is a reason to doubt an estimate. The summary repeats it."""

    __module__ = "prodfn"


class UnknownColumnError(FormulaError, DataError):
    """A name is not in the table. Either could be at fault, so both handlers catch it."""


_GIVEN: ContextVar[set[str] | None] = ContextVar("given", default=None)


@contextmanager
def each_warning_once() -> Iterator[None]:
    token = _GIVEN.set(set())
    try:
        yield
    finally:
        _GIVEN.reset(token)


def warn(message: str) -> None:
    """Issue an EstimationWarning that points at the user's own line."""
    if (given := _GIVEN.get()) is not None:
        if message in given:
            return
        given.add(message)
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EstimationWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """'a, b and c', cut short after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(term: str) -> str:
    """A term's name as a formula needs it: a column with spaces or symbols goes in backticks."""
    if keyword.iskeyword(term):
        return f"Q('{term}')"
    return term if re.fullmatch(r"(?!\d)[\w.]+(\(.*\))?", term) else f"`{term}`"


def counted(number: int, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Sequence[object]) -> str:
    """A sentence that offers the nearest known name, if one is near, and lists the choices."""
    folded = {str(item).strip().casefold(): item for item in known}
    near = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    guess = f"Did you mean {folded[near[0]]!r}? " if near else ""
    return f"{guess}The choices are {listing(map(repr, known), most=15)}."


def require_choice(argument: str, value: object, choices: Sequence[object]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise FormulaError(f"{argument}={value!r} is not available. {suggestion(value, choices)}")


def require_whole(argument: str, value: object, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise FormulaError(f"{argument} must be a whole number of {least} or more, not {value!r}.")
    if int(value) > most:
        raise FormulaError(f"{argument} is {value:,}, and the limit is {most:,}. Lower it.")


def is_number(value: object) -> TypeGuard[float]:
    """Whether it is a finite real number, which True and False are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def require_positive(argument: str, value: object) -> None:
    """None passes, since it stands for a default."""
    if value is not None and not (is_number(value) and value > 0):
        raise FormulaError(f"{argument} must be a positive number, not {value!r}.")


def require_between(argument: str, value: object, low: float, high: float = math.inf) -> None:
    if not (is_number(value) and low <= value <= high):
        span = f"of {low:g} or more" if high == math.inf else f"between {low:g} and {high:g}"
        raise FormulaError(f"{argument} must be a number {span}, not {value!r}.")


def named_numbers(argument: str, value: object) -> dict[str, float] | None:
    """A copy of a mapping or series of finite numbers. None passes."""
    if value is None:
        return None
    items = list(value.items()) if isinstance(value, Named) else []
    if not items or not all(is_number(x) for _, x in items):
        raise FormulaError(
            f'{argument} must map parameters to numbers, as {{"log(L)": 0.6}} does, not {value!r}.'
        )
    return {str(name): float(x) for name, x in items}


def require_workers(n_jobs: object) -> None:
    if not isinstance(n_jobs, numbers.Integral) or not n_jobs:
        raise FormulaError(f"n_jobs must be a number of workers or -1, not {n_jobs!r}.")


def require_alpha(alpha: object) -> None:
    if not (is_number(alpha) and 0 < alpha < 1):
        raise FormulaError(f"alpha must lie between 0 and 1, as 0.05 does for 95%, not {alpha!r}.")


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a dependency that only an extra installs."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This needs {name.split('.')[0]}, which comes with prodfn's {extra!r} extra. In "
            f'prodfn\'s source folder, run: pip install ".[{extra}]"'
        ) from error
