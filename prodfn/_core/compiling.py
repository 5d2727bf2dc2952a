"""Compiling with numba, and keeping what was compiled. Import it only when a kernel is needed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's own raises in every later process once a full disk or a crash has cut a file."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise nearly anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(Exception):  # the function is compiled, whatever became of the folder
            super().save_overload(signature, compiled)


def cached_kernel(function: Callable[..., Any], **options: object) -> Any:
    """`numba.njit(cache=True, nogil=True)`, with a cache that is built again if it is damaged."""
    kernel = numba.njit(nogil=True, **options)(function)
    with suppress(RuntimeError):  # no folder can be written, so each process compiles anew
        kernel._cache = _ForgivingCache(function)
    return kernel
