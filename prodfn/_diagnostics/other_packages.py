"""What to write for the arguments of statsmodels, linearmodels, fixest and Stata."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import ParamSpec, TypeVar

from .wording import suggestion

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

_OF_ERRORS = ("vcov", "vce", "se", "robust", "cov_type", "cov_kwds", "clusters", "cluster_entity")
_OF_EFFECTS = ("absorb", "fe", "fixef", "entity_effects", "time_effects")
_ERRORS = (
    'Standard errors are clustered by firm already. Pass cluster="column" for other clusters, '
    'or cov="bootstrap" for draws.'
)


def unknown_argument(function: str, name: str, known: Sequence[str], effects: str) -> str:
    """The message for it. `effects` says how this function absorbs fixed effects."""
    advice: Mapping[str, str] = {
        **dict.fromkeys(_OF_ERRORS, _ERRORS),
        **dict.fromkeys(_OF_EFFECTS, effects),
        "subset": "Pass a table with those rows alone as data=.",
    }
    return f"{function}() has no argument {name}=. {advice.get(name) or suggestion(name, known)}"


def advising(
    effects: str,
) -> Callable[[Callable[Parameters, Returned]], Callable[Parameters, Returned]]:
    """Add advice to the TypeError that a function gives for an unknown argument."""

    def decorate(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
        known = list(inspect.signature(function).parameters)

        @functools.wraps(function)
        def checked(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
            for name in kwargs:
                if name not in known:
                    raise TypeError(unknown_argument(function.__name__, name, known, effects))
            return function(*args, **kwargs)

        return checked

    return decorate
