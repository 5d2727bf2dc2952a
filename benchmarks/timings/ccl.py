"""ccl on the paper's design, and on 100 products."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from timing import Timing, seconds

import prodfn


def fit(df: pd.DataFrame) -> Any:
    return prodfn.fit(df.attrs["formula"], df, "ccl", **df.attrs["arguments"])


def measure() -> Iterator[Timing]:
    df = prodfn.simulate.ccl(noise=0.05)
    work = f"ccl with standard errors, 5 products, {len(df):,} rows"
    yield Timing(work, seconds(partial(fit, df), 5), most_seconds=0.5)

    res = fit(prodfn.simulate.ccl(spillovers=True))
    yield Timing("ccl's spillovers on as many rows", seconds(res.spillovers))
    yield Timing("ccl's counterfactual on them, 100 draws", seconds(res.counterfactual, 1))

    df = prodfn.simulate.ccl(6_400, products=100, scope=0.1, noise=0.05)
    work = f"ccl with standard errors, 100 products, {len(df):,} rows"
    yield Timing(work, seconds(partial(fit, df), 1), most_seconds=30)
