"""Firms that hire labor, materials and capital freely, and set a markup.

Output is q = b'x + omega, with constant returns. At log input prices w and a demand elasticity eta,

    unit cost   c = b'(w - log b) - omega
    price       p = c + log(eta / (eta - 1))
    demand      q = eta (1 - p) + shock
    spending    W_m X_m = b_m exp(c + q), so each input's share of cost is its elasticity.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._diagnostics.arguments import require_between
from .._shared import autoregression, generator, in_levels, panel

_ELASTICITIES = np.array([0.3, 0.55, 0.15])  # labor, materials, capital
_DEMAND_ELASTICITY = 5.0
_GROWTH = 0.02
_RECORDING_PRECISION = 1500


def cost_share(
    firms: int = 1000, periods: int = 8, *, drift: float = 0.0, seed: int = 0
) -> pd.DataFrame:
    """Firms minimize cost at their own input prices. Spending is recorded with small errors.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    drift
        How much of labor's elasticity passes to capital each period, about their means.
    seed
        Of the random draws. The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        A row for each firm and period, in levels, with true log productivity in `omega`. Its
        `attrs` hold the "truth", the "formula" and the other "arguments" of `prodfn.fit`.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.cost_share(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM) + log(EK)'
    """
    rng = generator(firms, periods, seed)
    require_between("drift", drift, 0, 0.2 / periods)
    shape = (periods, firms)
    time = np.arange(periods)[:, None]
    omega = autoregression(rng, shape, 0.8, 0.2) + _GROWTH * time
    input_prices = np.array([autoregression(rng, shape, 0.7, 0.2) for _ in _ELASTICITIES])
    shift = drift * (time - time.mean())
    b = _ELASTICITIES[:, None, None] + np.array([-shift, np.zeros_like(shift), shift])

    eta = _DEMAND_ELASTICITY
    unit_cost = (b * (input_prices - np.log(b))).sum(axis=0) - omega
    price = unit_cost + np.log(eta / (eta - 1))
    q = eta * (1 - price) + autoregression(rng, shape, 0.9, 0.5)
    spending = np.log(b) + unit_cost + q  # (3, periods, firms)

    # Gamma errors of these shapes leave the recorded shares unbiased.
    gamma_shape = _RECORDING_PRECISION * b
    recorded = spending + np.log(rng.gamma(gamma_shape, 1 / gamma_shape, spending.shape))
    logs = {"Q": q, "R": q + price}
    logs |= zip(("L", "M", "K"), spending - input_prices, strict=True)
    logs |= zip(("EL", "EM", "EK"), recorded, strict=True)
    return panel(
        in_levels(logs) | {"omega": omega},
        dict(zip(("log(L)", "log(M)", "log(K)"), _ELASTICITIES, strict=True)),
        "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM) + log(EK)",
    )
