"""The bootstrap of a user's own statistics, and the aggregates of markups."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from design import AFTER, BAND, Design

import prodfn
from prodfn import simulate

TRUTH = pd.Series({"premium": 0.0, "dispersion": 0.3, "growth": 0.0})
MEDIAN_MARKUP = 1.2


def with_exports(seed: int) -> pd.DataFrame:
    """Exporters pay low wages, so they employ more labor. They have no premium."""
    df = simulate.acf(600, 6, seed=seed)
    return df.assign(export=1 * (df.EL < df.L))


def statistics(fit: Any, table: pd.DataFrame) -> dict[str, float]:
    omega = fit.productivity()
    by_year = omega.groupby(table.year).mean()
    return {
        "premium": omega[table.export == 1].mean() - omega[table.export == 0].mean(),
        "dispersion": omega[table.year == table.year.max()].std(),
        "growth": by_year.iloc[-1] - by_year.iloc[0],
    }


def own_statistics(res: Any, df: pd.DataFrame) -> dict[str, float]:
    found = res.bootstrap(statistics, reps=40, progress=False)
    covered = TRUTH.between(*found.conf_int().to_numpy().T)
    naive = res.regress("productivity ~ export").naive_bse["export"]
    return {
        **{f"covers {name}": float(x) for name, x in covered.items()},
        "covers premium with naive errors": float(abs(found.params["premium"]) < 1.96 * naive),
        "bootstraps with a warning of their own": float(
            any(doubt.code != "doubtful-fit" for doubt in found.doubts)
        ),
    }


def with_markups(seed: int) -> pd.DataFrame:
    """Labor is paid its elasticity times planned revenue, over a lognormal markup."""
    df = simulate.lp(300, 4, seed=seed)
    markup = MEDIAN_MARKUP * np.random.default_rng([seed, 1]).lognormal(0, 0.4, len(df))
    planned = np.exp(df.omega) * df.L**0.6 * df.K**0.4
    return df.assign(wages=0.6 * planned / markup)


def aggregates(res: Any, df: pd.DataFrame) -> dict[str, float]:
    paid = {"spending": "wages", "revenue": "VA", "quantity": True, "progress": False}
    median = res.aggregate_markups(**paid, statistic="median", reps=100)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res.aggregate_markups(**paid, reps=20)
        prodfn.misallocation(res, "VA")
    covered = (median.lower < MEDIAN_MARKUP) & (median.upper > MEDIAN_MARKUP)
    own = [x for x in caught if getattr(x.message.args[0], "code", "") != "doubtful-fit"]
    return {"covers the median": float(covered.mean()), "analyses with a warning": float(bool(own))}


DESIGNS = [
    Design(
        "bootstrap after acf, with 40 draws",
        with_exports,
        "acf",
        samples=200,
        outcomes=own_statistics,
        required={f"covers {name}": BAND for name in TRUTH.index},
        table=AFTER,
        shown=("covers premium", "covers premium with naive errors", "covers dispersion"),
    ),
    Design(
        "median markup after lp",
        with_markups,
        "lp",
        samples=200,
        outcomes=aggregates,
        required={"covers the median": BAND},
        table=AFTER,
        shown=("covers the median",),
    ),
]
