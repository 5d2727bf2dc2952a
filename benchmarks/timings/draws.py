"""200 bootstrap draws of the models that papers run, beside the first release."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd
from baseline import NAME, released_seconds
from pages import ROOT
from timing import Timing, seconds

import prodfn


def beside_release(title: str, df: pd.DataFrame, family: str, **more: str) -> Timing:
    """`family` is code, such as "LP()"."""
    df = df.copy()
    df.attrs["arguments"] = df.attrs["arguments"] | more | {"cov": "bootstrap"}
    fit = partial(prodfn.fit, df.attrs["formula"], df, eval(family, vars(prodfn)))
    ours = seconds(partial(fit, **df.attrs["arguments"]), 3 if len(df) < 10_000 else 1)
    return Timing(title, ours, NAME, released_seconds(df, family), least_ratio=3)


def measure() -> Iterator[Timing]:
    chile = pd.read_csv(ROOT.parent / "shared" / "data" / "chilean.csv")
    keys = {"entity": "idvar", "time": "timevar"}
    chile.attrs = {"formula": "Y ~ fX1 + fX2 | sX | pX", "arguments": keys}
    for family in ("LP()", "ACF()"):
        for place in ("controls", "motion"):
            title = f"{family[:-2].lower()}, year effects in {place}, Chile"
            yield beside_release(title, chile, family, **{place: "C(timevar)"})
    yield beside_release("op with exit, Chile", chile, "OP(exit=True)")
    title, translog = "acf, translog, year effects, 3,000 rows", 'ACF("translog")'
    yield beside_release(title, prodfn.simulate.acf(300, 10), translog, controls="C(year)")
    title = "acf, year effects, 100,000 rows"
    yield beside_release(title, prodfn.simulate.acf(10_000, 10), "ACF()", controls="C(year)")
