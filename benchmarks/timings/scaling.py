"""What ten times the rows, or the levels of a control, costs each family."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd
from timing import Timing, peak_bytes, seconds

import prodfn
from prodfn._families import FAMILIES

FIRMS = dict.fromkeys(FAMILIES, 4000) | {"ccl": 1000, "scholz": 1000, "chen_liao": 1500}


def growth(small: Callable[[], object], large: Callable[[], object]) -> dict[str, float]:
    seconds(small, 1)
    costs = {"time": seconds, "memory": peak_bytes}
    return {what: cost(large) / cost(small) for what, cost in costs.items()}


def measure() -> Iterator[Timing]:
    found = {}
    for name, firms in FIRMS.items():
        frames = [getattr(prodfn.simulate, name)(size) for size in (firms, 10 * firms)]
        fits = [
            partial(prodfn.fit, df.attrs["formula"], df, name, **df.attrs["arguments"])
            for df in frames
        ]
        found[f"{name}, from {len(frames[0]):,}"] = growth(*fits)
    for what, each in pd.DataFrame(found).iterrows():
        title = f"ten times the rows: {what}, in the family where it grows most ({each.idxmax()})"
        yield Timing(title, each.max(), most_seconds=12, unit="times")
    df = prodfn.simulate.acf(20_000)
    df["few"], df["many"] = df.firm % 500, df.firm % 5000
    fit = partial(prodfn.fit, df.attrs["formula"], df, "acf", **df.attrs["arguments"])
    fits = [partial(fit, controls=f"C({name}) + C(year)") for name in ("few", "many")]
    for what, ratio in growth(*fits).items():
        title = f"acf, 500 to 5,000 levels of a control: {what}"
        yield Timing(title, ratio, most_seconds=12, unit="times")
