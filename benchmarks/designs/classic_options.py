"""The proxy estimators on the acf paper's economies, and the classic families' options."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from design import BAND, PAPERS, WARNED, Design

from prodfn import ACF, FE, LP, OLS, OP, BlundellBond, Wooldridge, simulate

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
        f"acf on its paper's design {design}, {technology}, noise {noise:g}",
        partial(simulate.acf2015, design=design, noise=noise),
        ACF(technology),
        (500 if technology == "cobb-douglas" else 200) if clean else 100,
        coverage=BAND if clean and design < 3 else None,
        outcomes=right_root,
        table=PAPERS,
        row=f"acf on its paper's design {design}"
        if clean
        else f"... all three, with noise {noise:g} in the proxy",
        required={"right root": (0.98, 1)} | ({WARNED: (0, 0.1)} if clean else {}),
    )


def both_errors(title: str, economy: Simulator, family: Any, **arguments: str) -> list[Design]:
    """The bootstrap has 50 draws. The page has a row for each option, which starts the title."""
    design = partial(Design, coverage=BAND, row=ROWS[title.split(",")[0]])
    drawn = arguments | {"cov": "bootstrap", "reps": 50}
    return [
        design(title, economy, family, 300, arguments),
        design(
            f"{title}, bootstrap", economy, family, 20 if title == "first_weights" else 100, drawn
        ),
    ]


ROWS = {
    "first_stage": "op, lp, acf and wooldridge with `first_stage`",
    "rows with no proxy": "The same four, where 40% of rows have no proxy",
    "exit": "lp and acf with exit",
    "returns_to_scale": "Six families with `returns_to_scale`",
    "root": "acf with `root`, and blundell_bond with `first_weights`",
}
ROWS["first_weights"] = ROWS["root"]
PROXY = {"op": OP, "lp": LP, "acf": ACF, "wooldridge": Wooldridge}
PAPER = [paper(d, 0, technology) for d in (1, 2, 3) for technology in ("cobb-douglas", "translog")]
PAPER += [paper(d, noise, "cobb-douglas") for noise in (0.1, 0.2, 0.5) for d in (1, 2, 3)]
OPTIONS = []
for name, family in PROXY.items():
    own = getattr(simulate, name)
    shifts = {"motion": "C(year)", "first_stage": "C(region):C(year)"}
    title, priced = f"first_stage, {name}", partial(moving_prices, own)
    if name == "op":  # investment is curved in productivity, so a constant a cell is not enough
        OPTIONS.append(
            Design(
                "op with constants alone in `first_stage`, where slopes differ too",
                priced,
                name,
                100,
                shifts,
            )
        )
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
DESIGNS = PAPER + OPTIONS
