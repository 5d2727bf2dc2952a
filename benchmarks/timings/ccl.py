"""ccl on the paper's design, and on 100 products."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from baseline import beside_release
from timing import Timing, seconds

import prodfn

# The defaults are timed. Their numbers were corrected after the release, in the fit's first steps
# and in the spillovers, so the two versions are compared without collapsing and at given slopes.
_AS_RELEASED = """prodfn.fit(
    df.attrs["formula"],
    df,
    prodfn.CCL(**{"collapse": False} if hasattr(prodfn.CCL, "collapse") else {}),
    **df.attrs["arguments"],
).counterfactual(
    spillovers={"persistence": 0.6, "across_firms": 0.2, "within_firm": 0.1}, reps=10
).draws"""


def fit(df: pd.DataFrame) -> Any:
    return prodfn.fit(df.attrs["formula"], df, "ccl", **df.attrs["arguments"])


def measure() -> Iterator[Timing]:
    df = prodfn.simulate.ccl(noise=0.05)
    work = f"ccl with standard errors, 5 products, {len(df):,} rows"
    yield Timing(work, seconds(partial(fit, df), 5), most_seconds=0.5)

    df = prodfn.simulate.ccl(spillovers=True)
    yield Timing("ccl's spillovers on as many rows", seconds(fit(df).spillovers))
    yield beside_release(
        "ccl's counterfactual on them, 100 draws",
        df,
        "CCL()",
        3,
        work="res.counterfactual()",
        numbers=_AS_RELEASED,
    )

    df = prodfn.simulate.ccl(6_400, products=100, scope=0.1, noise=0.05)
    work = f"ccl with standard errors, 100 products, {len(df):,} rows"
    yield Timing(work, seconds(partial(fit, df), 1), most_seconds=30)
