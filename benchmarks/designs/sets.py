"""How often the confidence sets of acf and chen_liao hold the truth."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd
from design import AFTER, Design

from prodfn import ChenLiao, simulate
from prodfn._families.acf.confidence_set import moments_under_test
from prodfn._families.chen_liao.analyses.sets import SetEstimator
from prodfn._inference.parallel import steady_arithmetic
from prodfn._stages.control_function.s_test import STest

SET, WALD = "95% set covers", "Wald test on capital accepts"
PROFILE, USUAL = "`profile_bounds` of one capital elasticity covers", "its usual interval covers"


def whole_set(res: Any, df: pd.DataFrame) -> dict[str, float]:
    """Only the test at the truth is needed, not the set's outline."""
    truth = pd.Series(df.attrs["truth"])[res.params.index]
    capital = [f"{name} = {value:.12f}" for name, value in truth.items() if "(K)" in name]
    with steady_arithmetic():
        if isinstance(res.family, ChenLiao):
            test = SetEstimator(res._working, False).confidence_test(0.05, None, 999, 0)
        else:
            test = STest(moments_under_test, res.family, res._sample, 0.05, True)
        return {SET: test(truth.to_numpy()[None])[0], WALD: res.wald_test(capital).pvalue > 0.05}


def one_capital(res: Any, df: pd.DataFrame) -> dict[str, float]:
    truth = df.attrs["truth"][name := "log(K)[a]"]
    (low, high), usual = res.profile_bounds(name).loc[name], res.conf_int().loc[name]
    return {PROFILE: low <= truth <= high, USUAL: usual.lower <= truth <= usual.upper}


sets = partial(
    Design, outcomes=whole_set, table=AFTER, shown=(SET, WALD), required={SET: (0.92, 1)}
)
WEAK = partial(simulate.chen_liao, 1500, 2, paper=True), ChenLiao(common=("demand",))
DESIGNS = [
    sets("acf's confidence set", simulate.acf, "acf", 300),
    sets("acf's confidence set, 100 firms and 3 years", partial(simulate.acf, 100, 3), "acf"),
    sets("chen_liao's confidence set, the paper's Cobb-Douglas design", *WEAK, 20),
    Design(
        "chen_liao's profile, the same design",
        *WEAK,
        100,
        outcomes=one_capital,
        table=AFTER,
        shown=(PROFILE, USUAL),
    ),
]
