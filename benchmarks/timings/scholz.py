"""scholz on 5 years of 2,500 firms and 1,331 points."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from baseline import beside_release
from timing import Timing, seconds

import prodfn


def plain_grid(df: pd.DataFrame) -> int:
    """The points that pass on 32 by 32 quantiles, by sorting, with no bounds beyond the grid."""
    q = np.log(df.Q.to_numpy()).reshape(-1, 2).T
    x = np.log(df[["L", "M", "K"]].to_numpy()[::2])
    year, kept = (df.year - df.year.min()).to_numpy()[::2], 0
    for beta in itertools.product(np.linspace(0, 1, 11), repeat=3):
        a, b = (np.quantile(w, np.arange(1, 33) / 33).searchsorted(w) for w in q - x @ beta)
        table = np.bincount((year * 33 + a) * 33 + b, minlength=5 * 33**2).reshape(5, 33, 33)
        below = table.cumsum(1).cumsum(2)[:, :-1, :-1]
        above = table[:, ::-1, ::-1].cumsum(1).cumsum(2)[:, ::-1, ::-1][:, 1:, 1:]
        kept += (above.max(axis=0) + below.max(axis=0)).max() <= len(year) / 5
    return kept


def measure() -> Iterator[Timing]:
    df = prodfn.simulate.scholz(2500, 5)

    def fit() -> Any:
        return prodfn.fit(df.attrs["formula"], df, "scholz", **df.attrs["arguments"])

    seconds(fit, 1)
    yield Timing(
        "scholz set estimate, 5 years of 2,500 firms, 1,331 points",
        seconds(fit),
        "numpy, the grid alone",
        seconds(lambda: plain_grid(df)),
        most_seconds=2,
    )
    both = beside_release(
        "scholz fit and 95% confidence set, the same data",
        df,
        "Scholz()",
        3,
        work="fit().confidence_set()",
        numbers="numpy.r_[found.bounds().to_numpy().ravel(), found.points.to_numpy().ravel()]",
    )
    yield replace(both, most_seconds=30)
