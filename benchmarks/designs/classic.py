"""The classic estimators, on 1,000 firms and 10 years."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd
from design import BAND, Design

from prodfn import ACF, OP, Wooldridge, simulate


def spurious(res: Any, df: pd.DataFrame) -> dict[str, float]:
    """The spurious root is (1, 0) in this economy, and the truth (0.6, 0.4)."""
    labor = res.roots["log(L)"]
    return {
        "spurious root found": float(((labor - 1).abs() < 0.1).any()),
        "spurious root returned": float(res.params["log(L)"] > 0.8),
    }


BOTH = "wooldridge, as one equation and as a system"
DESIGNS = [
    Design("ols", simulate.ols, "ols", coverage=BAND, row="ols and fe"),
    Design("fe", simulate.fe, "fe", coverage=BAND, row="ols and fe"),
    Design("op", simulate.op, "op", coverage=BAND),
    Design("op with exit", partial(simulate.op, exit=True), OP(exit=True), coverage=BAND),
    Design("lp", simulate.lp, "lp", coverage=BAND),
    Design(
        "acf",
        simulate.acf,
        "acf",
        coverage=BAND,
        outcomes=spurious,
        required={"spurious root returned": (0, 0)},
    ),
    Design(
        "acf, translog", partial(simulate.acf, 2000, technology="translog"), ACF("translog"), 200
    ),
    Design("wooldridge", simulate.wooldridge, "wooldridge", coverage=BAND, row=BOTH),
    Design(
        "wooldridge as a system",
        simulate.wooldridge,
        Wooldridge(system=True),
        coverage=BAND,
        row=BOTH,
    ),
    Design("gnr", simulate.gnr, "gnr", coverage=BAND),
]
