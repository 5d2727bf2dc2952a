"""scholz beside the paper's own corners, over longer panels, and as a test."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tabulate import tabulate

import prodfn

GRID = np.array(list(itertools.product(np.linspace(0, 1, 11), repeat=3)))
PAPER = {"correlation": 0, "industry": 0, "paths": 50}
ECONOMIES: dict[str, dict[str, Any]] = {
    "the paper's processes, 50 input paths": PAPER,
    "own input paths, industry shocks": {"correlation": 0, "industry": 0.25},
    "productivity correlated 0.9, larger industry shocks": {},
}
TESTED: dict[str, dict[str, Any]] = {
    "two products": {},
    "one product": {"products": 1},
    "one product, 200 firms": {"products": 1, "firms": 200},
    "mixed sets of three products": {"products": 3, "mixed": True},
}


def fitted(df: pd.DataFrame, **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prodfn.EstimationWarning)
        family = prodfn.Scholz(**options)
        return prodfn.fit(df.attrs["formula"], df, family, **df.attrs["arguments"])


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


def corners_sample(economy: dict[str, Any], seed: int) -> list[float]:
    df, found = prodfn.simulate.scholz(**economy, seed=seed), []
    truth, accepts = df.attrs["truth"], papers_test(df)
    for extremes in (False, True):
        estimate = fitted(df, extremes=extremes).identified_set()
        found += [estimate.contains(truth), len(estimate.points)]
    return [*found, accepts(np.array(list(truth.values()))), sum(map(accepts, GRID))]


def years_sample(economy: dict[str, Any], seed: int) -> list[float]:
    df, found = prodfn.simulate.scholz(periods=20, **economy, seed=seed), []
    for years in (5, 10, 20):
        estimate = fitted(df[df.year < df.year.min() + years]).identified_set()
        found += [estimate.contains(df.attrs["truth"]), len(estimate.points)]
    return found


def test_sample(economy: dict[str, Any], seed: int) -> list[bool]:
    df = prodfn.simulate.scholz(**economy, seed=seed)
    truth = df.attrs["truth"]
    res = fitted(df, bounds={name: (value, value) for name, value in truth.items()})
    labor = (truth["log(L)"] + error for error in (0, 0.05, 0.1, 0.2, 0.4))
    return [res.pvalue(truth | {"log(L)": value}) <= 0.05 for value in labor]


def section(samples: int | None, n_jobs: int) -> str:
    samples = samples or 50

    def means(work: Callable[..., Any], economy: dict[str, Any]) -> np.ndarray:
        count = max(samples // 5, 1) if work is years_sample else samples
        runs = Parallel(n_jobs)(delayed(work)(economy, seed) for seed in range(count))
        return np.mean(runs, axis=0)

    def sets(work: Callable[..., Any], columns: list[str]) -> str:
        rows = [
            [name, *(f"{size:.0f} ({held:.0%})" for held, size in means(work, each).reshape(-1, 2))]
            for name, each in ECONOMIES.items()
        ]
        return tabulate(rows, ["economy", *columns], "github")

    rates = [
        [name, *(f"{rate:.1%}" for rate in means(test_sample, each))]
        for name, each in TESTED.items()
    ]
    return "\n\n".join(
        [
            "### scholz: corners, years and tests",
            f"The mean number of the grid's 1,331 points in the set estimate, over {samples} "
            "samples of 2,500 firms and 5 years, and how often the set holds the truth. Scholz "
            "(2025) reports 88.4 points, and the truth in all of 50 samples, in an economy whose "
            "coefficients and demand differ from these.",
            sets(corners_sample, ["default", "`extremes=True`", "the paper's corners alone"]),
            "The same for the default, as years are added, on a fifth as many samples.",
            sets(years_sample, ["5 years", "10 years", "20 years"]),
            "How often a 5% test rejects a technology whose labor coefficient is too high by the "
            "amount shown. The first column is one minus the 95% confidence set's coverage.",
            tabulate(rates, ["economy", "0", "0.05", "0.1", "0.2", "0.4"], "github") + "\n",
        ]
    )
