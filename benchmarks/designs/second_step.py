"""Second-step regressions, sampling weights and cost shares."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from design import AFTER, BAND, Design

from prodfn import simulate


def with_exports(seed: int) -> pd.DataFrame:
    """Exporters pay low wages, so they employ more labor. They have no premium."""
    df, rng = simulate.acf(seed=seed), np.random.default_rng([seed, 1])
    wage = np.log(df.EL / df.L) + 0.1 * rng.normal(size=len(df))
    weight = rng.lognormal(0, 0.7, df.firm.max() + 1)[df.firm]
    return df.assign(export=(wage < wage.mean()) * 1, w=weight)


def premium(res: Any, df: pd.DataFrame, **errors: Any) -> dict[str, float]:
    found = res.regress("productivity ~ export + C(year)", **errors)
    z = abs(found.params["export"] / np.array([found.bse["export"], found.naive_bse["export"]]))
    return {
        "covers": float(z[0] < 1.96),
        "covers with naive errors": float(z[1] < 1.96),
        "regressions with a warning": float(bool(found.doubts)),
    }


def with_tariffs(seed: int, shock: float = 0.05) -> pd.DataFrame:
    """A tariff without effect, and a shock that no firm foresees, for each of 72 industry-years."""
    df = simulate.lp(600, 6, seed=seed)
    rng = np.random.default_rng([seed, 1])
    cell = df.firm % 12 * 6 + df.year - df.year.min()
    tariff, common = rng.normal(size=(2, 72))[:, cell]
    return df.assign(cell=cell, tariff=tariff, VA=df.VA * np.exp(shock * common))


def tariff_effect(res: Any, df: pd.DataFrame, effects: str) -> dict[str, float]:
    formula = f"productivity ~ tariff | {effects}"
    two_way = res.regress(formula, kind="total", cluster="cell")
    by_firm = res.regress(formula, kind="total")
    errors = {
        "covers": two_way.bse,
        "covers with naive errors": two_way.naive_bse,
        "covers with clusters of firms alone": by_firm.bse,
    }
    return {name: float(abs(two_way.params / x).item() < 1.96) for name, x in errors.items()}


design = partial(
    Design,
    samples=300,
    outcomes=premium,
    required={"covers": BAND},
    table=AFTER,
    shown=("covers", "covers with naive errors"),
)
DESIGNS = [
    design("regress after acf", with_exports, "acf"),
    design(
        "regress after acf with weights",
        with_exports,
        "acf",
        arguments={"weights": "w"},
        coverage=BAND,
    ),
    design(
        "regress after acf, with 50 draws of both steps",
        with_exports,
        "acf",
        samples=150,
        outcomes=partial(premium, cov="bootstrap", reps=50, progress=False),
    ),
    *(
        design(
            f"regress with two-way clusters and effects of {effects}",
            with_tariffs,
            "lp",
            outcomes=partial(tariff_effect, effects=effects),
            shown=("covers", "covers with clusters of firms alone"),
        )
        for effects in ("year", "firm + year")
    ),
    Design("cost_share", simulate.cost_share, "cost_share", coverage=BAND),
]
