"""The classic estimators beside StatsPAI, at census scale, and from a cold start."""

from __future__ import annotations

import compileall
import subprocess
import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from pages import DATA, ROOT
from timing import Timing, seconds

import prodfn

PEERS = {"op": "olley_pakes", "lp": "levinsohn_petrin", "acf": "ackerberg_caves_frazer"}
FIRST_SUMMARY = """
import numpy as np, pandas as pd, prodfn
df = prodfn.simulate.acf(300, 8)
str(prodfn.fit(df.attrs["formula"], df, "acf", **df.attrs["arguments"]).summary())
"""


def beside_statspai(
    title: str, df: pd.DataFrame, name: str, free: list[str], proxy: str, reps: int, target: float
) -> Timing:
    import statspai

    family = getattr(prodfn, name.upper())(degree=2)
    draws = {"cov": "bootstrap", "reps": reps} if reps else {}
    formula, keys = f"Y ~ {' + '.join(free)} | sX | {proxy}", {"entity": "idvar", "time": "timevar"}
    ours = partial(prodfn.fit, formula, df, family, **keys, **draws)
    roles = ("Y", free, "sX", proxy, "idvar", "timevar")
    options = {"drop_zero_proxy": False} if name == "op" else {}  # the column is in logs
    peer = partial(getattr(statspai, PEERS[name]), df, *roles, 2, 3, seed=0, **options)
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        params = ours().params
        theirs = seconds(lambda: found.append(peer(boot_reps=reps)), 1)
    np.testing.assert_allclose([found[0].coef[term] for term in params.index], params, atol=1e-5)
    return Timing(
        title, seconds(ours, 5), f"StatsPAI {statspai.__version__}", theirs, least_ratio=target
    )


def fresh_process(code: str) -> float:
    return seconds(partial(subprocess.run, [sys.executable, "-c", code], check=True), 9)


def measure() -> Iterator[Timing]:
    chile, labor = pd.read_csv(DATA / "chilean.csv"), ["fX1", "fX2"]
    yield beside_statspai("acf with its global search, Chile", chile, "acf", labor, "pX", 0, 20)
    df = prodfn.simulate.acf(10_000, 10)
    logs = np.log(df[["VA", "L", "K", "M"]]).set_axis(["Y", "fX1", "sX", "pX"], axis=1)
    large = logs.assign(idvar=df.firm, timevar=df.year)
    yield beside_statspai("acf, 100,000 rows", large, "acf", ["fX1"], "pX", 0, 30)
    for name, proxy, target in (("op", "inv", 100), ("lp", "pX", 100), ("acf", "pX", 60)):
        yield beside_statspai(f"{name}, 200 draws, Chile", chile, name, labor, proxy, 200, target)

    compileall.compile_dir(ROOT / "prodfn", quiet=1)  # as installing does
    imports = fresh_process("import pandas, formulaic, scipy.optimize")
    title, baseline = (
        "a fresh process to its first acf summary",
        "importing pandas, formulaic and scipy.optimize",
    )
    yield Timing(title, fresh_process(FIRST_SUMMARY), baseline, imports, least_ratio=1 / 1.5)
