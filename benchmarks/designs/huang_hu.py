"""Huang and Hu's Tables 2 and 3, and each variant, on 1,000 firms and 5 years."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd
from design import AFTER, BAND, PAPERS, Design

from prodfn import ACF, HuangHu, simulate

AHEAD = {"instruments": "log(L) + log(K)"}  # labor is chosen a year ahead
CLEAN = partial(simulate.huang_hu, noise=0)
ZEROS = partial(simulate.huang_hu, investment=True, zeros=True)


def published(labor: float, capital: float) -> dict[str, Any]:
    """The paper's mean estimates, in an economy of its own with the same truth."""
    figures = {"log(L)": ("bias", labor - 0.625), "log(K)": ("bias", capital - 0.375)}
    return {"published": figures, "table": PAPERS, "shown": ("log(L)",)}


def labor_bias(res: Any, df: pd.DataFrame) -> dict[str, float]:
    return {"bias of labor": res.params["log(L)"] - df.attrs["truth"]["log(L)"]}


def outcomes(res: Any, df: pd.DataFrame) -> dict[str, float]:
    return {
        "converged": float(res.converged),
        "persistence (0.7)": res.motion["lag(productivity)"],
        "correlation with true productivity": res.productivity().corr(df.omega),
    }


def design(title: str, economy: Any, family: HuangHu, **more: Any) -> Design:
    required = {"converged": (0.99, 1.0)}
    more = {"coverage": BAND, "samples": 200} | more
    return Design(f"huang_hu{title}", economy, family, outcomes=outcomes, required=required, **more)


def rejections(res: Any, df: pd.DataFrame) -> dict[str, float]:
    test = res.measurement_error_test(reps=100, seed=df.attrs["seed"], progress=False)
    return {NOISE: res.noise_shares.iloc[0], REJECTS: test.pvalue < 0.05}


def verdicts(code: str, res: Any, df: pd.DataFrame) -> dict[str, float]:
    found = res.checks().verdict[code]
    return {verdict: float(found == verdict) for verdict in VERDICTS}


def small(noise: float, seed: int) -> pd.DataFrame:
    df = simulate.huang_hu(500, noise=noise, seed=seed)
    df.attrs["seed"] = seed
    return df


NOISE, REJECTS = "share of noise in the proxy", "rejects at 5%"
SKEWED = {"row": "huang_hu, skewed errors, orders 0 and 2"}
INVESTING = {"row": "huang_hu, positive and censored investment"}
LAWS = {"row": "huang_hu, curved or controlled motion, and proxies in regimes"}
SLOW = {"samples": 30}
FURTHER = {"row": "huang_hu, a translog, and a passing shock"}
MASS_POINT = {"row": "huang_hu, capital that often only depreciates"}
VERDICTS = ("failed", "cannot tell", "passed")
IDLE = partial(simulate.huang_hu, censored=True)

DESIGNS = [
    Design(
        "acf on huang_hu's economy, clean proxies",
        CLEAN,
        ACF(motion_degree=1),
        samples=200,
        arguments=AHEAD,
        **published(0.636, 0.365),
        coverage=BAND,
    ),
    design(", clean proxies", CLEAN, HuangHu(), **published(0.621, 0.380)),
    design(
        ", clean proxies, order 2",
        CLEAN,
        HuangHu(order=2),
        **published(0.620, 0.381),
        **SLOW,
    ),
    Design(
        "acf on huang_hu's economy, noisy proxies",
        simulate.huang_hu,
        ACF(motion_degree=1),
        samples=200,
        arguments=AHEAD,
        **published(0.832, 0.205),
        outcomes=labor_bias,
        required={"bias of labor": (0.1, 1.0)},
    ),
    design(", noisy proxies", simulate.huang_hu, HuangHu(), **published(0.621, 0.374)),
    design(
        ", noisy proxies, order 2",
        simulate.huang_hu,
        HuangHu(order=2),
        **published(0.622, 0.373),
        **SLOW,
    ),
    design(", skewed errors", partial(simulate.huang_hu, skewed=True), HuangHu(), **SKEWED),
    design(
        ", skewed errors, order 2",
        partial(simulate.huang_hu, skewed=True),
        HuangHu(order=2),
        **SKEWED,
        **SLOW,
    ),
    design(
        ", labor chosen within the year",
        partial(simulate.huang_hu, timing="current"),
        HuangHu(timing="current"),
    ),
    design(", positive investment", ZEROS, HuangHu(), **INVESTING),
    design(", censored investment", ZEROS, HuangHu(censored=True), **INVESTING, **SLOW),
    design(
        ", quadratic law of motion",
        partial(simulate.huang_hu, curved=True),
        HuangHu(motion_degree=2),
        **LAWS,
        **SLOW,
    ),
    design(
        ", controlled law of motion", partial(simulate.huang_hu, research=True), HuangHu(), **LAWS
    ),
    design(
        ", quadratic proxy equations in two regimes",
        partial(simulate.huang_hu, varying=True, regimes=[2003]),
        HuangHu(degree=2, regimes=(2003,)),
        **LAWS,
        **SLOW,
    ),
    design(
        ", translog",
        partial(simulate.huang_hu, technology="translog"),
        HuangHu(technology="translog"),
        **FURTHER,
    ),
    design(", passing shock", simulate.huang_hu, HuangHu(passing_shock=True), **FURTHER),
    design(", idle capital, degree 2", IDLE, HuangHu(degree=2), **MASS_POINT),
    design(", idle capital, order 2", IDLE, HuangHu(order=2), **MASS_POINT, **SLOW),
    Design(
        "huang_hu's check of capital, with 10% noise",
        partial(simulate.huang_hu, 600, 8, survey=True, capital_noise=0.1),
        "huang_hu",
        100,
        outcomes=partial(verdicts, "capital-noise"),
        table=AFTER,
        shown=VERDICTS,
    ),
    Design(
        "huang_hu's check of timing, with labor chosen within the year and wages that persist",
        partial(simulate.huang_hu, timing="current", wage_persistence=0.6),
        "huang_hu",
        100,
        outcomes=partial(verdicts, "input-timing"),
        required={"passed": (0.0, 0.1)},
        table=AFTER,
        shown=VERDICTS,
    ),
] + [
    Design(
        f"huang_hu's test of measurement error, noise {noise:g}",
        partial(small, noise),
        "huang_hu",
        samples,
        outcomes=rejections,
        table=AFTER,
        shown=(NOISE, REJECTS),
    )
    for noise, samples in ((0, 100), (0.1, 15))
]
