"""What the single-product families give on the 14 Chilean industries with 60 plants or more.

Every family that takes year effects has them. huang_hu has its paper's variables, with the wage
bill as labor. It is also fitted to all 14 together, and to a Chilean panel from its paper's years.
"""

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
TWO_PROXIES = "log(RVA) ~ log(WL) | log(K) | log(RM) + log(RN)"
CONTROLS = {"controls": "C(year)"}
MOTION = {"motion": "C(year)"}
CALLS: dict[str, tuple[str, Any, dict[str, str]]] = {
    "ols": ("log(RVA) ~ log(L) | log(K)", "ols", CONTROLS),
    "fe": ("log(RVA) ~ log(L) | log(K)", "fe", CONTROLS),
    "op": ("log(RVA) ~ log(L) | log(K) | log(INV)", "op", MOTION),
    "lp": (VALUE_ADDED, "lp", MOTION),
    "wooldridge": (VALUE_ADDED, "wooldridge", MOTION),
    "proxy_iv": (VALUE_ADDED, "proxy_iv", MOTION),
    "acf": (VALUE_ADDED, "acf", MOTION),
    "acf, translog": (VALUE_ADDED, prodfn.ACF("translog"), MOTION),
    "blundell_bond": ("log(RVA) ~ log(L) | log(K)", "blundell_bond", CONTROLS),
    "huang_hu": (TWO_PROXIES, "huang_hu", CONTROLS),
    "gnr": ("log(RGO) | log(GO) ~ log(RI) | log(L) + log(K) | log(WI)", "gnr", MOTION),
    "glz": (SPENDING, "glz", CONTROLS),
    "cost_share": (
        "log(RGO) | log(GO) ~ log(L) + log(RI) | log(K) | log(WL) + log(WI)",
        "cost_share",
        {},
    ),
}
# Elasticities are reported under these names, and summed where they share one.
REPORTED_AS = {"log(WL)": "log(L)", "ls": "log(L)", "lu": "log(L)", "k": "log(K)"}
NEIGHBORS = ("labor set a period ahead", "constant returns")


def is_plausible(res: Any) -> bool:
    mean = res.elasticities().mean()
    return bool(mean.between(0, 1).all() and 0.6 < mean.sum() < 1.4 and np.isfinite(res.bse).all())


def _rows(label: str, fits: Any, industries: list[Any]) -> list[dict[str, Any]]:
    """An industry whose fit failed counts as warned."""
    rows = []
    for code in industries:
        found = {"warned": 1.0, "plausible": 0.0}
        if code in fits:
            res = fits[code]
            found = {"warned": float(bool(res.doubts)), "plausible": float(is_plausible(res))}
            mean = res.elasticities().mean().rename(REPORTED_AS)
            found |= mean.groupby(level=0, sort=False).sum().to_dict()
        labels = {"table": TABLE, "row": label, "design": f"{label}, industry {code}"}
        rows += [labels | {"quantity": name, "mean": value} for name, value in found.items()]
    return rows


def _larger_panels(plants: pd.DataFrame) -> list[dict[str, Any]]:
    """huang_hu's rows for the industries pooled, and for 1981-83. Each is one fit."""
    keys = {"entity": "id", "time": "year"}
    pooled = prodfn.fit(TWO_PROXIES, plants, "huang_hu", **keys, controls="C(ciiu_3d):C(year)")
    rows = _rows("huang_hu, the 14 pooled", {"all": pooled}, ["all"])
    if (path := DATA / "chile_1981.csv").exists():
        formula = "y ~ ls + lu | k | m + e"
        earlier = prodfn.fit(formula, pd.read_csv(path), "huang_hu", **keys, **CONTROLS)
        rows += _rows("huang_hu, 906 plants in 1981-83", {"all": earlier}, ["all"])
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
            if label == "huang_hu":
                rows += _larger_panels(plants)
    return pd.DataFrame(rows)


def line(label: str, rows: pd.DataFrame) -> list[str]:
    each = rows.pivot(index="design", columns="quantity", values="mean")
    quiet, plausible = each.warned == 0, each.plausible == 1
    counts = quiet & plausible, ~quiet, quiet & ~plausible
    medians = f"{each['log(L)'].median():.2f}, {each['log(K)'].median():.2f}"
    return [label, medians, *(str(count.sum()) for count in counts)]
