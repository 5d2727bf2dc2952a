"""How often the confidence sets of acf and chen_liao hold the truth."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import prodfn
from prodfn._families.chen_liao.sets import Sets
from prodfn._families.proxy.acf_set import STest
from prodfn._inference.parallel import steady_arithmetic


def _fit(df: pd.DataFrame, family: object) -> tuple[prodfn.Results, np.ndarray, bool]:
    warnings.simplefilter("ignore", prodfn.EstimationWarning)
    res = prodfn.fit(df.attrs["formula"], df, family, **df.attrs["arguments"])
    truth = pd.Series(df.attrs["truth"])[res.params.index]
    wald = res.wald_test(
        [f"{name} = {value:.12f}" for name, value in truth.items() if "(K)" in name]
    )
    return res, truth.to_numpy()[None], wald.pvalue > 0.05


def acf(seed: int, firms: int, periods: int) -> tuple[bool, bool]:
    """Only the test at the truth is needed, not the whole set's outline."""
    res, truth, wald = _fit(prodfn.simulate.acf(firms, periods, seed=seed), "acf")
    with steady_arithmetic():
        return STest(res.family, res._sample, 0.05, True)(truth)[0], wald


def chen_liao(seed: int) -> tuple[bool, bool]:
    df = prodfn.simulate.chen_liao(1500, 2, paper=True, seed=seed)
    res, truth, wald = _fit(df, prodfn.ChenLiao(common=("demand",)))
    with steady_arithmetic():
        return Sets(res._working, False).confidence_test(0.05, None, 999, 0)(truth)[0], wald


def one_capital(seed: int) -> tuple[bool, bool]:
    """The first product's, by its profile and by its standard error."""
    df, name = prodfn.simulate.chen_liao(1500, 2, paper=True, seed=seed), "log(K)[a]"
    res, truth = _fit(df, prodfn.ChenLiao(common=("demand",)))[0], df.attrs["truth"][name]
    (low, high), usual = res.profile_bounds(name).loc[name], res.conf_int().loc[name]
    return low <= truth <= high, usual.lower <= truth <= usual.upper


def section(samples: int | None, n_jobs: int) -> str:
    cases = {
        "acf, 1,000 firms, 10 years": (acf, (1000, 10), 500),
        "acf, 100 firms, 3 years (weak)": (acf, (100, 3), 500),
        "chen_liao, the paper's Cobb-Douglas design (weak)": (chen_liao, (), 40),
        "The same, `profile_bounds` for one capital elasticity": (one_capital, (), 200),
    }
    text = "### Confidence sets of acf and chen_liao\n\n"
    text += (
        "| Design | Samples | 95% set covers | Wald test on capital accepts |\n|---|---|---|---|\n"
    )
    for title, (work, arguments, count) in cases.items():
        found = Parallel(n_jobs)(
            delayed(work)(seed, *arguments) for seed in range(samples or count)
        )
        covered, wald = np.mean(found, axis=0)
        text += f"| {title} | {len(found)} | {covered:.1%} | {wald:.1%} |\n"
    return text
