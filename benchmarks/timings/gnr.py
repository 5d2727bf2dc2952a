"""gnr's bootstrap on the Colombian panel, beside the first release and on two workers."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd
from baseline import beside_release
from pages import DATA
from timing import Timing, seconds

import prodfn


def measure() -> Iterator[Timing]:
    colombia = pd.read_csv(DATA / "colombian.csv")
    formula = "RGO ~ RI | L + K | I(share + RGO)"
    arguments = {"entity": "id", "time": "year", "cov": "bootstrap"}
    colombia.attrs = {"formula": formula, "arguments": arguments}
    draws = partial(beside_release, df=colombia, family="GNR()", numbers="found.draws")
    yield draws("gnr, 200 draws, Colombia", target=4)
    for place in ("controls", "motion"):
        yield draws(f"... year effects in {place}", target=3, **{place: "C(year)"})

    gnr = partial(prodfn.fit, formula, colombia, "gnr", **arguments)
    seconds(partial(gnr, n_jobs=2), 1)  # starts the workers
    one, two = (seconds(partial(gnr, reps=1000, n_jobs=n), 1) for n in (1, 2))
    yield Timing("gnr, 1,000 draws, two workers", two, "one worker", one, least_ratio=1.7)
