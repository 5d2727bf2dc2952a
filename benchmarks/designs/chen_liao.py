"""chen_liao, on 1,000 firms and 5 years, and on the paper's own designs."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd
from design import BAND, PAPERS, Design

from prodfn import ChenLiao, simulate


def checks(res: Any, df: pd.DataFrame) -> dict[str, float]:
    found = res.diagnostics
    return {
        "over-identification rejected at 5%": float(found["overidentification"].pvalue < 0.05),
        "Proposition 5 supported": float(found["proposition_5"].pvalue < 0.05),
        "reported as weakly identified": float(bool(found["weakly_identified"])),
    }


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
