"""Survey-like panels, with skewed sizes, entry, exit and inflation."""

from __future__ import annotations

from functools import partial

import pandas as pd
from designs.ccl import BAND, spillovers
from study import Design

from prodfn import HuangHu, simulate


def many_products(seed: int) -> pd.DataFrame:
    """Of thirty products' elasticities, a common one's and a scarce one's stand for all."""
    df = simulate.ccl(400, 12, products=30, noise=0.1, survey=True, seed=seed)
    truth = df.attrs["truth"].items()
    df.attrs["truth"] = {k: x for k, x in truth if "[" not in k or k.endswith(("[p01]", "[p10]"))}
    return df


plants = partial(simulate.glz, periods=11, substitution=1.8, noise=0.15, survey=True)
proxies = partial(simulate.huang_hu, 600, 8, survey=True)
design = partial(Design, samples=100, coverage=BAND)

DESIGNS = [
    design("ccl on a survey", many_products, "ccl", outcomes=spillovers),
    design("glz on a survey of 150 firms", partial(plants, 150), "glz"),
    design("glz on a survey with yearly shocks", partial(plants, 2000), "glz"),
    design(
        "huang_hu on a survey, with investment and a lasting shock",
        partial(proxies, investment=True, lasting_shock=True),
        "huang_hu",
    ),
    design(
        "huang_hu on a survey, with a materials error in value added",
        partial(proxies, timing="current", error_in_output=True),
        HuangHu(timing="current"),
    ),
]
