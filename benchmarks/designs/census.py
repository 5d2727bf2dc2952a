"""The multi-product families on a census: 2,000 firms and 20 products in about 1,100 sets."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

import pandas as pd
from design import BAND, ROUGH, WARNED, Design

from prodfn import ChenLiao, Scholz, simulate

SMALL = {"firms": 1000, "products": 6}
QUALITY = SMALL | {"quality": 0.2}
pooled = partial(ChenLiao, pool_sets=True)


def kind(name: str) -> str:
    """The parameters are too many to list."""
    term = re.sub(r"\[.*", "", name)
    if "|" in name and not name.endswith("|rest]"):
        return f"{term}, own set of {'several products' if '+' in name else 'one product'}"
    return term


def allocation(res: Any, df: pd.DataFrame) -> dict[str, float]:
    several = df.groupby(["firm", "year"]).Q.transform("size") > 1
    error = (res.allocations()["log(M)"] - df.share_M)[several].abs().mean(skipna=False)
    return {"absolute error of allocations": error}


def design(
    title: str, economy: dict[str, Any], family: ChenLiao, samples: int = 50, **more: Any
) -> Design:
    census = partial(simulate.census, **economy)
    more = {"coverage": BAND, "outcomes": allocation, "kind": kind, "table": ROUGH} | more
    return Design(f"chen_liao on a census{title}", census, family, samples, **more)


def quantities(seed: int) -> pd.DataFrame:
    """All products have one technology, and only their quantities are used."""
    df = simulate.census(common=True, seed=seed)
    truth = {kind(name): x for name, x in df.attrs["truth"].items() if name.startswith("log")}
    df.attrs |= {"truth": truth, "formula": "log(Q) ~ log(L) + log(M) | log(K)"}
    return df


REMEDIED = {"row": "... with instruments for demand, or a column of markups"}
DESIGNS = [
    design("", {}, ChenLiao()),
    design(", `pool_sets`", {}, pooled()),
    design(", total revenue", {"revenue": "total"}, pooled()),
    design(", CES", {"technology": "ces"}, pooled("ces"), 20),
    design(", `nest`", SMALL | {"technology": "nested"}, pooled(nest=("log(M)", "log(E)"))),
    design(", quality in demand", QUALITY, pooled(), coverage=None, required={WARNED: (0.95, 1)}),
    design(", quality, instruments", QUALITY, pooled(demand="instruments"), **REMEDIED),
    design(", quality, markups", QUALITY, pooled(markups="markup"), **REMEDIED),
    Design(
        "scholz on a census", quantities, Scholz(step=0.25), 20, coverage=(0.92, 1), table=ROUGH
    ),
]
