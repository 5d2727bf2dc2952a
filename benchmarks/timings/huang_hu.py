"""huang_hu on 5,000 rows, from the table to standard errors."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from timing import Timing, seconds

import prodfn
from prodfn import HuangHu, simulate


def plain_normal(df: pd.DataFrame) -> np.ndarray:
    """The same normal likelihood summed over rows, by scipy's BFGS. Point estimates only."""
    logs = np.log(df[["M", "E", "K", "L", "VA"]])
    lag = logs.groupby(df.firm).shift().dropna()
    given = np.column_stack([np.ones(len(lag)), lag[["L", "K"]]])
    data = np.column_stack([lag[["M", "E"]], logs.loc[lag.index, ["K", "L", "VA"]]])
    left = data - given @ np.linalg.lstsq(given, data, rcond=None)[0]

    def misfit(p: np.ndarray) -> float:
        paths = np.eye(5)
        paths[4, 3], paths[4, 2], paths[3, 2] = -p[:3]
        errors = left @ paths.T
        implied = np.outer(p[3:8], p[3:8]) + np.diag(np.exp(p[8:]))
        distance = ((errors @ np.linalg.inv(implied)) * errors).sum() / len(errors)
        return np.linalg.slogdet(implied)[1] + distance

    return minimize(misfit, np.r_[np.full(8, 0.3), np.full(5, -2.0)]).x[:2]


def measure() -> Iterator[Timing]:
    def time(df: pd.DataFrame, family: HuangHu) -> float:
        return seconds(
            partial(prodfn.fit, df.attrs["formula"], df, family, **df.attrs["arguments"])
        )

    df = simulate.huang_hu(1000, 5)
    time(df, HuangHu())
    yield Timing(
        "huang_hu, normal, 5,000 rows",
        time(df, HuangHu()),
        "scipy BFGS, without errors or productivity",
        seconds(partial(plain_normal, df)),
        most_seconds=0.3,
    )
    skewed = simulate.huang_hu(1000, 5, skewed=True)
    for errors, frame in (("normal", df), ("skewed", skewed)):
        work = f"huang_hu, order 2, {errors} errors, 5,000 rows"
        yield Timing(work, time(frame, HuangHu(order=2)), most_seconds=10)
    zeros = simulate.huang_hu(1000, 5, investment=True, zeros=True)
    yield Timing("huang_hu, censored, 5,000 rows", time(zeros, HuangHu(censored=True)))
    yield Timing("huang_hu, normal, 500,000 rows", time(simulate.huang_hu(100_000, 5), HuangHu()))
