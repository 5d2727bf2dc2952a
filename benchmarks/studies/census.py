"""chen_liao on a census, where the parameters are too many to list."""

from __future__ import annotations

import warnings
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from tabulate import tabulate

import prodfn
from prodfn import ChenLiao

POOLED = {"pool_sets": True}
SMALL = {"firms": 1000, "products": 6}
CASES: dict[str, tuple[dict[str, Any], ChenLiao]] = {
    "default": ({}, ChenLiao()),
    "`pool_sets`": ({}, ChenLiao(**POOLED)),
    "`pool_sets`, total revenue": ({"revenue": "total"}, ChenLiao(**POOLED)),
    "`pool_sets`, CES": ({"technology": "ces"}, ChenLiao("ces", **POOLED)),
    "`nest`, 6 products": (
        SMALL | {"technology": "nested"},
        ChenLiao(nest=("log(M)", "log(E)"), **POOLED),
    ),
    "quality, 6 products": (SMALL | {"quality": 0.2}, ChenLiao(**POOLED)),
    "... with instruments": (SMALL | {"quality": 0.2}, ChenLiao(demand="instruments", **POOLED)),
    "... with a column of markups": (
        SMALL | {"quality": 0.2},
        ChenLiao(markups="markup", **POOLED),
    ),
}


def _kind(name: str) -> str:
    if name.startswith("demand"):
        return "demand"
    if "|" in name and not name.endswith("|rest]"):
        return "own set, several products" if "+" in name else "own set, one product"
    return "by product"


def one_sample(economy: dict[str, Any], family: ChenLiao, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", prodfn.EstimationWarning)
    df = prodfn.simulate.census(seed=seed, **economy)
    res = prodfn.fit(df.attrs["formula"], df, family, **df.attrs["arguments"])
    names, interval = res.params.index, res.conf_int()
    truth = pd.Series(df.attrs["truth"]).reindex(names.str.replace(r"\|.*]", "]", regex=True))
    truth = truth.set_axis(names)
    covered = truth.between(interval.lower, interval.upper)[truth.notna()]
    several = df.groupby(["firm", "year"]).Q.transform("size") > 1
    error = (res.allocations()["log(M)"] - df.share_M)[several].abs().mean(skipna=False)
    return dict(covered.groupby(_kind).mean()) | {"warned": bool(res.doubts), "allocation": error}


def section(samples: int | None, n_jobs: int) -> str:
    count, rows = samples or 50, {}
    for title, case in CASES.items():
        found = Parallel(n_jobs)(delayed(one_sample)(*case, seed) for seed in range(count))
        means = pd.DataFrame(found).astype(float).mean()
        rows[title] = means.map("{:.1%}".format)
        rows[title]["allocation"] = f"{means.allocation:.4f}"
    table = pd.DataFrame(list(rows.values()), list(rows)).fillna("")
    return (
        "### chen_liao on a census\n\n"
        f"`simulate.census`, with 2,000 firms and 20 products in about 1,100 sets, or 1,000 firms "
        f"and 6 products. Over {count} samples: the coverage of each kind of parameter, the fits "
        "with a warning, and the mean error in a line's fraction of materials in firms with "
        f"several.\n\n{tabulate(table, 'keys', 'github', disable_numparse=True)}\n"
    )
