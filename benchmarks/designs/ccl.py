"""Caselli, Chatterjee and Li (2026), on 500 firms, 15 years and 5 products."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd
from design import AFTER, BAND, PAPERS, SILENT, Design

from prodfn import CCL, DataError, simulate

TABLE_3 = {  # standard deviations
    "log(L)": 0.005,
    "log(K)": 0.010,
    "log(EM)": 0.005,
    "substitution": 0.023,
    "returns_to_scale": 0.024,
    "transformation": 0.004,
    "demand_elasticity[p1]": 0.257,
    "demand_elasticity[p2]": 0.363,
    "demand_elasticity[p3]": 0.403,
    "demand_elasticity[p4]": 0.398,
    "demand_elasticity[p5]": 0.368,
}
PUBLISHED = {name: ("RMSE", sd) for name, sd in TABLE_3.items()}


def rejections(res: Any, df: pd.DataFrame) -> dict[str, float]:
    tests = {name: step["overidentification"] for name, step in res.diagnostics["steps"].items()}
    return {
        f"{name.replace('_', ' ')} step rejected at 5%": float(test.pvalue < 0.05)
        for name, test in tests.items()
        if test is not None
    }


def spillovers(res: Any, df: pd.DataFrame) -> dict[str, float]:
    try:
        found, truth = res.spillovers(), pd.Series(df.attrs["spillovers"])
    except DataError:  # a demand elasticity of one or less leaves quality undefined
        return {"spillovers refused": 1.0}
    interval = found.conf_int()
    covered = truth.between(interval.lower, interval.upper)
    means = {f"`{name}` (truth {truth[name]})": value for name, value in found.params.items()}
    means["spillovers refused"] = 0.0
    return means | {f"coverage of `{name}`": float(hit) for name, hit in covered.items()}


def with_true_markups(seed: int) -> pd.DataFrame:
    """Markups and quality as a user's own demand system would give them."""
    df = simulate.ccl(300, 6, spillovers=True, noise=0.05, seed=seed)
    eta = df["product"].map(lambda name: df.attrs["truth"][f"demand_elasticity[{name}]"])
    df["markup"] = eta / (eta - 1)
    return df


small = partial(simulate.ccl, 300, 6, noise=0.05)
competing = partial(small, nesting=0.15, characteristic=0.2)
paper = partial(simulate.ccl, noise=0.05)
design = partial(Design, coverage=BAND, outcomes=rejections)
SLOPES = ("persistence", "quality_cost", "across_firms", "within_firm")
COVERED = tuple(f"coverage of `{name}`" for name in SLOPES)

DESIGNS = [
    design(
        "ccl on the paper's Table A4",
        paper,
        "ccl",
        300,
        published=PUBLISHED,
        table=PAPERS,
        shown=("substitution",),
    ),
    design(
        "ccl with the paper's log moment",
        paper,
        CCL(moment="log"),
        100,
        published=PUBLISHED,
        table=PAPERS,
        shown=("substitution",),
    ),
    design("ccl with kappa", partial(simulate.ccl, kappa=0.8), CCL(kappa="estimate"), samples=100),
    design(
        "ccl translog", partial(simulate.ccl, technology="translog"), CCL("translog"), samples=100
    ),
    design(
        "ccl's spillovers",
        partial(simulate.ccl, spillovers=True),
        "ccl",
        300,
        outcomes=spillovers,
        required=dict.fromkeys(COVERED, BAND),
        table=AFTER,
        shown=COVERED,
    ),
    design("ccl with nested demand", competing, CCL(demand="nested"), 200),
    design(
        "ccl with nested demand and a characteristic",
        competing,
        CCL(demand="nested"),
        200,
        arguments={"instruments": "X"},
    ),
    design(
        "ccl ignoring that products compete",
        competing,
        "ccl",
        200,
        coverage=None,
        required={SILENT: (0, 0.1)},
    ),
    design(
        "ccl with unlisted products", partial(small, unlisted=0.3), CCL(total_revenue="TR"), 200
    ),
    design(
        "ccl's spillovers with the user's own quality",
        with_true_markups,
        CCL(markups="markup", quality="xi"),
        200,
        outcomes=spillovers,
        required=dict.fromkeys(COVERED, BAND),
        table=AFTER,
        shown=COVERED,
    ),
]
