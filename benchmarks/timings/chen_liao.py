"""The allocation kernel beside the paper's fixed point, and the sets on the paper's CES design."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
from baseline import beside_release
from timing import Timing, seconds

import prodfn

SHARES, THETA = np.array([[0.3, 0.6, 0.1], [0.1, 0.6, 0.3]]), 0.8
FIRST_CALL = """
import time, prodfn
began = time.process_time()
prodfn.allocate([[1.0, 2.0]], [[1.0, 2.0]], [[0.3, 0.7], [0.6, 0.4]], substitution=0.8)
print(time.process_time() - began)
"""


def fixed_point(inputs: np.ndarray, revenues: np.ndarray) -> np.ndarray:
    """Equation (29), iterated to the kernel's accuracy, with firms along the fast axis."""
    totals, sales = np.ascontiguousarray(inputs.T), np.ascontiguousarray(revenues.T)[:, None]
    split = np.full((2, *totals.shape), 0.5)
    while True:
        weights = SHARES[..., None] * (split * totals) ** (1 - 1 / THETA)
        spent = sales * weights / weights.sum(axis=1, keepdims=True)
        split, before = spent / spent.sum(axis=0), split
        if abs(split - before).max() < 1e-13:
            return (split * totals).transpose(2, 0, 1)


def compiling() -> float:
    """The processor time that an empty cache adds to the first call."""
    with TemporaryDirectory() as cache:
        call, env = [sys.executable, "-c", FIRST_CALL], os.environ | {"NUMBA_CACHE_DIR": cache}
        empty, full = (float(subprocess.check_output(call, env=env)) for _ in range(2))
    return empty - full


def measure() -> Iterator[Timing]:
    yield Timing("allocate, compiling after installing", compiling(), most_seconds=3)
    df = prodfn.simulate.chen_liao(1500, 2, technology="ces", paper=True, revenue="product")
    inputs, revenues = df[["L", "M", "K"]].to_numpy()[::2].copy(), df.R.to_numpy().reshape(-1, 2)
    allocate = partial(prodfn.allocate, substitution=THETA)
    np.testing.assert_allclose(allocate(inputs, revenues, SHARES), fixed_point(inputs, revenues))
    one = seconds(partial(allocate, inputs, revenues, SHARES), 200)
    baseline = seconds(partial(fixed_point, inputs, revenues), 30)
    yield Timing(
        "allocate, 3,000 rows, 2 products", one, "fixed point in numpy", baseline, 0.002, 6
    )
    rows = partial(allocate, np.tile(inputs, (10, 1)), np.tile(revenues, (10, 1)), SHARES)
    products = partial(allocate, inputs, np.tile(revenues, 10), np.tile(SHARES, (10, 1)))
    for what, work in (("rows", rows), ("products", products)):
        title = f"allocate, ten times the {what}"
        yield Timing(title, seconds(work, 30), "12 times the above", 12 * one, least_ratio=1)

    family = prodfn.ChenLiao("ces", common=("substitution", "demand"))
    df = prodfn.simulate.chen_liao(1500, 2, technology="ces", paper=True)
    fit = partial(prodfn.fit, df.attrs["formula"], df, family, **df.attrs["arguments"])
    yield Timing("chen_liao, the paper's CES design", seconds(fit, 1))
    # The release's default level was lower, so the bounds differ.
    yield beside_release(
        "... and its set estimate",
        df,
        'ChenLiao("ces", common=("substitution", "demand"))',
        3,
        work="res.identified_set()",
        numbers=None,
    )
    yield Timing(
        "... and its confidence set", seconds(lambda: fit().confidence_set(), 1), most_seconds=300
    )
