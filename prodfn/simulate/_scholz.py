"""Multi-product firms with stationary productivity, after Section 7 of Scholz (2025)."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._diagnostics.arguments import require_between, require_choice, require_whole
from .._diagnostics.errors import FormulaError
from ._shared import autoregression, decreasing_root, generator, panel

_INPUTS = ("log(L)", "log(M)", "log(K)")
_ELASTICITIES = np.array([[0.3, 0.4, 0.2], [0.2, 0.5, 0.3]])  # the second only if not common
_SHARES = np.array([0.3, 0.5, 0.2])
_SUBSTITUTION = 1.5
_SCALE = 0.9
_RHO = 0.5  # revenue is quantity to this power: demand has an elasticity of two
_STEP = 0.25


def scholz(
    firms: int = 2500,
    periods: int = 5,
    *,
    products: int = 2,
    technology: str = "cobb-douglas",
    common: bool = True,
    trend: float = 0.0,
    mixed: bool = False,
    correlation: float = 0.9,
    industry: float = 0.5,
    paths: int | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Firms buy materials and divide three inputs among their products to maximize profit.

    Labor, capital and the log price of materials follow random walks, and demand has a constant
    elasticity.

    Parameters
    ----------
    products
        How many there are.
    technology, common
        As for `prodfn.Scholz`.
    trend
        The growth of log productivity in a period.
    mixed
        Whether each firm makes a set of products of its own, and not all of them.
    correlation
        That of a firm's productivity across its products. The higher it is, the smaller the set.
    industry
        The standard deviation of the yearly steps in log labor and capital that all firms share.
        The method learns from these and from the price of materials.
    paths
        If given, the firms share this many paths of labor and capital, as the paper's share 50.
    """
    require_choice("technology", technology, ["cobb-douglas", "ces"])
    require_whole("products", products, 1)
    require_between("trend", trend, -1, 1)
    require_between("correlation", correlation, 0, 1)
    require_between("industry", industry, 0, 2)
    if technology == "ces" and not common:
        raise FormulaError('common=False needs technology="cobb-douglas".')
    rng = generator(firms, periods, seed)
    shape = (periods, firms, products)
    # Each process has a stream of its own, so that a longer panel extends a shorter one.
    for_firm, for_product, for_demand, for_inputs, for_industry = rng.spawn(5)
    omega = math.sqrt(correlation) * autoregression(for_firm, (periods, firms, 1), 0.8, 0.25)
    omega = omega + math.sqrt(1 - correlation) * autoregression(for_product, shape, 0.8, 0.25)
    omega += trend * np.arange(periods)[:, None, None]
    steps = _pairs(for_inputs, (periods, firms), 0.3) * _STEP
    steps[0] = 1 + math.sqrt(2) * _pairs(rng, (firms,), 0.15)
    if paths is not None:
        require_whole("paths", paths, 1)
        steps = steps[:, np.arange(firms) % paths]
    shocks = for_industry.standard_normal((periods, 3)) * (np.arange(periods) > 0)[:, None]
    n, k = np.moveaxis(np.cumsum(steps + industry * shocks[:, None, :2], axis=0), -1, 0)
    price = np.log(rng.uniform(0.1, 1)) + _STEP * np.cumsum(shocks[:, 2])[:, None]
    appeal = 0.05 * for_demand.standard_normal(shape) + _RHO * omega
    made = np.ones((firms, products), dtype=bool)
    if mixed:
        made = rng.random(made.shape) < 0.5
        made[np.arange(firms), rng.integers(products, size=firms)] = True
    appeal = np.where(made, appeal, -np.inf)

    labels = [f"p{j + 1}" for j in range(products)]
    if technology == "ces":
        m, output, truth = _ces(appeal, n, k, price)
    else:
        beta = _ELASTICITIES[np.arange(products) % (1 if common else 2)]
        m, output = _cobb_douglas(appeal, n, k, price, beta)
        tags = [""] if common else [f"[{label}]" for label in labels]
        names = [name + tag for tag in tags for name in _INPUTS]
        truth = dict(zip(names, beta.ravel(), strict=False))
    logs = {"Q": output + omega, "R": appeal + _RHO * output, "L": n, "M": m, "K": k}
    variables = {name: np.exp(x) for name, x in (logs | {"EM": m + price}).items()}
    return panel(
        variables | {"omega": omega},
        truth,
        "log(Q) ~ log(L) + log(M) | log(K)",
        products=labels,
        present=np.broadcast_to(made, shape),
    )


def _pairs(rng: np.random.Generator, shape: tuple[int, ...], correlation: float) -> Array:
    draws = rng.standard_normal((*shape, 2))
    draws[..., 1] = correlation * draws[..., 0] + math.sqrt(1 - correlation**2) * draws[..., 1]
    return draws


def _log_shares(x: Array) -> Array:
    return x - np.log(np.exp(x).sum(axis=-1, keepdims=True))


def _cobb_douglas(
    appeal: Array, n: Array, k: Array, price: Array, beta: Array
) -> tuple[Array, Array]:
    """Total log materials, and each product's log output before productivity.

    A product's part of each input is in proportion to its revenue times its elasticity.
    Iterating on these first-order conditions is a contraction.
    """
    revenue = appeal
    log_beta = np.log(beta)
    for _ in range(60):
        labor = n[..., None] + _log_shares(revenue + log_beta[:, 0])
        materials = revenue + np.log(_RHO) + log_beta[:, 1] - price[..., None]
        capital = k[..., None] + _log_shares(revenue + log_beta[:, 2])
        output = beta[:, 0] * labor + beta[:, 1] * materials + beta[:, 2] * capital
        revenue = appeal + _RHO * output
    return np.log(np.exp(materials).sum(axis=-1)), output


def _ces(appeal: Array, n: Array, k: Array, price: Array) -> tuple[Array, Array, dict[str, float]]:
    """As `_cobb_douglas`, with the truth for inputs divided by their geometric means."""
    g = 1 - 1 / _SUBSTITUTION
    part = _SCALE * _log_shares(appeal / (1 - _RHO * _SCALE))
    level = np.log(np.exp(appeal + _RHO * part).sum(axis=-1))
    fixed = _SHARES[0] * np.exp(g * n) + _SHARES[2] * np.exp(g * k)

    def total(m: Array) -> Array:
        return np.log(fixed + _SHARES[1] * np.exp(g * m))

    def margin(m: Array) -> Array:
        elasticity = np.log(_SCALE * _SHARES[1]) + g * m - total(m)
        return np.log(_RHO) + level + _RHO * _SCALE * total(m) / g + elasticity - m - price

    m = decreasing_root(margin, np.full(n.shape, -60.0), np.full(n.shape, 60.0))
    shares = _SHARES * np.exp(g * np.array([n.mean(), m.mean(), k.mean()]))
    truth = dict(zip(_INPUTS, shares / shares.sum(), strict=True))
    truth |= {"substitution": _SUBSTITUTION, "returns_to_scale": _SCALE}
    return m, part + _SCALE * total(m)[..., None] / g, truth
