"""Survey-like panels that others wrote, with skewed sizes, entry, exit and inflation."""

from __future__ import annotations

import sys
from functools import partial

import pandas as pd
from design import Design
from designs.ccl import spillovers
from pages import ROOT

from prodfn import HuangHu

TRIALS = ROOT.parent / "shared" / "trials"
BAND = (0.92, 0.98)
UNEVEN = {"unbalanced": True, "skewed": True}
MANY = UNEVEN | {"products": 30, "tail": 1.3, "niches": 3}
MANY |= dict.fromkeys(("inflation", "demand_shifts", "units", "turnover"), True)
CYCLES = UNEVEN | dict.fromkeys(("year_effects", "wage_levels", "common_shocks"), True)


def panel(family: str, seed: int, third: str = "log(E)", **switches: object) -> pd.DataFrame:
    sys.path.append(str(TRIALS))
    df = getattr(__import__("surveys"), family)(seed=seed, **switches)
    keys = {"entity": "firm", "time": "year"} | ({"product": "product"} if "product" in df else {})
    df.attrs |= {"arguments": keys, "formula": df.attrs["formula"].replace("log(E)", third)}
    # Of many products' elasticities, a common one and a rare one stand for all.
    kept = ("[p00]", "[p09]")
    truth = df.attrs["truth"].items()
    df.attrs["truth"] = {k: x for k, x in truth if "[" not in k or k.endswith(kept)}
    return df


design = partial(Design, samples=100, coverage=BAND)
DESIGNS = [
    design("ccl on a survey", partial(panel, "ccl", **MANY), "ccl", outcomes=spillovers),
    design("glz on a survey of 150 firms", partial(panel, "glz", unbalanced=True), "glz"),
    design(
        "glz on a survey with yearly shocks",
        partial(panel, "glz", firms=2000, **CYCLES),
        "glz",
        arguments={"controls": "C(year)"},
    ),
    design(
        "huang_hu on a survey, with investment and a lasting shock",
        partial(panel, "huang_hu", third="log(I)", lasting_shock=True),
        "huang_hu",
    ),
    design(
        "huang_hu on a survey, with a materials error in value added",
        partial(panel, "huang_hu", timing="current", error_in_output=True),
        HuangHu(timing="current"),
    ),
] * TRIALS.exists()
