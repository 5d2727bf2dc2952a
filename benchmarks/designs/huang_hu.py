"""Huang and Hu's Tables 2 and 3, and each variant, on 1,000 firms and 5 years."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd
from study import Design

from prodfn import ACF, HuangHu, simulate

BAND = (0.92, 0.98)
AHEAD = {"instruments": "log(L) + log(K)"}  # labor is chosen a year ahead
CLEAN = partial(simulate.huang_hu, noise=0)
ZEROS = partial(simulate.huang_hu, investment=True, zeros=True)


def published(labor: float, capital: float) -> dict[str, str]:
    """The paper's mean estimates, in an economy of its own with the same truth."""
    return {"log(L)": f"bias {labor - 0.625:.3f}", "log(K)": f"bias {capital - 0.375:.3f}"}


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


SLOW = {"samples": 50}

DESIGNS = [
    Design(
        "huang_hu's economy, clean proxies: acf",
        CLEAN,
        ACF(motion_degree=1),
        arguments=AHEAD,
        published=published(0.636, 0.365),
        coverage=BAND,
    ),
    design(", clean proxies", CLEAN, HuangHu(), published=published(0.621, 0.380)),
    design(
        ", clean proxies, order 2",
        CLEAN,
        HuangHu(order=2),
        published=published(0.620, 0.381),
        **SLOW,
    ),
    Design(
        "huang_hu's economy, noisy proxies: acf",
        simulate.huang_hu,
        ACF(motion_degree=1),
        arguments=AHEAD,
        published=published(0.832, 0.205),
        outcomes=labor_bias,
        required={"bias of labor": (0.1, 1.0)},
    ),
    design(", noisy proxies", simulate.huang_hu, HuangHu(), published=published(0.621, 0.374)),
    design(
        ", noisy proxies, order 2",
        simulate.huang_hu,
        HuangHu(order=2),
        published=published(0.622, 0.373),
        **SLOW,
    ),
    design(", skewed errors", partial(simulate.huang_hu, skewed=True), HuangHu()),
    design(
        ", skewed errors, order 2",
        partial(simulate.huang_hu, skewed=True),
        HuangHu(order=2),
        **SLOW,
    ),
    design(
        ", labor chosen within the year",
        partial(simulate.huang_hu, timing="current"),
        HuangHu(timing="current"),
    ),
    design(", positive investment", ZEROS, HuangHu()),
    design(", censored investment", ZEROS, HuangHu(censored=True), **SLOW),
    design(
        ", quadratic law of motion",
        partial(simulate.huang_hu, curved=True),
        HuangHu(motion_degree=2),
        **SLOW,
    ),
    design(", controlled law of motion", partial(simulate.huang_hu, research=True), HuangHu()),
    design(
        ", quadratic proxy equations in two regimes",
        partial(simulate.huang_hu, varying=True, regimes=[2003]),
        HuangHu(degree=2, regimes=(2003,)),
        **SLOW,
    ),
]
