"""Keeps the private fields of results out of `help()`."""

from __future__ import annotations

from inspect import Parameter, Signature

_NO_ARGUMENTS = Signature([Parameter("self", Parameter.POSITIONAL_OR_KEYWORD)])


def hide_constructors(*kinds: type) -> None:
    """Show no arguments for these classes and their subclasses, which users never construct."""
    for kind in kinds:
        if constructor := vars(kind).get("__init__"):
            constructor.__signature__ = _NO_ARGUMENTS
            constructor.__doc__ = "Not public: prodfn's functions and methods return this class."
        hide_constructors(*kind.__subclasses__())
