"""Giving a doubt as a Python warning."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from .doubt import Doubt

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_GIVEN: ContextVar[set[Doubt] | None] = ContextVar("given", default=None)
_WITHHELD: ContextVar[list[Doubt] | None] = ContextVar("withheld", default=None)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For work over groups, which may all meet the same doubt."""
    token = _GIVEN.set(set())
    try:
        yield
    finally:
        _GIVEN.reset(token)


@contextmanager
def warnings_withheld() -> Iterator[list[Doubt]]:
    """The doubts go to a list, and give no warning. Unlike a filter, this is safe in threads."""
    withheld: list[Doubt] = []
    token = _WITHHELD.set(withheld)
    try:
        yield withheld
    finally:
        _WITHHELD.reset(token)


def warn(*doubts: Doubt) -> None:
    """Issue each doubt in its category, pointing at the user's own line."""
    if (withheld := _WITHHELD.get()) is not None:
        withheld += doubts
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    given = _GIVEN.get()
    for doubt in doubts:
        if given is not None:
            if doubt in given:
                continue
            given.add(doubt)
        warnings.warn(doubt.category(doubt), stacklevel=level)
