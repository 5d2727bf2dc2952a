"""Timing work beside a baseline, in one run. Each module in timings/ has `measure()`."""

from __future__ import annotations

import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import prodfn


@dataclass(frozen=True)
class Timing:
    work: str
    seconds: float
    baseline: str = ""  # what it is compared with
    baseline_seconds: float = np.nan
    most_seconds: float = np.inf  # targets
    least_ratio: float = 0.0
    unit: str = "s"  # of both figures: some rows measure memory or growth

    @property
    def ratio(self) -> float:
        return self.baseline_seconds / self.seconds

    @property
    def met(self) -> bool:
        return self.seconds <= self.most_seconds and not self.ratio < self.least_ratio


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median wall time. Warm up first where compiling or importing should not count."""
    times = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prodfn.EstimationWarning)
        for _ in range(repeats):
            began = time.perf_counter()
            work()
            times.append(time.perf_counter() - began)
    return float(np.median(times))


def peak_bytes(work: Callable[[], object]) -> int:
    """The most memory that Python and numpy held at once, beyond what they held before."""
    tracemalloc.start()
    try:
        seconds(work, 1)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
