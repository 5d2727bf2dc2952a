"""Refusing an argument that cannot be used, in the same words everywhere."""

from __future__ import annotations

import importlib
import math
import numbers
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any, Protocol, TypeGuard, runtime_checkable

import numpy as np

from .doubt import Doubt
from .errors import FormulaError
from .wording import suggestion

RandomSeed = int | np.random.Generator


@runtime_checkable
class Named(Protocol):
    """A user's values by name: a mapping or a series."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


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
    """None passes, and leaves the choice to joblib's configuration."""
    if n_jobs is not None and not (isinstance(n_jobs, numbers.Integral) and n_jobs):
        raise FormulaError(f"n_jobs must be a number of workers, -1 or None, not {n_jobs!r}.")


def whole_seed(seed: RandomSeed) -> int:
    """A seed as a number, which workers can share. A generator gives one, and so moves on."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise FormulaError(
            f"seed must be a whole number of 0 or more, or a numpy Generator, not {seed!r}."
        )
    return int(seed)


def require_alpha(alpha: object) -> None:
    if not (is_number(alpha) and 0 < alpha < 1):
        raise FormulaError(f"alpha must lie between 0 and 1, as 0.05 does for 95%, not {alpha!r}.")


def ignored(argument: str, why: str) -> Doubt:
    """For an argument that can have no effect."""
    wording = "{argument} has no effect, since {why}. Leave it out."
    return Doubt("unused-argument", wording, argument=argument, why=why)


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a dependency that only an extra installs."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This needs {name.split('.')[0]}, which comes with prodfn's {extra!r} extra. In "
            f'prodfn\'s source folder, run: pip install ".[{extra}]"'
        ) from error
