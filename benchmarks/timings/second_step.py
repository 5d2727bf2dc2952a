"""regress, decompose and dispersion, on a shuffled register with text ids."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from baseline import beside_release
from timing import Timing

import prodfn

_FIRMS_AN_INDUSTRY = 333
_WORK = 'res.regress("productivity ~ export | firm + industry:year")'
_BY_CELL = {
    "decompose": 'prodfn.decompose(res, "VA", method="melitz-polanec")',
    "dispersion": "prodfn.dispersion(res)",
}


def register(industries: int) -> pd.DataFrame:
    df = prodfn.simulate.acf(industries * _FIRMS_AN_INDUSTRY, 10)
    df["industry"] = df.firm % industries
    df["export"] = np.random.default_rng(0).integers(2, size=len(df))
    df["firm"] = "F" + df.firm.astype(str).str.zfill(8)
    return df.sample(frac=1, random_state=0)


def measure(industries: int = 300) -> Iterator[Timing]:
    df = register(industries)
    how = {"work": _WORK, "numbers": "[found.params, found.bse]", "commit": "0ffc5f4"}
    title = f"the first regress after acf on {len(df):,} rows"
    yield beside_release(title, df, "ACF()", 4, **how)
    yield beside_release(
        f"{title} by {industries} industries", df, "ACF()", 4, **how, by="industry"
    )
    for name, work in _BY_CELL.items():
        how = {"work": work, "numbers": "found", "commit": "0ffc5f4", "by": "industry"}
        yield beside_release(f"{name} by {industries} industries", df, "ACF()", 10, **how)
