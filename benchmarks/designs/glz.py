"""Grieco, Li and Zhang (2016), on 1,000 firms and 10 years."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from design import BAND, PAPERS, ROUGH, SILENT, Design

from prodfn import GLZ, simulate

MARKET = {"market_size": "log(market_size)", "market_price": "log(market_price)"}
TABLE_A1 = {
    "log(L)": ("RMSE", 0.003),
    "log(K)": ("RMSE", 0.003),
    "log(EM)": ("RMSE", 0.001),
    "substitution": ("RMSE", 0.027),
    "demand_elasticity": ("RMSE", 0.052),
}


def recovery(res: Any, df: pd.DataFrame) -> dict[str, float]:
    return {
        "correlation with true productivity": res.productivity().corr(df.omega),
        "with the price index": res.input_prices().corr(np.log(df.PM)),
        "with the quantity index": res.input_quantities().corr(np.log(df.M)),
    }


def industries(seed: int) -> pd.DataFrame:
    """Five small ones, with the first one's truth."""
    parts = [simulate.glz(100, 5, noise=0.08, seed=5 * seed + j) for j in range(5)]
    table = pd.concat(
        [part.assign(industry=j, firm=part.firm + 1000 * j) for j, part in enumerate(parts)],
        ignore_index=True,
    )
    table.attrs = parts[0].attrs
    return table


small = partial(simulate.glz, 600, 8)
rough = partial(Design, samples=200, table=ROUGH, shown=("substitution",))
RARELY_SILENT = {SILENT: (0.0, 0.1)}
design = partial(
    Design,
    samples=300,
    coverage=BAND,
    outcomes=recovery,
    required={"with the price index": (0.98, 1), "with the quantity index": (0.98, 1)},
)

CES = "glz, with substitutes, complements and kappa"
DESIGNS = [
    design("glz", simulate.glz, GLZ(**MARKET), row=CES),
    design(
        "glz on the paper's Table A.1, with three materials",
        partial(simulate.glz, bundle=True),
        GLZ(**MARKET),
        published=TABLE_A1,
        table=PAPERS,
        shown=("substitution",),
    ),
    design("glz with complements", partial(simulate.glz, substitution=0.6), GLZ(**MARKET), row=CES),
    design(
        "glz with kappa",
        partial(simulate.glz, kappa=0.8, noise=0.02),
        GLZ(kappa="estimate", **MARKET),
        row=CES,
    ),
    design("glz translog", partial(simulate.glz, technology="translog"), GLZ("translog", **MARKET)),
    rough("glz with noisy wages", partial(small, wage_error=0.15), "glz", required=RARELY_SILENT),
    rough(
        "glz with lagged instruments for noisy wages",
        partial(small, wage_error=0.15),
        GLZ(measurement_error=True),
        coverage=BAND,
    ),
    rough(
        "glz with labor-augmenting productivity",
        partial(small, augmenting=0.3),
        "glz",
        required=RARELY_SILENT,
    ),
    rough(
        "glz with heavy tails and Huber's loss",
        partial(small, tails=2.5),
        GLZ(loss="huber"),
        coverage=BAND,
    ),
    rough(
        "glz with one substitution for five industries",
        industries,
        GLZ(common="substitution"),
        arguments={"by": "industry"},
        group=0,
        coverage=BAND,
    ),
]
