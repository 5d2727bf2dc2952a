"""The proxy estimators where one assumption fails, at 150 and at 1,000 firms over five years.

Each economy is one of `prodfn.simulate` with a single change. Where that changes productivity,
labor and materials respond as they should, and investment keeps its rule.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from design import BAND, VIOLATIONS, WARNED, Design
from scipy.optimize import newton
from scipy.signal import lfilter

from prodfn import ProxyIV, simulate

Change = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]

YEARS = 5
SIZES = (150, 1000)
PASSED = "passed"
SECOND_LAGS = {"instruments": "lag(log(K), 2) + lag(log(L), 2) + lag(log(M), 2)"}


def autoregression(df: pd.DataFrame, rng: np.random.Generator, rho: float, sd: float) -> Any:
    """A stationary AR(1) for each firm."""
    news = rng.normal(0, sd, (len(df) // YEARS, YEARS))
    news[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], news).ravel()


def error_in(columns: str, rho: float, sd: float) -> Change:
    def change(df: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        error = np.exp(autoregression(df, rng, rho, sd))
        return df.assign(**{name: df[name] * error for name in columns})

    return change


def firm_effects(df: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Productivity a raises labor, materials and output by a / (1 - 0.6), and capital by 2a."""
    effect = autoregression(df, rng, 1.0, 0.2)
    scale = np.exp((effect + 0.4 * 2 * effect) / 0.4)
    return df.assign(VA=df.VA * scale, L=df.L * scale, M=df.M * scale, K=df.K * np.exp(2 * effect))


def labor_augmenting(df: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """CES with substitution 0.5 and returns 0.9, where labor's own efficiency is persistent."""
    efficiency = autoregression(df, rng, 0.9, 0.4)
    k = np.log(df.K) - np.log(df.K).mean()
    wage = np.log(df.EL / df.L)

    def output(n: Any) -> tuple[Any, Any]:
        """Log output, and labor's elasticity."""
        of_labor = 0.6 * np.exp(-n - efficiency)
        total = of_labor + 0.4 * np.exp(-k)
        return df.omega - 0.9 * np.log(total), 0.9 * of_labor / total

    def margin(n: Any) -> Any:
        q, elasticity = output(n)
        return np.asarray(q + np.log(elasticity / 0.54) - n - wage)

    n = newton(margin, np.zeros(len(df)))
    q, elasticity = output(n)
    df = df.assign(VA=np.exp(q + rng.normal(0, 0.1, len(df))), L=np.exp(n), M=np.exp(q))
    df.attrs["truth"] = {"log(L)": elasticity.mean(), "log(K)": 0.9 - elasticity.mean()}
    return df


def year_end_capital(df: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return df.assign(K=df.groupby("firm").K.shift(-1))


def economy(base: Callable[..., pd.DataFrame], change: Change | None, firms: int, seed: int) -> Any:
    df = base(firms, YEARS, seed=seed)
    return change(df, np.random.default_rng([seed, 1])) if change else df


def verdicts(res: Any, df: pd.DataFrame) -> dict[str, float]:
    found = res.checks().verdict
    return {PASSED: float(len(found) > 0 and (found == PASSED).all())}


def designs(
    family: Any, name: str, fault: str, base: Any, change: Change | None = None, **more: Any
) -> list[Design]:
    return [
        Design(
            f"violation: {name}, {fault}, {firms} firms",
            partial(economy, base, change, firms),
            family,
            100,
            outcomes=verdicts,
            table=VIOLATIONS,
            row=f"{name} | {fault}",
            **more,
        )
        for firms in SIZES
    ]


CLEAN = partial(simulate.proxy_iv, noise=0)
TWO_LAGS = partial(CLEAN, order=2)
PASSING_IN_CAPITAL = error_in("K", 0, 0.2)
FAULTS = {
    "passing error in the proxy": error_in("MI", 0, 0.3),
    "lasting error in the proxy": error_in("MI", 0.8, 0.3),
    "passing error in capital": PASSING_IN_CAPITAL,
    "lasting error in capital": error_in("K", 0.8, 0.2),
    "capital at the year's end": year_end_capital,
}

DESIGNS = []
for name in ("acf", "lp", "op", "wooldridge"):
    own = getattr(simulate, name)
    DESIGNS += designs(name, name, "none", own, required={WARNED: (0, 0.1)})
    for fault, change in FAULTS.items():
        DESIGNS += designs(name, name, fault, own, change)
    if name == "acf":
        DESIGNS += designs(name, name, "two lags in productivity", TWO_LAGS)
        DESIGNS += designs(name, name, "firm effects", own, firm_effects)
        DESIGNS += designs(name, name, "labor-augmenting productivity", own, labor_augmenting)

survives = partial(designs, coverage=BAND)
DESIGNS += survives("proxy_iv", "proxy_iv", "none", CLEAN)
DESIGNS += survives("proxy_iv", "proxy_iv", "lasting error in the proxy", simulate.proxy_iv)
DESIGNS += survives(ProxyIV(order=2), "proxy_iv, `order=2`", "two lags in productivity", TWO_LAGS)
DESIGNS += designs(
    "proxy_iv",
    "proxy_iv, second lags",
    "passing error in capital",
    CLEAN,
    PASSING_IN_CAPITAL,
    arguments=SECOND_LAGS,
)
DESIGNS += designs("proxy_iv", "proxy_iv", "passing error in capital", CLEAN, PASSING_IN_CAPITAL)
DESIGNS += designs("proxy_iv", "proxy_iv", "firm effects", CLEAN, firm_effects)
DESIGNS += designs("proxy_iv", "proxy_iv", "exit", partial(simulate.acf, exit=True))
