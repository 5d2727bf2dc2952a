"""Running batches of work through joblib, with the same numbers for any number of workers."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class _OneThread:
    """The limit is the whole process's, so it ends only when the last thread is done with it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._pools: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._pools = self._pools or ThreadpoolController()
                self._limit = self._pools.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_ONE_THREAD = _OneThread()
_LARGE_BLOCK = 30 * 2**20


@contextmanager
def steady_arithmetic() -> Iterator[None]:
    """One BLAS thread, because their number changes the rounding, and no numpy warnings."""
    # Freeing one large block teaches glibc's allocator to keep smaller ones for reuse. Without it,
    # a fresh worker spends a quarter of its time on page faults.
    np.empty(_LARGE_BLOCK, dtype=np.uint8)
    with _ONE_THREAD, np.errstate(all="ignore"):
        yield


def progress_bar(total: int, label: str, progress: bool | None) -> Any:
    """With `progress=None` it appears in a terminal or notebook once a second has passed."""
    from tqdm import tqdm

    console = sys.stderr
    if console is None or getattr(console, "closed", False):  # as under pythonw, or in a service
        shown = False
    elif progress is None:
        shown = "ipykernel" in sys.modules or (hasattr(console, "isatty") and console.isatty())
    else:
        shown = progress
    return tqdm(total=total, desc=label, disable=not shown, delay=0 if progress else 1)


def _run_batch(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    with steady_arithmetic():
        return [work(item) for item in items]


def run(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
    counts: Sequence[int] | None = None,
) -> list[Outcome]:
    """[work(item) for item in items], in a few batches a worker so that data travel rarely.

    `counts` is what each item adds to the progress bar, by default one. With `n_jobs=None` the
    number of workers is that of `joblib.parallel_config`.
    """
    from joblib import Parallel, delayed, effective_n_jobs

    size = max(len(items) // (20 if n_jobs == 1 else 8 * effective_n_jobs(n_jobs)), 1)
    tasks = (delayed(_run_batch)(work, items[i : i + size]) for i in range(0, len(items), size))
    try:
        workers = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the user's back end cannot report as it goes
        workers = Parallel(n_jobs=n_jobs)
    outcomes: list[Outcome] = []
    counts = counts or [1] * len(items)
    with progress_bar(sum(counts), label, progress) as bar:
        for batch in workers(tasks):
            done = len(outcomes)
            bar.update(sum(counts[done : done + len(batch)]))
            outcomes += batch
    return outcomes
