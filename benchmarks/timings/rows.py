"""acf with clustered errors on millions of rows, beside the first release."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from baseline import beside_release
from timing import Timing, peak_bytes

import prodfn


def measure() -> Iterator[Timing]:
    for millions, repeats in ((3, 3), (10, 1)):
        df = prodfn.simulate.acf(100_000 * millions, 10)
        title = f"acf with clustered errors, {millions} million rows"
        numbers = "[*found.params, *(1000 * found.bse)]"
        yield beside_release(title, df, "ACF()", 2, numbers=numbers, repeats=repeats)
    fit = partial(prodfn.fit, df.attrs["formula"], df, "acf", **df.attrs["arguments"])
    yield Timing("... memory beyond the table", peak_bytes(fit) / 1e9, most_seconds=1, unit="GB")
