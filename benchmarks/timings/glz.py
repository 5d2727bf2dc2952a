"""glz on a million rows."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from timing import Timing, seconds

import prodfn


def plain(df: pd.DataFrame) -> np.ndarray:
    """The revenue equation from one start, with no standard errors."""
    revenue, labor, materials = np.log(df.R.to_numpy()), df.EL.to_numpy(), df.EM.to_numpy()
    ratio = np.log(df.K / df.L).to_numpy()
    ratio = ratio - ratio.mean()

    def residuals(p: np.ndarray) -> np.ndarray:
        return revenue + p[0] - np.log(materials + labor * (1 + np.exp(p[1] + p[2] * ratio)))

    return least_squares(residuals, [0.0, 0.0, 0.1]).x


def measure() -> Iterator[Timing]:
    df = prodfn.simulate.glz(100_000, 10)
    fit = partial(prodfn.fit, df.attrs["formula"], df, "glz", **df.attrs["arguments"])
    yield Timing(
        "glz with standard errors, 1,000,000 rows",
        seconds(fit),
        "scipy's least_squares, estimates only",
        seconds(partial(plain, df)),
        most_seconds=3,
    )
