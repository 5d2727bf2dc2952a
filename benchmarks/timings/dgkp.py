"""The single-product proxy method, and its allocation beside a general solver."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import fsolve
from timing import Timing, seconds

import prodfn


def solve_each(df: pd.DataFrame, returns: float) -> None:
    """One call of a general solver for each firm-year with two products."""
    for q in np.log(df.Q[df.allocation < 1].to_numpy()).reshape(-1, 2):

        def equations(point: np.ndarray, q: np.ndarray = q) -> list[float]:
            return [*(returns * point[:2] + point[2] - q), np.exp(point[:2]).sum() - 1]

        fsolve(equations, [-0.7, -0.7, q.mean()])


def measure() -> Iterator[Timing]:
    for technology, firms in (
        ("cobb-douglas", 30_000),
        ("translog", 3_000),
        ("cobb-douglas", 3_000),
    ):
        df = prodfn.simulate.dgkp(firms, technology=technology)
        family = prodfn.DGKP(technology)
        work = partial(prodfn.fit, df.attrs["formula"], df, family, **df.attrs["arguments"])
        yield Timing(f"dgkp, {technology}, {len(df):,} rows", seconds(work))
    res = work()
    yield Timing(
        f"dgkp, allocations(), {len(df):,} rows",
        seconds(res.allocations),
        "scipy's fsolve for each firm-year",
        seconds(partial(solve_each, df, res.diagnostics["returns_to_scale"])),
    )
