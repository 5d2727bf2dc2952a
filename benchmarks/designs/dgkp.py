"""The single-product proxy method, on 3,000 firms and 8 years."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from design import BAND, WARNED, Design

from prodfn import DGKP, simulate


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
    Design("dgkp", simulate.dgkp, "dgkp", 100, coverage=BAND, outcomes=lines),
    Design(
        "dgkp with a technology for each product",
        partial(simulate.dgkp, common=False),
        DGKP(common=False),
        samples=50,
        outcomes=lines,
    ),
    Design(
        "dgkp, translog",
        partial(simulate.dgkp, technology="translog"),
        DGKP("translog"),
        samples=20,
        outcomes=lines,
    ),
    Design(
        "dgkp without the selection correction, which these firms need",
        simulate.dgkp,
        DGKP(selection=False),
        samples=50,
    ),
    Design(
        "dgkp with persistent markups that its first stage misses",
        partial(simulate.dgkp, markup_sd=0.3),
        "dgkp",
        samples=50,
        required={WARNED: (0.95, 1)},
    ),
]
