"""Dynamic panel GMM, on 8,000 firms and 6 years unless the title says otherwise."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd
from design import BAND, WARNED, Design

from prodfn import BlundellBond, simulate

TESTS = {
    "overidentification": "Hansen's test",
    "level_moments": "test of the level moments",
    "common_factor": "common-factor test",
    "ar2": "AR(2) test",
    "ar3": "AR(3) test",
}


def rejections(res: Any, df: pd.DataFrame) -> dict[str, float]:
    found = res.diagnostics
    return {"persistence (truth 0.5)": res.motion.persistence} | {
        f"{label} rejects at 5%": float(found[name].pvalue < 0.05)
        for name, label in TESTS.items()
        if name in found
    }


BOTH = "blundell_bond, as a system and in differences"
NOISY = partial(simulate.blundell_bond, periods=8, noise=0.15)

DESIGNS = [
    Design(
        "blundell_bond",
        simulate.blundell_bond,
        "blundell_bond",
        200,
        row=BOTH,
        coverage=BAND,
        outcomes=rejections,
    ),
    Design(
        "blundell_bond in differences",
        simulate.blundell_bond,
        BlundellBond(system=False),
        samples=200,
        row=BOTH,
        coverage=BAND,
        outcomes=rejections,
    ),
    Design(
        "blundell_bond on 500 firms, where its instruments are weak",
        partial(simulate.blundell_bond, 500),
        "blundell_bond",
        samples=200,
        outcomes=rejections,
        required={WARNED: (0.95, 1)},
    ),
    Design(
        "blundell_bond on 8 years with measurement error, from lag 2",
        NOISY,
        "blundell_bond",
        samples=50,
        row="blundell_bond with measurement error, from lag 2 and from lag 3",
        outcomes=rejections,
        required={"AR(2) test rejects at 5%": (0.95, 1)},
    ),
    Design(
        "blundell_bond on 8 years with measurement error, from lag 3",
        NOISY,
        BlundellBond(lags=(3, None)),
        samples=50,
        row="blundell_bond with measurement error, from lag 2 and from lag 3",
        outcomes=rejections,
    ),
]
