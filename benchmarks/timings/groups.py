"""by= with many small groups, where the cost of starting a fit is all that counts."""

from __future__ import annotations

from collections.abc import Iterator

from baseline import beside_release
from timing import Timing

import prodfn

GROUPS = 200


def measure() -> Iterator[Timing]:
    for family, economy in (("OLS", "lp"), ("OP", "op"), ("LP", "lp")):
        df = getattr(prodfn.simulate, economy)(30 * GROUPS, 6)
        df["group"] = df.firm % GROUPS
        title = f"{family.lower()} by {GROUPS} groups of 30 firms"
        yield beside_release(title, df, f"{family}()", 2, by="group")
