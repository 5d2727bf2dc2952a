"""What the single-product families give on the 14 Chilean industries with 60 plants or more."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pages import DATA

import prodfn

TABLE = "industries"
HEADER = ["Family", "Median L, K", "Plausible and quiet", "Warned", "Implausible and quiet"]
VALUE_ADDED = "log(RVA) ~ log(L) | log(K) | log(RM)"
SPENDING = "log(GO) ~ log(L) | log(K) | log(WL) + log(WI)"
CALLS: dict[str, tuple[str, Any, dict[str, str]]] = {
    "ols": ("log(RVA) ~ log(L) | log(K)", "ols", {}),
    "fe": ("log(RVA) ~ log(L) | log(K)", "fe", {}),
    "op": ("log(RVA) ~ log(L) | log(K) | log(INV)", "op", {}),
    "lp": (VALUE_ADDED, "lp", {}),
    "wooldridge": (VALUE_ADDED, "wooldridge", {}),
    "acf": (VALUE_ADDED, "acf", {}),
    "acf, translog": (VALUE_ADDED, prodfn.ACF("translog"), {}),
    "blundell_bond": ("log(RVA) ~ log(L) | log(K)", "blundell_bond", {"controls": "C(year)"}),
    "huang_hu": (f"{VALUE_ADDED} + log(RN)", "huang_hu", {}),
    "gnr": ("log(RGO) | log(GO) ~ log(RI) | log(L) + log(K) | log(WI)", "gnr", {}),
    "glz": (SPENDING, "glz", {}),
    "cost_share": (
        "log(RGO) | log(GO) ~ log(L) + log(RI) | log(K) | log(WL) + log(WI)",
        "cost_share",
        {},
    ),
}
NEIGHBORS = ("labor set a period ahead", "constant returns")


def is_plausible(res: Any) -> bool:
    mean = res.elasticities().mean()
    return bool(mean.between(0, 1).all() and 0.6 < mean.sum() < 1.4 and np.isfinite(res.bse).all())


def _rows(label: str, fits: Any, industries: list[int]) -> list[dict[str, Any]]:
    """An industry whose fit failed counts as warned."""
    rows = []
    for code in industries:
        found = {"warned": 1.0, "plausible": 0.0}
        if code in fits:
            res = fits[code]
            found = {"warned": float(bool(res.doubts)), "plausible": float(is_plausible(res))}
            found |= res.elasticities().mean().to_dict()
        labels = {"table": TABLE, "row": label, "design": f"{label}, industry {code}"}
        rows += [labels | {"quantity": name, "mean": value} for name, value in found.items()]
    return rows


def measure() -> pd.DataFrame:
    if not (path := DATA / "chile_enia.csv").exists():
        return pd.DataFrame()
    plants = pd.read_csv(path)
    plants = plants[plants.groupby("ciiu_3d").id.transform("nunique") >= 60]
    keys, rows = {"entity": "id", "time": "year", "by": "ciiu_3d"}, []
    industries = sorted(plants.ciiu_3d.unique())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prodfn.EstimationWarning)
        for label, (formula, family, arguments) in CALLS.items():
            fits = prodfn.fit(formula, plants, family, **keys, **arguments)
            rows += _rows(label, fits, industries)
            if label == "acf":
                others = fits.alternatives()
                for name in NEIGHBORS:
                    rows += _rows(f"acf, {name}", others[name], industries)
    return pd.DataFrame(rows)


def line(label: str, rows: pd.DataFrame) -> list[str]:
    each = rows.pivot(index="design", columns="quantity", values="mean")
    quiet, plausible = each.warned == 0, each.plausible == 1
    counts = quiet & plausible, ~quiet, quiet & ~plausible
    medians = f"{each['log(L)'].median():.2f}, {each['log(K)'].median():.2f}"
    return [label, medians, *(str(count.sum()) for count in counts)]
