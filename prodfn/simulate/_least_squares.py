"""Economies in which firms know none of their productivity, or only a fixed part."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ._proxy import PRODUCTIVITY_SD, WAGE_PERSISTENCE, LaborAndCapital
from ._shared import autoregression, generator, panel


def _least_squares(firms: int, periods: int, technology: str, seed: int, sd: float) -> pd.DataFrame:
    """Firms know a fixed productivity with standard deviation `sd`, and nothing more."""
    rng = generator(firms, periods, seed)
    form = LaborAndCapital.named(technology)
    shape = periods, firms
    known = sd * rng.standard_normal(firms)
    k = 1 + known + autoregression(rng, shape, 0.8, 0.6)
    wage = autoregression(rng, shape, WAGE_PERSISTENCE, 0.3)
    n = form.labor(k, known, wage)
    omega = known + autoregression(rng, shape, 0.5, 0.2)
    variables = {"Y": form.output(n, k) + omega, "L": n, "K": k, "EL": n + wage}
    levels = {name: np.exp(x) for name, x in variables.items()}
    return panel(levels | {"omega": omega}, form.truth(n, k), "log(Y) ~ log(L) + log(K)")


def ols(
    firms: int = 1000, periods: int = 10, *, technology: str = "cobb-douglas", seed: int = 0
) -> pd.DataFrame:
    """Firms choose inputs without seeing their productivity."""
    return _least_squares(firms, periods, technology, seed, 0.0)


def fe(
    firms: int = 1000, periods: int = 10, *, technology: str = "cobb-douglas", seed: int = 0
) -> pd.DataFrame:
    """Firms see only a part of their productivity that never changes."""
    return _least_squares(firms, periods, technology, seed, PRODUCTIVITY_SD)
