"""Running batches of work through joblib, with the same numbers for any number of workers."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@contextmanager
def steady_arithmetic() -> Iterator[None]:
    """One BLAS thread, because their number changes the rounding, and no numpy warnings."""
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


def progress_bar(total: int, label: str, progress: bool | None) -> Any:
    """With `progress=None` it appears in a terminal or notebook once a second has passed."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if progress is None else progress
    return tqdm(total=total, desc=label, disable=not shown, delay=0 if progress else 1)


def _run_batch(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    with steady_arithmetic():
        return [work(item) for item in items]


def run(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    n_jobs: int,
    progress: bool | None,
    label: str,
) -> list[Outcome]:
    """[work(item) for item in items], in a few batches a worker so that data travel rarely."""
    from joblib import Parallel, delayed, effective_n_jobs

    size = max(len(items) // (20 if n_jobs == 1 else 8 * effective_n_jobs(n_jobs)), 1)
    tasks = (delayed(_run_batch)(work, items[i : i + size]) for i in range(0, len(items), size))
    outcomes: list[Outcome] = []
    with progress_bar(len(items), label, progress) as bar:
        for batch in Parallel(n_jobs=n_jobs, return_as="generator")(tasks):
            outcomes += batch
            bar.update(len(batch))
    return outcomes
