"""chen_liao, on 1,000 firms and 5 years, and on the paper's own designs."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from design import BAND, PAPERS, ROUGH, Design

from prodfn import ChenLiao, simulate

REJECTED = "equal technologies rejected at 5%"


def checks(res: Any, df: pd.DataFrame) -> dict[str, float]:
    found = res.diagnostics
    return {
        "over-identification rejected at 5%": float(found["overidentification"].pvalue < 0.05),
        "Proposition 5 supported": float(found["proposition_5"].pvalue < 0.05),
        "reported as weakly identified": float(bool(found["weakly_identified"])),
    }


def application(res: Any, df: pd.DataFrame) -> dict[str, float]:
    shock = res.side_by_side()["rice", "feed+rice"].loc["mean_exp_shock"]
    return {
        REJECTED: float(res.equal_technologies().adjusted.min() < 0.05),
        "U covered for two-product firms": float(shock.lower < 1.185 < shock.upper),
    }


def with_sideline(seed: int) -> pd.DataFrame:
    """Each firm's totals hold a lasting sideline, of 12% on average, which has no row."""
    df = simulate.chen_liao(sets=("a", "ab"), revenue="product", seed=seed)
    growth = 1 + np.random.default_rng(seed).exponential(0.12, df.firm.max() + 1)[df.firm]
    df["turnover"] = df.groupby(["firm", "year"]).R.transform("sum")
    totals = ["L", "M", "K", "EL", "EM", "turnover"]
    df[totals] = df[totals].mul(growth, axis=0)
    return df


def with_missing_quantities(seed: int) -> pd.DataFrame:
    df = simulate.chen_liao(sets=("a", "ab"), revenue="product", seed=seed)
    df["Q"] = df.Q.mask(np.random.default_rng(seed).random(len(df)) < 0.1)
    return df


DESIGNS = [
    Design(
        f"chen_liao, {technology}, {products} products",
        partial(simulate.chen_liao, products=products, technology=technology),
        ChenLiao(technology),
        samples=samples,
        row=f"chen_liao, {technology}, 2 and 4 products",
        coverage=BAND,
        outcomes=checks,
    )
    for technology, products, samples in [
        ("cobb-douglas", 2, 200),
        ("cobb-douglas", 4, 200),
        ("ces", 2, 60),
        ("ces", 4, 40),
    ]
] + [
    Design(
        "chen_liao, a sideline outside the file",
        with_sideline,
        ChenLiao(total_revenue="turnover"),
        samples=200,
        coverage=(0.9, 0.98),
        table=ROUGH,
    ),
    Design(
        "chen_liao, a tenth of quantities missing",
        with_missing_quantities,
        ChenLiao(),
        samples=200,
        coverage=(0.9, 0.98),
        table=ROUGH,
    ),
    Design(
        "chen_liao, the paper's application",
        simulate.grain,
        ChenLiao(),
        samples=200,
        coverage=(0.9, 0.99),
        outcomes=application,
        table=PAPERS,
        required={REJECTED: (0.9, 1)},
    ),
    Design(
        "chen_liao, the application with equal technologies",
        partial(simulate.grain, equal=True),
        ChenLiao(),
        samples=200,
        outcomes=application,
        table=PAPERS,
        required={REJECTED: (0, 0.08)},
    ),
    Design(
        "chen_liao, the paper's Cobb-Douglas design",
        partial(simulate.chen_liao, 1500, 2, paper=True),
        ChenLiao(common=("demand",)),
        samples=100,
        outcomes=checks,
        table=PAPERS,
        required={"reported as weakly identified": (0.9, 1)},
    ),
    Design(
        "chen_liao, the paper's CES design",
        partial(simulate.chen_liao, 1500, 2, paper=True, technology="ces"),
        ChenLiao("ces", common=("substitution", "demand")),
        samples=100,
        coverage=BAND,
        table=PAPERS,
        outcomes=checks,
    ),
]
