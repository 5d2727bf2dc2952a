"""What ten times the rows, or the levels of a control, costs each family."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from timing import Timing, peak_bytes, seconds

import prodfn
from prodfn._families import FAMILIES

FIRMS = dict.fromkeys(FAMILIES, 4000) | {"ccl": 1000, "scholz": 1000, "chen_liao": 1500}


def growth(
    title: str, small: Callable[[], object], large: Callable[[], object]
) -> Iterator[Timing]:
    seconds(small, 1)
    for what, cost in (("time", seconds), ("memory", peak_bytes)):
        yield Timing(f"{title}: {what}", cost(large) / cost(small), most_seconds=12, unit="times")


def measure() -> Iterator[Timing]:
    for name, firms in FIRMS.items():
        frames = [getattr(prodfn.simulate, name)(size) for size in (firms, 10 * firms)]
        fits = [
            partial(prodfn.fit, df.attrs["formula"], df, name, **df.attrs["arguments"])
            for df in frames
        ]
        yield from growth(f"{name}, {len(frames[0]):,} to {len(frames[1]):,} rows", *fits)
    df = prodfn.simulate.acf(20_000)
    df["few"], df["many"] = df.firm % 500, df.firm % 5000
    fit = partial(prodfn.fit, df.attrs["formula"], df, "acf", **df.attrs["arguments"])
    fits = [partial(fit, controls=f"C({name}) + C(year)") for name in ("few", "many")]
    yield from growth("acf, 500 to 5,000 levels of a control", *fits)
