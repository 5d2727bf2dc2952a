"""Firms that hire labor, materials and capital freely, and set a markup."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._diagnostics.arguments import require_between
from ._shared import autoregression, generator, panel

_ELASTICITIES = np.array([0.3, 0.55, 0.15])
_DEMAND = 5.0
_GROWTH = 0.02
_ACCURACY = 1500


def cost_share(
    firms: int = 1000, periods: int = 8, *, drift: float = 0.0, seed: int = 0
) -> pd.DataFrame:
    """Firms minimize cost at their own input prices. Spending is recorded with small errors.

    Parameters
    ----------
    drift
        How much of labor's elasticity passes to capital each period, about their means.
    """
    rng = generator(firms, periods, seed)
    shape = (periods, firms)
    require_between("drift", drift, 0, 0.2 / periods)
    time = np.arange(periods)[:, None]
    omega = autoregression(rng, shape, 0.8, 0.2) + _GROWTH * time
    prices = np.array([autoregression(rng, shape, 0.7, 0.2) for _ in _ELASTICITIES])
    shift = drift * (time - time.mean())
    b = _ELASTICITIES[:, None, None] + np.array([-shift, 0 * shift, shift])
    log_cost = (b * (prices - np.log(b))).sum(axis=0) - omega  # of one unit
    log_price = log_cost + np.log(_DEMAND / (_DEMAND - 1))
    quantity = _DEMAND * (1 - log_price) + autoregression(rng, shape, 0.9, 0.5)
    spending = np.log(b) + log_cost + quantity
    # Gamma errors of these shapes leave the recorded shares unbiased.
    recorded = spending + np.log(rng.gamma(_ACCURACY * b, 1 / (_ACCURACY * b), spending.shape))
    logs = {"Q": quantity, "R": quantity + log_price}
    logs |= dict(
        zip(("L", "M", "K", "EL", "EM", "EK"), (*(spending - prices), *recorded), strict=True)
    )
    return panel(
        {name: np.exp(x) for name, x in logs.items()} | {"omega": omega},
        dict(zip(("log(L)", "log(M)", "log(K)"), _ELASTICITIES, strict=True)),
        "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM) + log(EK)",
    )
