"""chen_liao with standard errors on a census, beside the first release."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from baseline import NAME, released_seconds
from timing import Timing, peak_bytes, seconds

import prodfn


def measure() -> Iterator[Timing]:
    prodfn.allocate([[1, 2]], [[1, 1]], [[0.5, 0.5]] * 2, substitution=0.5)  # loads the kernel
    for firms, products, technology, pooled, most in (
        (2000, 20, "cobb-douglas", True, 2),
        (2000, 20, "cobb-douglas", False, float("inf")),
        (2000, 25, "ces", True, 30),
        (9000, 100, "cobb-douglas", True, 20),
    ):
        df = prodfn.simulate.census(firms, products=products, technology=technology)
        family = prodfn.ChenLiao(technology, pool_sets=pooled)
        fit = partial(prodfn.fit, df.attrs["formula"], df, family, **df.attrs["arguments"])
        # The first release is far too slow with the CES, and refuses 100 products.
        compared = products == 20
        peer = released_seconds(df, f"ChenLiao(pool_sets={pooled})") if compared else float("nan")
        note = (f"{NAME} †" if pooled else f"{NAME} †, without rare sets") * compared
        sets = "pool_sets" if pooled else "default"
        work = f"chen_liao on a census, {technology}, {sets}, {products} products, {len(df):,} rows"
        yield Timing(work, seconds(fit, 3 if products < 100 else 1), note, peer, most)
    yield Timing("... memory beyond the table", peak_bytes(fit) / 1e9, most_seconds=2, unit="GB")
