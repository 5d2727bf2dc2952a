"""What the classic families give on the 14 Chilean industries that have 60 plants or more."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pages import ROOT
from tabulate import tabulate

import prodfn

PANEL = ROOT.parent / "shared" / "data" / "chile_enia.csv"
VALUE_ADDED = "log(RVA) ~ log(L) | log(K) | log(RM)"
CALLS = {
    "op": ("log(RVA) ~ log(L) | log(K) | log(INV)", "op", {}),
    "lp": (VALUE_ADDED, "lp", {}),
    "wooldridge": (VALUE_ADDED, "wooldridge", {}),
    "acf": (VALUE_ADDED, "acf", {}),
    "acf, translog": (VALUE_ADDED, prodfn.ACF("translog"), {}),
    "gnr": ("log(RGO) | log(GO) ~ log(RI) | log(L) + log(K) | log(WI)", "gnr", {}),
    "blundell_bond": ("log(RVA) ~ log(L) | log(K)", "blundell_bond", {"controls": "C(year)"}),
}


def is_plausible(res: Any) -> bool:
    mean = res.elasticities().mean()
    return bool(mean.between(0, 1).all() and 0.6 < mean.sum() < 1.4 and np.isfinite(res.bse).all())


def row(label: str, fits: Any) -> dict[str, Any]:
    verdicts = [(is_plausible(res), not res.doubts) for res in fits.values()]
    medians = fits.params.median()
    return {
        "": label,
        "median L, K": f"{medians['log(L)']:.2f}, {medians['log(K)']:.2f}",
        "plausible, quiet": verdicts.count((True, True)),
        "warned": sum(not quiet for _, quiet in verdicts),
        "implausible, quiet": verdicts.count((False, True)),
    }


def section(samples: int | None, n_jobs: int) -> str:
    title = "### Real industries\n\n"
    if not PANEL.exists():
        return f"{title}Skipped, since {PANEL.name} is not available.\n"
    plants = pd.read_csv(PANEL)
    plants = plants[plants.groupby("ciiu_3d").id.transform("nunique") >= 60]
    keys, rows = {"entity": "id", "time": "year", "by": "ciiu_3d"}, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prodfn.EstimationWarning)
        for label, (formula, family, arguments) in CALLS.items():
            rows.append(
                row(label, fits := prodfn.fit(formula, plants, family, **keys, **arguments))
            )
            if label == "acf":
                others = fits.alternatives()
                shown = [
                    name for name in others if name not in CALLS and len(others[name]) == len(fits)
                ]
                rows += [row(f"acf, {name}", others[name]) for name in shown]
                usable = {
                    group
                    for each in (fits, *others.values())
                    for group, res in each.items()
                    if is_plausible(res) and not res.doubts
                }
    return (
        f"{title}The 14 industries of Chile's manufacturing census (INE's ENIA, 1992-96) that have "
        "60 plants or more. A fit is plausible if it has standard errors and its mean elasticities "
        "lie in [0, 1] with a sum from 0.6 to 1.4, which does not make it true. gnr's are of gross "
        f"output, and the others' of value added.\n\n{tabulate(rows, 'keys', 'github')}\n\n"
        f"acf or one of its alternatives is plausible and quiet in {len(usable)}.\n"
    )
