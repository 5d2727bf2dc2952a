"""The proxy estimators on the acf paper's economies, and the classic families' options."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from study import Design

from prodfn import ACF, FE, LP, OLS, OP, BlundellBond, Wooldridge, simulate

BAND = (0.92, 0.98)
WARNED = "fits with a warning"
Simulator = Callable[..., pd.DataFrame]


def right_root(res: Any, df: pd.DataFrame) -> dict[str, float]:
    """The spurious root has labor above 0.85 in all these economies."""
    return {"right root": float(abs(res.params["log(L)"] - 0.6) < 0.2)}


def moving_prices(economy: Simulator, seed: int) -> pd.DataFrame:
    """Productivity grows 4% a year, and the proxy's price swings by 30% in each of 3 regions."""
    df = economy(seed=seed)
    t, df["region"] = df.year - 2001, df.firm % 3
    df["VA"] *= np.exp(0.04 * t)
    for proxy in "MI":
        df[proxy] *= np.exp(0.04 * t - 0.3 * np.sin(2.0 * t + df.region))
    return df


def zero_investment(economy: Simulator, seed: int) -> pd.DataFrame:
    """In 40% of the rows, those of small and unproductive firms, there is no proxy."""
    df = economy(seed=seed)
    size = df.I * df.K
    df.loc[size < size.quantile(0.4), ["I", "M"]] = 0.0
    return df


def paper(design: int, noise: float, technology: str) -> Design:
    """In design 3 the proxy does not quite reveal productivity, even without noise."""
    clean = not noise
    return Design(
        f"design {design}, noise {noise:g}, {technology}",
        partial(simulate.acf2015, design=design, noise=noise),
        ACF(technology),
        500 if clean else 100,
        coverage=BAND if clean and design < 3 else None,
        outcomes=right_root,
        required={"right root": (0.98, 1)} | ({WARNED: (0, 0.1)} if clean else {}),
    )


def both_errors(title: str, economy: Simulator, family: Any, **arguments: str) -> list[Design]:
    """The bootstrap has 50 draws, and 200 samples."""
    drawn = arguments | {"cov": "bootstrap", "reps": 50}
    return [
        Design(title, economy, family, 500, arguments, coverage=BAND),
        Design(f"{title}, bootstrap", economy, family, 200, drawn, coverage=BAND),
    ]


PROXY = {"op": OP, "lp": LP, "acf": ACF, "wooldridge": Wooldridge}
PAPER = [paper(d, noise, "cobb-douglas") for d in (1, 2, 3) for noise in (0, 0.1, 0.2, 0.5)]
PAPER += [paper(design, 0, "translog") for design in (1, 2, 3)]
OPTIONS = []
for name, family in PROXY.items():
    own = getattr(simulate, name)
    shifts = {"motion": "C(year)", "first_stage": "C(region):C(year)"}
    title, priced = f"first_stage, {name}", partial(moving_prices, own)
    if name == "op":  # investment is curved in productivity, so a constant a cell is not enough
        OPTIONS.append(Design(f"{title}, constants alone", priced, name, 500, shifts))
        shifts = shifts | {"first_stage": "C(region):C(year) + C(region):C(year):log(I)"}
    OPTIONS += both_errors(title, priced, name, **shifts)
    OPTIONS += both_errors(f"rows with no proxy, {name}", partial(zero_investment, own), name)
    if name in ("lp", "acf"):
        OPTIONS += both_errors(f"exit, {name}", partial(own, exit=True), family(exit=True))
for name, family in ({"ols": OLS, "fe": FE} | PROXY).items():
    restricted = family(returns_to_scale=1.0)
    OPTIONS += both_errors(f"returns_to_scale, {name}", getattr(simulate, name), restricted)
OPTIONS += both_errors("root, acf", simulate.acf2015, ACF(root={"log(L)": 0.6}))
IDENTITY = BlundellBond(first_weights="identity")
OPTIONS += both_errors("first_weights", simulate.blundell_bond, IDENTITY, controls="C(year)")
LISTS = {"acf on its paper's economies": PAPER, "Options of the classic families": OPTIONS}
