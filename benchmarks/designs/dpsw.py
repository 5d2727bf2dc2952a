"""dpsw, on two joint products."""

from __future__ import annotations

from functools import partial

from study import Design

from prodfn import DPSW, simulate

BAND = (0.92, 0.98)
DESIGNS = [
    Design("dpsw", partial(simulate.dpsw, 2000, 6), DPSW(), coverage=BAND),
    Design(
        "dpsw without a shock",
        partial(simulate.dpsw, 2000, 6, noise=0),
        DPSW(shock=False),
        coverage=BAND,
    ),
]
