"""The single-product proxy method, on 3,000 firms and 8 years."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from study import Design

from prodfn import DGKP, simulate

BAND = (0.91, 0.98)


def lines(res: Any, df: pd.DataFrame) -> dict[str, float]:
    several = df.allocation < 1
    return {
        "correlation with true productivity": res.productivity().corr(df.omega),
        "absolute error of allocations": (res.allocations()["log(M)"] - df.allocation)[several]
        .abs()
        .mean(),
        "absolute error of log marginal cost": np.log(res.marginal_costs() / df.marginal_cost)
        .abs()
        .mean(),
    }


DESIGNS = [
    Design("dgkp", simulate.dgkp, "dgkp", 200, coverage=BAND, outcomes=lines),
    Design(
        "dgkp with a technology for each product",
        partial(simulate.dgkp, common=False),
        DGKP(common=False),
        samples=100,
        outcomes=lines,
    ),
    Design(
        "dgkp, translog",
        partial(simulate.dgkp, technology="translog"),
        DGKP("translog"),
        samples=40,
        outcomes=lines,
    ),
    Design(
        "dgkp without the selection correction, which these firms need",
        simulate.dgkp,
        DGKP(selection=False),
        samples=100,
    ),
    Design(
        "dgkp with persistent markups that its first stage misses",
        partial(simulate.dgkp, markup_sd=0.3),
        "dgkp",
        samples=100,
        required={"fits with a warning": (0.95, 1)},
    ),
]
