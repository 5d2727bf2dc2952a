"""Save a fit of each family that has no file yet, with a few rows and what it gives for them.

The files stand for what users have saved. Never write one again: a release that cannot read them
breaks its promise.
"""

import warnings
from pathlib import Path

import prodfn
from prodfn._families import FAMILIES
from prodfn._storage.files import VERSION

CASES = {name: (name, {}, name, {}) for name in FAMILIES} | {
    "op-exit": ("op", {"exit": True}, prodfn.OP(exit=True), {"controls": "C(year)"}),
    "glz-translog": ("glz", {"technology": "translog"}, prodfn.GLZ("translog"), {}),
    "huang_hu-hermite": ("huang_hu", {}, prodfn.HuangHu(order=1), {}),
    "lp-groups": ("lp", {}, "lp", {"by": "side", "cov": "bootstrap", "reps": 3}),
    "scholz": ("scholz", {}, prodfn.Scholz(step=0.25), {}),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", prodfn.EstimationWarning)
    for case, (name, economy, family, arguments) in CASES.items():
        path = Path(__file__).with_name(f"v{VERSION}-{case}.json")
        if path.exists():
            continue
        df = getattr(prodfn.simulate, name)(500, 5, **economy)
        df["side"] = df.firm % 2
        res = prodfn.fit(df.attrs["formula"], df, family, **df.attrs["arguments"], **arguments)
        res.save(path)
        path.with_suffix(".txt").write_text(prodfn.table(res, digits=8) + "\n", encoding="utf-8")
        if name != "scholz":
            rows = df[df.firm <= 3]
            rows = rows.assign(found=res.productivity(rows), ahead=res.forecast(1, rows))
            rows.to_csv(path.with_suffix(".csv"), index=False)
