"""Two joint products, each on the equation of Chen and Liao's (2022) footnote 16.

    q_j = b_j'x + gamma_j q_other + omega_j

Together the two equations give a reduced form q = theta x + (terms in omega). Capital is set a year
ahead. With a the inverse markup, labor and materials solve

    max  sum_j Q_j^a - P_L L - P_M M,    so that    P_m X_m = a sum_j theta_jm Q_j^a.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._diagnostics.arguments import require_between
from .._shared import autoregression, generator, panel

_PRODUCTS = ("a", "b")
_ELASTICITIES = np.array([[0.35, 0.45, 0.15], [0.15, 0.6, 0.25]])  # b: labor, materials, capital
_OTHER_OUTPUT = np.array([-0.2, -0.3])  # gamma
_PERSISTENCE = (0.85, 0.55)  # of each product's productivity
_PRICE_PERSISTENCE = (0.25, 0.1)  # of labor and of materials
_INVERSE_MARKUP = 0.7


def dpsw(
    firms: int = 3000, periods: int = 8, *, noise: float = 0.05, seed: int = 0
) -> pd.DataFrame:
    """The two equations set both outputs, and the firm buys labor and materials for profit.

    Input prices differ across firms and persist, and the products' productivities persist to
    different degrees.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    noise
        The standard deviation of an error in recorded quantities.
    seed
        Of the random draws. The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        A row for each firm, period and product, in levels, with true log productivity in `omega`.
        Its `attrs` hold the "truth", the "formula" and the other "arguments" of `prodfn.fit`.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.dpsw(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(Q) ~ log(L) + log(M) | log(K) | log(M)'
    """
    require_between("noise", noise, 0)
    rng = generator(firms, periods, seed)
    shape = (periods + 1, firms)  # with the year before the first, in which its capital is set
    omega = np.stack([autoregression(rng, shape, rho, 0.3) for rho in _PERSISTENCE], axis=-1)
    k = 0.4 * omega[:-1].mean(axis=-1) + autoregression(rng, shape, 0.95, 0.8)[1:]
    paths = [autoregression(rng, shape, rho, 0.4)[1:] for rho in _PRICE_PERSISTENCE]
    prices = np.stack(paths, axis=-1)
    omega = omega[1:]

    x, q = _optimum(omega, k, prices)
    error = noise * rng.standard_normal(q.shape)
    variables = {
        "Q": np.exp(q + error),
        "R": np.exp(_INVERSE_MARKUP * q),
        "L": np.exp(x[..., 0]),
        "M": np.exp(x[..., 1]),
        "K": np.exp(k),
        "omega": omega,
    }
    formula = "log(Q) ~ log(L) + log(M) | log(K) | log(M)"
    return panel(variables, _truth(), formula, products=_PRODUCTS)


def _optimum(omega: Array, k: Array, prices: Array) -> tuple[Array, Array]:
    """Log labor and materials, and the two log outputs, both (periods, firms, 2)."""
    gamma = np.diag(_OTHER_OUTPUT)[:, ::-1]  # off the diagonal
    reduced_form = np.linalg.inv(np.eye(2) - gamma)
    theta = reduced_form @ _ELASTICITIES
    theta_flexible = theta[:, :2]
    predetermined = omega @ reduced_form.T + k[..., None] * theta[:, 2]
    x = np.zeros_like(prices)
    for _ in range(120):  # the first-order conditions are a contraction
        q = predetermined + x @ theta_flexible.T
        revenue = np.exp(_INVERSE_MARKUP * q)
        x = np.log((_INVERSE_MARKUP * revenue) @ theta_flexible) - prices
    return x, q


def _truth() -> dict[str, float]:
    truth = {}
    for product, b, gamma in zip(_PRODUCTS, _ELASTICITIES, _OTHER_OUTPUT, strict=True):
        for name, elasticity in zip(("log(L)", "log(M)", "log(K)"), b, strict=True):
            truth[f"{name}[{product}]"] = elasticity
        truth[f"other_output[{product}]"] = gamma
    return truth
