"""The variants of scholz, on 2,500 firms and 5 years. studies/scholz.py has the rest."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd
from study import Design

from prodfn import Scholz, simulate


def outcomes(res: Any, df: pd.DataFrame) -> dict[str, float]:
    truth, found = df.attrs["truth"], res.identified_set()
    return {
        "truth in the set estimate": float(found.contains(truth)),
        "truth in the 95% confidence set": float(res.pvalue(truth) > 0.05),
        "fraction of the grid kept": len(found.points) / res.diagnostics["grid_points"],
    }


def design(title: str, family: Scholz, least: float = 1.0, **economy: Any) -> Design:
    return Design(
        title,
        partial(simulate.scholz, **economy),
        family,
        samples=20 if economy else 50,
        outcomes=outcomes,
        required={
            "truth in the set estimate": (least, 1),
            "truth in the 95% confidence set": (0.95, 1),
        },
    )


DESIGNS = [
    design("scholz", Scholz()),
    design("scholz with CES", Scholz("ces", step=0.2), technology="ces"),
    design("scholz with a trend", Scholz(trend=True), trend=0.1),
    design("scholz by product", Scholz(common=False, step=0.25), common=False),
    design("scholz with three products", Scholz(), products=3),
    # The inequalities of single-product firms hold with equality, so noise can break them.
    design("scholz with mixed product sets", Scholz(), 0.95, products=3, mixed=True),
]
