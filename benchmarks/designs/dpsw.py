"""dpsw, on two joint products."""

from __future__ import annotations

from functools import partial

from design import BAND, Design

from prodfn import DPSW, simulate

BOTH = "dpsw, with and without a shock"
DESIGNS = [
    Design("dpsw", partial(simulate.dpsw, 2000, 6), DPSW(), 200, coverage=BAND, row=BOTH),
    Design(
        "dpsw without a shock",
        partial(simulate.dpsw, 2000, 6, noise=0),
        DPSW(shock=False),
        200,
        coverage=BAND,
        row=BOTH,
    ),
]
