"""200 bootstrap draws of the models that papers run, beside the first release."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from baseline import beside_release
from pages import DATA
from timing import Timing, seconds

import prodfn

drawn = partial(beside_release, target=3, numbers="found.draws", cov="bootstrap")


def measure() -> Iterator[Timing]:
    chile = pd.read_csv(DATA / "chilean.csv")
    formula, keys = "Y ~ fX1 + fX2 | sX | pX", {"entity": "idvar", "time": "timevar"}
    chile.attrs = {"formula": formula, "arguments": keys}
    for family in ("LP()", "ACF()"):
        title = f"{family[:-2].lower()}, 200 draws, Chile, year effects in"
        yield drawn(f"{title} controls", chile, family, controls="C(timevar)")
        # The first release left these out of the first stage.
        yield drawn(f"{title} motion", chile, family, motion="C(timevar)", numbers=None)
    yield drawn("op with exit, 200 draws, Chile", chile, "OP(exit=True)")
    weighted = chile.assign(w=np.random.default_rng(0).lognormal(size=10**5)[chile.idvar % 10**5])
    fit = partial(prodfn.fit, formula, weighted, "lp", **keys, weights="w", cov="bootstrap")
    yield Timing("lp with weights, 200 draws, Chile", seconds(fit))
    translog, years = 'ACF("translog")', {"controls": "C(year)", "repeats": 1}
    yield drawn("acf, translog, 200 draws, Chile, where most fail", chile, translog, repeats=1)
    df = prodfn.simulate.acf(2000, 10, technology="translog")
    yield drawn("acf, translog, 200 draws, year effects, 20,000 rows", df, translog, **years)
    yield drawn(
        "acf, 200 draws, year effects, 100,000 rows",
        prodfn.simulate.acf(10_000, 10),
        "ACF()",
        **years,
    )
