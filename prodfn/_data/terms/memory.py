"""How many numbers the further terms of a design may hold."""

from __future__ import annotations

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

from ..._diagnostics.errors import FormulaError

ABSORBED = "Only plain categories in controls=, such as C(region), are absorbed."
_MOST_COLUMNS = 2500
_FEWEST_CELLS = 25_000_000
_MOST_CELLS = 2**28
_BYTES_A_CELL = 170  # estimators hold many copies of each, so that the fewest take up to 4 GB
_CONTAINER = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def _physical_memory() -> int:
    if sys.platform == "win32":
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status))
        return int(status.total_physical)
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _memory() -> int:
    """In bytes: the machine's, or less where the process has a limit. Zero if that is unknown."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(_physical_memory())
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_bytes()))
    return min((limit for limit in limits if limit > 0), default=0)


def require_room(what: str, rows: int, width: int, times: int = 1) -> None:
    """`times` widens the limit, for columns that are kept but not all in use at once."""
    cells = _FEWEST_CELLS
    if rows * width > times * cells:
        # Where the memory is unknown, refusing a model that would have fitted is the worse mistake.
        cells = min(max(_memory() // _BYTES_A_CELL or _MOST_CELLS, cells), _MOST_CELLS)
    if width > (limit := min(_MOST_COLUMNS, times * cells // rows)):
        raise FormulaError(
            f"With {what}, the further terms make {width:,} columns of {rows:,} rows "
            f"({8 * rows * width / 1e9:.2g} GB, which a fit copies several times), and the limit "
            f"is {limit:,} columns. Use fewer terms, levels or rows. {ABSORBED}"
        )
