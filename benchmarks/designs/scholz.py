"""scholz: its variants, the paper's economy and rule, growth, bounds on markups, and its power."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from design import AFTER, PAPERS, ROUGH, Design

import prodfn
from prodfn import Scholz, simulate

HELD, KEPT = "set estimate holds the truth", "points kept"
PAPERS_HELD = "the paper's rule holds the truth"
PAPERS_KEPT = "points kept by the paper's rule"
ERRORS = {f"rejects labor {error:g} too high": error for error in (0.05, 0.2, 0.4)}


def estimate(res: Any, df: pd.DataFrame) -> dict[str, float]:
    found = res.identified_set()
    return {HELD: found.contains(df.attrs["truth"]), KEPT: len(found.points)}


def corners(res: Any, df: pd.DataFrame) -> dict[str, float]:
    wider = prodfn.fit(df.attrs["formula"], df, Scholz(extremes=True), **df.attrs["arguments"])
    named = {f"{name} with `extremes=True`": x for name, x in estimate(wider, df).items()}
    return papers_rule(res, df) | named


def papers_rule(res: Any, df: pd.DataFrame) -> dict[str, float]:
    found = res.paper_set()
    own = {PAPERS_HELD: found.contains(df.attrs["truth"]), PAPERS_KEPT: len(found.points)}
    return estimate(res, df) | own


def other_equalities(res: Any, df: pd.DataFrame) -> dict[str, float]:
    covered = {}
    for equalities in ("strict", False):
        family = Scholz(bounds=(0.3, 0.3), equalities=equalities)
        other = prodfn.fit(df.attrs["formula"], df, family, checks=False, **df.attrs["arguments"])
        covered[f"covered with `{equalities=}`"] = other.pvalue(df.attrs["truth"]) > 0.05
    return covered


def by_ratio(res: Any, df: pd.DataFrame) -> dict[str, float]:
    kept = {}
    for ratio in (1.25, 1.5, 2):
        family = Scholz(markup_ratio=ratio)
        other = prodfn.fit(df.attrs["formula"], df, family, checks=False, **df.attrs["arguments"])
        kept[f"{KEPT} at a ratio of {ratio:g}"] = len(other.identified_set().points)
    return estimate(res, df) | kept


def with_markups(ratio: float, seed: int, **economy: Any) -> pd.DataFrame:
    """The first product's markup is `ratio` times the others' in even years, and below in odd."""
    df = simulate.scholz(1000, seed=seed, **economy)
    df["R"] *= np.where(df["product"] == "p1", ratio ** (1.0 - 2 * (df.year % 2)), 1)
    df.attrs["formula"] = "log(Q) | log(R) ~ log(L) + log(M) | log(K)"
    return df


def growing_census(growth: float, seed: int, shocks: float = 0.0) -> pd.DataFrame:
    """Firms enter, leave and switch products. `shocks` is the spread of those that all share."""
    df = simulate.census(1000, products=5, common=True, seed=seed)
    year = df.year - df.year.min()
    yearly = shocks * np.random.default_rng(seed).standard_normal(year.max() + 1)
    df["Q"] *= np.exp(growth * year + yearly[year])
    truth = {name: df.attrs["truth"][f"{name}[p1]"] for name in ("log(L)", "log(M)", "log(K)")}
    df.attrs |= {"truth": truth, "formula": "log(Q) ~ log(L) + log(M) | log(K)"}
    return df


def power(res: Any, df: pd.DataFrame) -> dict[str, float]:
    truth = df.attrs["truth"]
    wrong = {name: truth | {"log(L)": truth["log(L)"] + error} for name, error in ERRORS.items()}
    return {name: res.pvalue(point) <= 0.05 for name, point in wrong.items()}


def variant(title: str, family: Scholz, least: float = 1.0, **economy: Any) -> Design:
    return Design(
        f"scholz {title}",
        partial(simulate.scholz, **economy),
        family,
        20,
        coverage=(0.92, 1),
        outcomes=estimate,
        required={HELD: (least, 1)},
        row="scholz: CES, a trend, by product, three products, mixed sets",
    )


def tested(title: str, **economy: Any) -> Design:
    """A coarse grid will do, since the test does not use it."""
    return Design(
        f"scholz's test, {title}",
        partial(simulate.scholz, **economy),
        Scholz(step=0.5),
        30,
        coverage=(0.92, 1),
        outcomes=power,
        table=AFTER,
        shown=tuple(ERRORS),
    )


def on_the_papers_economy(title: str, published: float, **economy: Any) -> Design:
    return Design(
        f"scholz on the paper's economy{title}",
        partial(simulate.scholz_logit, **economy),
        "scholz",
        20,
        outcomes=papers_rule,
        published={PAPERS_KEPT: ("mean", published)},
        table=PAPERS,
        shown=(PAPERS_KEPT, KEPT),
    )


def covering(title: str, economy: Any, outcomes: Any = None, **options: Any) -> Design:
    """The test at the truth, which needs only a coarse grid."""
    return Design(
        f"scholz {title}",
        economy,
        Scholz(step=0.5, **options),
        50,
        arguments={"checks": False},
        coverage=(0.92, 1),
        outcomes=outcomes,
        table=ROUGH,
    )


DESIGNS = [
    Design(
        "scholz",
        simulate.scholz,
        "scholz",
        30,
        coverage=(0.92, 1),
        outcomes=corners,
        required={HELD: (1, 1)},
    ),
    variant("with CES", Scholz("ces", step=0.2), technology="ces"),
    variant("with a trend", Scholz(trend=True), trend=0.1),
    variant("by product", Scholz(common=False, step=0.25), common=False),
    variant("with three products", Scholz(), products=3),
    # The inequalities of single-product firms hold with equality, so noise can break them.
    variant("with mixed product sets", Scholz(), 0.95, products=3, mixed=True),
    on_the_papers_economy("", 88.4),
    on_the_papers_economy(", non-stationary start", 67.8, stationary=False),
    covering("on a census, growth of -2%", partial(growing_census, -0.02), other_equalities),
    covering("on a census, growth of 3%", partial(growing_census, 0.03), other_equalities),
    covering(
        "on mixed sets over 10 years, growth of 3%",
        partial(simulate.scholz, 600, 10, mixed=True, trend=0.03),
        other_equalities,
    ),
    Design(
        "scholz on a census, shared shocks of 2%",
        partial(growing_census, 0, shocks=0.02),
        Scholz(step=0.5),
        25,
        outcomes=other_equalities,
        table=ROUGH,
    ),
    covering("at the limit of markup_ratio", partial(with_markups, 1.5), markup_ratio=1.5),
    covering(
        "with equal markups, growth of 3%",
        partial(with_markups, 1, products=3, trend=0.03),
        markup_ratio=1,
    ),
    Design(
        "scholz by markup ratio",
        partial(with_markups, 1, correlation=0),
        "scholz",
        10,
        outcomes=by_ratio,
        table=AFTER,
        shown=(KEPT, *(f"{KEPT} at a ratio of {ratio:g}" for ratio in (1.25, 1.5, 2))),
    ),
    tested("two products"),
    tested("one product", products=1),
    tested("mixed sets of three products", products=3, mixed=True),
]
