"""Save each case that has no file yet, with a few rows and what it gives for them.

The files stand for what users have saved. Never write one again: a release that cannot read them
breaks its promise.
"""

import warnings
from pathlib import Path

import prodfn
from prodfn._families import FAMILIES
from prodfn._storage.files import VERSION

# A name, then the simulator with its options, and the family with the arguments of fit.
CASES = {
    name: (name, {}, name, {})
    for name in FAMILIES
    if not any(Path(__file__).parent.glob(f"v*-{name}.json"))
} | {
    "acf-options": (
        "acf",
        {"exit": True},
        prodfn.ACF(exit=True, returns_to_scale=1.0, root={"log(L)": 0.6}),
        {"motion": "C(year)", "first_stage": "side"},
    ),
    "lp-shifters": ("lp", {}, "lp", {"first_stage": "C(side):C(year)", "by": "side"}),
    "blundell_bond-identity": (
        "blundell_bond",
        {},
        prodfn.BlundellBond(first_weights="identity"),
        {"controls": "C(year)"},
    ),
    "chen_liao-census": (
        "census",
        {"products": 25, "quality": 0.2},
        prodfn.ChenLiao(demand="instruments", motion_degree=2, cross_lags=False),
        {},
    ),
    "chen_liao-nest": (
        "census",
        {"products": 3, "technology": "nested"},
        prodfn.ChenLiao(pool_sets=True, markups="markup", nest=("log(M)", "log(E)")),
        {"controls": "C(year)"},
    ),
    "ccl-nested": (
        "ccl",
        {"nesting": 0.15, "unlisted": 0.3},
        prodfn.CCL(demand="nested", total_revenue="TR", substitution=2.0),
        {},
    ),
    "ccl-quality": ("ccl", {}, prodfn.CCL(markups=1.25, quality="xi"), {}),
    "chen_liao-listed": (
        "census",
        {"products": 2},
        prodfn.ChenLiao(total_revenue="turnover"),
        {},
    ),
    "glz-controls": (
        "glz",
        {"noise": 0.3},
        prodfn.GLZ(motion_degree=2),
        {"controls": "C(year) + side"},
    ),
    "glz-lagged": ("glz", {"wage_error": 0.1}, prodfn.GLZ(measurement_error=True), {}),
    "glz-common": ("glz", {}, prodfn.GLZ(loss="huber", common="substitution"), {"by": "side"}),
    "huang_hu-translog": (
        "huang_hu",
        {"technology": "translog"},
        prodfn.HuangHu(technology="translog", passing_shock=True),
        {"controls": "C(year)"},
    ),
    "scholz-markups": (
        "scholz",
        {"products": 3, "mixed": True},
        prodfn.Scholz(step=0.25, markup_ratio=1.5),
        {},
    ),
    "lp-windows": ("lp", {}, "lp", {"window": 3, "weights": "I(1 + side)"}),
    "proxy_iv-two-lags": ("proxy_iv", {"order": 2}, prodfn.ProxyIV(order=2), {"controls": "side"}),
    "acf-failed-check": ("proxy_iv", {}, "acf", {}),
    "lp-motion": ("lp", {}, "lp", {"motion": "C(year) + side"}),
    "gnr-root": ("gnr", {}, prodfn.GNR(root={"log(L)": 0.25}), {}),
}
FORMULAS = {"scholz-markups": "log(Q) | log(R) ~ log(L) + log(M) | log(K)"}  # if not the economy's

if __name__ == "__main__":
    warnings.simplefilter("ignore", prodfn.EstimationWarning)
    for case, (name, economy, family, arguments) in CASES.items():
        path = Path(__file__).with_name(f"v{VERSION}-{case}.json")
        if path.exists():
            continue
        df = getattr(prodfn.simulate, name)(500, 5, **economy)
        df["side"] = df.firm % 2
        if getattr(family, "total_revenue", None) == "turnover":
            df["turnover"] = df.groupby(["firm", "year"]).R.transform("sum") * (1 + df.side / 9)
        formula = FORMULAS.get(case, df.attrs["formula"])
        res = prodfn.fit(formula, df, family, **df.attrs["arguments"], **arguments)
        res.save(path)
        path.with_suffix(".txt").write_text(prodfn.table(res, digits=8) + "\n", encoding="utf-8")
        if name != "scholz":
            rows = df[df.firm <= 3]
            rows = rows.assign(found=res.productivity(rows), ahead=res.forecast(1, rows))
            rows.to_csv(path.with_suffix(".csv"), index=False)
    if not (path := Path(__file__).with_name(f"v{VERSION}-regression.json")).exists():
        df = prodfn.simulate.lp(500, 5)
        df["since"] = (df.year - 2003).where(df.firm % 2 == 1, -1)
        df["cell"] = df.firm % 9 * 10_000 + df.year
        res = prodfn.fit(df.attrs["formula"], df, "lp", **df.attrs["arguments"])
        reg = res.regress("productivity ~ C(since, base=-1) | firm + year", cluster="cell")
        reg.save(path)
        path.with_suffix(".txt").write_text(prodfn.table(reg, digits=8) + "\n", encoding="utf-8")
