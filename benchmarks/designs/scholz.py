"""scholz on 2,500 firms and 5 years: its variants, the paper's own corners, and its power."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from design import AFTER, PAPERS, Design

import prodfn
from prodfn import Scholz, simulate

GRID = np.array(list(itertools.product(np.linspace(0, 1, 11), repeat=3)))
HELD, KEPT = "set estimate holds the truth", "points kept"
PAPER = partial(simulate.scholz, correlation=0, industry=0, paths=50)
ERRORS = {f"rejects labor {error:g} too high": error for error in (0.05, 0.2, 0.4)}


def estimate(res: Any, df: pd.DataFrame) -> dict[str, float]:
    found = res.identified_set()
    return {HELD: found.contains(df.attrs["truth"]), KEPT: len(found.points)}


def papers_test(df: pd.DataFrame) -> Callable[[np.ndarray], bool]:
    """Equation 10 at every combination of the years' maxima, for a balanced two-product panel."""
    years = df.year.nunique()
    q = np.log(df.Q.to_numpy()).reshape(-1, years, 2).T.copy()
    x = np.log(df[["L", "M", "K"]].to_numpy()[::2]).reshape(-1, years, 3).swapaxes(0, 1).copy()

    def accepts(beta: np.ndarray) -> bool:
        w = q - x @ beta
        first, second = (w[j][:, None] > w[j].max(axis=1)[:, None] for j in (0, 1))
        above = first.astype(np.float32) @ second.swapaxes(1, 2).astype(np.float32)
        not_below = first.sum(axis=2)[:, :, None] + second.sum(axis=2)[:, None] - above
        return bool((above.max(axis=0) <= not_below.min(axis=0)).all())

    return accepts


def corners(res: Any, df: pd.DataFrame) -> dict[str, float]:
    wider = prodfn.fit(df.attrs["formula"], df, Scholz(extremes=True), **df.attrs["arguments"])
    accepts, truth = papers_test(df), np.array(list(df.attrs["truth"].values()))
    others = {
        "`extremes=True`": estimate(wider, df),
        "the paper's corners alone": {HELD: accepts(truth), KEPT: sum(map(accepts, GRID))},
    }
    named = {f"{k} with {way}": x for way, found in others.items() for k, x in found.items()}
    return estimate(res, df) | named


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
    Design(
        "scholz on the paper's processes",
        PAPER,
        "scholz",
        20,
        outcomes=corners,
        published={KEPT: ("mean", 88.4)},
        table=PAPERS,
        shown=(KEPT,),
    ),
    Design(
        "... over 20 years",
        partial(PAPER, periods=20),
        "scholz",
        4,
        outcomes=estimate,
        table=PAPERS,
        shown=(KEPT,),
    ),
    tested("two products"),
    tested("one product", products=1),
    tested("mixed sets of three products", products=3, mixed=True),
]
