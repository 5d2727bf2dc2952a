"""Multi-product firms with stationary productivity, after Section 7 of Scholz (2025).

Product j has output Q_j = exp(omega_j) F_j(L_j, M_j, K_j) and revenue exp(demand_j) Q_j^rho. The
firm's labor and capital are given, and it solves

    max  sum_j exp(appeal_j) F_j(L_j, M_j, K_j)^rho - P sum_j M_j
    with sum_j L_j = L and sum_j K_j = K,

where appeal_j = demand_j + rho omega_j. A product that the firm does not make has no appeal.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Mask
from ..._diagnostics.arguments import require_between, require_choice, require_whole
from ..._diagnostics.errors import FormulaError
from .._shared import autoregression, bisection, generator, in_levels, panel

_INPUTS = ("log(L)", "log(M)", "log(K)")
_ELASTICITIES = np.array([[0.3, 0.4, 0.2], [0.2, 0.5, 0.3]])  # the second only if not common
_CES_SHARES = np.array([0.3, 0.5, 0.2])
_SUBSTITUTION = 1.5
_CES_CURVATURE = 1 - 1 / _SUBSTITUTION  # g
_RETURNS_TO_SCALE = 0.9  # phi, of the CES
_RHO = 0.5  # demand has an elasticity of two
_STEP_SD = 0.25  # of the random walks of a firm's inputs and of the price of materials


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
    firms
        The number of firms.
    periods
        The number of periods.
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
    >>> df = prodfn.simulate.scholz(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(Q) ~ log(L) + log(M) | log(K)'
    """
    require_choice("technology", technology, ["cobb-douglas", "ces"])
    require_whole("products", products, 1)
    require_between("trend", trend, -1, 1)
    require_between("correlation", correlation, 0, 1)
    require_between("industry", industry, 0, 2)
    if technology == "ces" and not common:
        raise FormulaError('common=False needs technology="cobb-douglas".')
    rng = generator(firms, periods, seed)
    if paths is not None:
        require_whole("paths", paths, 1)
    shape = (periods, firms, products)
    # Each process has a stream of its own, so that a longer panel extends a shorter one.
    for_firm, for_product, for_demand, for_inputs, for_industry = rng.spawn(5)

    firm_part = autoregression(for_firm, (periods, firms, 1), 0.8, 0.25)
    product_part = autoregression(for_product, shape, 0.8, 0.25)
    omega = math.sqrt(correlation) * firm_part + math.sqrt(1 - correlation) * product_part
    omega += trend * np.arange(periods)[:, None, None]

    # Random walks of log labor and capital, and of the log price of materials.
    own_steps = _correlated_pairs(for_inputs, (periods, firms), 0.3) * _STEP_SD
    own_steps[0] = 1 + math.sqrt(2) * _correlated_pairs(rng, (firms,), 0.15)
    if paths is not None:
        own_steps = own_steps[:, np.arange(firms) % paths]
    shared_steps = for_industry.standard_normal((periods, 3))
    shared_steps[0] = 0
    walks = np.cumsum(own_steps + industry * shared_steps[:, None, :2], axis=0)
    n = walks[..., 0]
    k = walks[..., 1]
    price = np.log(rng.uniform(0.1, 1)) + _STEP_SD * np.cumsum(shared_steps[:, 2])[:, None]

    made = _product_sets(rng, firms, products, mixed)
    appeal = np.where(made, 0.05 * for_demand.standard_normal(shape) + _RHO * omega, -np.inf)
    labels = [f"p{j + 1}" for j in range(products)]
    if technology == "ces":
        m, f = _ces_optimum(appeal, n, k, price)
        truth = _ces_truth(n, m, k)
    else:
        beta = _ELASTICITIES[np.arange(products) % (1 if common else 2)]
        m, f = _cobb_douglas_optimum(appeal, n, k, price, beta)
        truth = _cobb_douglas_truth(beta, labels, common)
    logs = {"Q": f + omega, "R": appeal + _RHO * f, "L": n, "M": m, "K": k, "EM": m + price}
    return panel(
        in_levels(logs) | {"omega": omega},
        truth,
        "log(Q) ~ log(L) + log(M) | log(K)",
        products=labels,
        present=np.broadcast_to(made, shape),
    )


def _correlated_pairs(
    rng: np.random.Generator, shape: tuple[int, ...], correlation: float
) -> Array:
    """(*shape, 2): pairs of standard normal draws."""
    draws = rng.standard_normal((*shape, 2))
    draws[..., 1] = correlation * draws[..., 0] + math.sqrt(1 - correlation**2) * draws[..., 1]
    return draws


def _product_sets(rng: np.random.Generator, firms: int, products: int, mixed: bool) -> Mask:
    """(firms, products): all products, or else one at random and each other with even odds."""
    if not mixed:
        return np.ones((firms, products), dtype=bool)
    made = rng.random((firms, products)) < 0.5
    made[np.arange(firms), rng.integers(products, size=firms)] = True
    return made


def _log_shares(logs: Array) -> Array:
    """The log of each product's share in the firm's sum of exp(logs)."""
    return logs - np.log(np.exp(logs).sum(axis=-1, keepdims=True))


def _cobb_douglas_optimum(
    appeal: Array, n: Array, k: Array, price: Array, beta: Array
) -> tuple[Array, Array]:
    """Total log materials, and each product's log F_j. `beta` is (products, 3).

    With R_j the product's revenue, the first-order conditions are a contraction:

        L_j / L = beta_jL R_j / sum_i beta_iL R_i, and likewise K_j;    P M_j = rho beta_jM R_j.
    """
    revenue = appeal
    log_beta = np.log(beta)
    for _ in range(60):
        labor = n[..., None] + _log_shares(revenue + log_beta[:, 0])
        materials = revenue + np.log(_RHO) + log_beta[:, 1] - price[..., None]
        capital = k[..., None] + _log_shares(revenue + log_beta[:, 2])
        f = beta[:, 0] * labor + beta[:, 1] * materials + beta[:, 2] * capital
        revenue = appeal + _RHO * f
    return np.log(np.exp(materials).sum(axis=-1)), f


def _cobb_douglas_truth(beta: Array, labels: list[str], common: bool) -> dict[str, float]:
    if common:
        return dict(zip(_INPUTS, beta[0], strict=True))
    names = [f"{name}[{label}]" for label in labels for name in _INPUTS]
    return dict(zip(names, beta.ravel(), strict=True))


def _ces_optimum(appeal: Array, n: Array, k: Array, price: Array) -> tuple[Array, Array]:
    """Total log materials, and each product's log F_j, for F = (sum of share * X^g)^(phi / g).

    Product j gets the same fraction s_j of every input, in proportion to
    exp(appeal_j / (1 - rho phi)). So F_j = s_j^phi F(L, M, K), and with R the firm's revenue,
    materials solve P M = rho (F's elasticity in M) R.
    """
    g = _CES_CURVATURE
    phi = _RETURNS_TO_SCALE
    labor_share, materials_share, capital_share = _CES_SHARES
    from_fraction = phi * _log_shares(appeal / (1 - _RHO * phi))  # log s_j^phi
    firm_appeal = np.log(np.exp(appeal + _RHO * from_fraction).sum(axis=-1))
    fixed_terms = labor_share * np.exp(g * n) + capital_share * np.exp(g * k)

    def log_sum_of_terms(m: Array) -> Array:
        return np.log(fixed_terms + materials_share * np.exp(g * m))

    def first_order_condition(m: Array) -> Array:
        log_sum = log_sum_of_terms(m)
        log_elasticity = np.log(phi * materials_share) + g * m - log_sum
        return np.log(_RHO) + firm_appeal + _RHO * phi * log_sum / g + log_elasticity - m - price

    m = bisection(first_order_condition, np.full(n.shape, -60.0), np.full(n.shape, 60.0))
    return m, from_fraction + phi * log_sum_of_terms(m)[..., None] / g


def _ces_truth(n: Array, m: Array, k: Array) -> dict[str, float]:
    """The parameters for inputs divided by their geometric means."""
    shares = _CES_SHARES * np.exp(_CES_CURVATURE * np.array([n.mean(), m.mean(), k.mean()]))
    truth = dict(zip(_INPUTS, shares / shares.sum(), strict=True))
    return truth | {"substitution": _SUBSTITUTION, "returns_to_scale": _RETURNS_TO_SCALE}
