"""The economy of Section 7 of Scholz (2025): pairs of colluding firms in two logit markets.

Firm f sells Q_fj = N s_fj of product j, where with an outside good

    s_fj = exp(z_fj) / (1 + sum_g exp(z_gj)),    z_fj = utility_fj - price_fj.

Labor and capital are given. A common Cobb-Douglas with returns to scale phi gives product j the
share S_fj of every input, in proportion to (Q_fj / exp(omega_fj))^(1 / phi), and materials make up
the output. The pair maximizes its joint profit, so that

    price_fj - marginal cost_fj = 1 + sum_g exp(z_gj),
    marginal cost_fj = P M_f S_fj / (beta_M Q_fj).

Arrays are (periods, pairs, 2 firms, 2 products).
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._diagnostics.arguments import require_between, require_choice, require_whole
from .._shared import generator, in_levels, panel

# The paper's.
_INITIAL_MEAN = 1.0  # of log labor and capital
_INITIAL_COVARIANCE = np.array([[2.0, 0.3], [0.3, 2.0]])
_STEP_SD = 0.25  # of log labor, log capital, the log price of materials and productivity
_STEP_COVARIANCE = _STEP_SD**2 * np.array([[1.0, 0.3], [0.3, 1.0]])
_PERSISTENCE = 0.8  # of productivity

# Ours, since it does not give them.
_TRUTH = {"log(L)": 0.3, "log(M)": 0.4, "log(K)": 0.2}
_LABOR, _MATERIALS, _CAPITAL = _TRUTH.values()
_RETURNS_TO_SCALE = _LABOR + _MATERIALS + _CAPITAL
_MARKET_SIZE = 10.0
_MEAN_UTILITY = 1.0
_UTILITY_SD = 0.25

_MOST_STEPS = 100
_TOLERANCE = 1e-10


def scholz_logit(
    firms: int = 2500,
    periods: int = 5,
    *,
    paths: int = 50,
    crossed: bool = True,
    stationary: bool = True,
    input_persistence: float = 1.0,
    seed: int = 0,
) -> pd.DataFrame:
    """The simulation of Scholz (2025): two-product firms that each collude with a rival.

    The processes of inputs, prices and productivity are the paper's. It does not give its
    elasticities, its demand parameters or an outside good, without which colluding prices would be
    infinite, so those are ours. The table has one firm of each pair, with its `markup`, and the
    numbers of its `input_path` and `productivity_path`.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    paths
        How many paths of labor and capital the firms share.
    crossed
        Whether the same paths of productivity meet every path of labor and capital, so that 2,500
        firms have only 50 of each. If not, every firm has productivity of its own.
    stationary
        If not, productivity starts with a standard deviation of 0.25, and spreads toward its
        stationary 0.42.
    input_persistence
        That of log labor and capital around their initial mean. The paper has a random walk, and
        an autoregression for its Figure 5.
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
    >>> df = prodfn.simulate.scholz_logit(100, paths=10)
    >>> df.input_path.nunique(), df.productivity_path.nunique()
    (10, 10)
    """
    rng = generator(firms, periods, seed)
    require_whole("paths", paths, 1)
    require_choice("crossed", crossed, [True, False])
    require_choice("stationary", stationary, [True, False])
    require_between("input_persistence", input_persistence, 0, 1)
    # Each process has a stream of its own, so that a longer panel extends a shorter one.
    for_inputs, for_productivity, for_price, for_demand = rng.spawn(4)

    input_path = np.arange(firms) % paths
    productivity_path = np.arange(firms) // paths if crossed else np.arange(firms)
    given = _labor_and_capital(for_inputs, periods, paths, input_persistence)[:, input_path]
    omega = _productivity(for_productivity, periods, productivity_path.max() + 1, stationary)
    omega = omega[:, productivity_path]
    first_price = math.log(for_price.uniform(0.1, 1))
    steps = np.r_[0, _STEP_SD * for_price.standard_normal(periods - 1)]
    materials_price = (first_price + steps.cumsum())[:, None, None, None]
    utility = _MEAN_UTILITY + _UTILITY_SD * for_demand.standard_normal((periods, 1, 2, 2))

    from_given = (given @ [_LABOR, _CAPITAL])[..., None]
    z = _collusive_optimum(utility, omega, from_given, materials_price)
    q, m, _, log_cost = _production(z, omega, from_given, materials_price)
    log_price = np.log(utility - z)

    logs = {
        "Q": q[:, :, 0],
        "R": (q + log_price)[:, :, 0],
        "L": given[:, :, 0, 0],
        "M": m[:, :, 0, 0],
        "K": given[:, :, 0, 1],
        "EM": (m + materials_price)[:, :, 0, 0],
        "markup": (log_price - log_cost)[:, :, 0],
    }
    others = {
        "omega": omega[:, :, 0],
        "input_path": np.tile(input_path + 1, (periods, 1)),
        "productivity_path": np.tile(productivity_path + 1, (periods, 1)),
    }
    formula = "log(Q) ~ log(L) + log(M) | log(K)"
    return panel(in_levels(logs) | others, _TRUTH, formula, products=["p1", "p2"])


def _labor_and_capital(
    rng: np.random.Generator, periods: int, paths: int, persistence: float
) -> Array:
    """(periods, paths, 2 firms, 2 inputs), in logs."""
    draws = rng.standard_normal((periods, paths, 2, 2))
    x = draws @ np.linalg.cholesky(_STEP_COVARIANCE).T
    x[0] = draws[0] @ np.linalg.cholesky(_INITIAL_COVARIANCE).T
    for t in range(1, periods):
        x[t] += persistence * x[t - 1]
    return _INITIAL_MEAN + x


def _productivity(rng: np.random.Generator, periods: int, paths: int, stationary: bool) -> Array:
    omega = _STEP_SD * rng.standard_normal((periods, paths, 2, 2))
    if stationary:
        omega[0] /= math.sqrt(1 - _PERSISTENCE**2)
    for t in range(1, periods):
        omega[t] += _PERSISTENCE * omega[t - 1]
    return omega


def _production(
    z: Array, omega: Array, from_given: Array, materials_price: Array
) -> tuple[Array, Array, Array, Array]:
    """Log output, log materials, the shares S of inputs, and log marginal cost.

    `from_given` is beta_L log L + beta_K log K.
    """
    q = math.log(_MARKET_SIZE) + z - np.log1p(np.exp(z).sum(axis=-2, keepdims=True))
    bundle = np.exp((q - omega) / _RETURNS_TO_SCALE)
    total = bundle.sum(axis=-1, keepdims=True)
    m = (_RETURNS_TO_SCALE * np.log(total) - from_given) / _MATERIALS
    shares = bundle / total
    log_cost = materials_price + m + np.log(shares / _MATERIALS) - q
    return q, m, shares, log_cost


def _collusive_optimum(
    utility: Array, omega: Array, from_given: Array, materials_price: Array
) -> Array:
    """z, by Newton's method on gap = z - utility + marginal cost + 1 + sum_g exp(z_gj) = 0.

    d q_fj / d z_gk             = 1{j = k} (1{f = g} - s_gj)
    d log cost_fj / d q_fk      = (1 / beta_M - 1 / phi) S_fk + 1{j = k} (1 / phi - 1)
    """
    same = np.eye(2)
    z = np.full(omega.shape, -2.0)
    for _ in range(_MOST_STEPS):
        _, _, shares, log_cost = _production(z, omega, from_given, materials_price)
        cost = np.exp(log_cost)
        odds = np.exp(z)
        margin = 1 + odds.sum(axis=-2, keepdims=True)
        gap = z - utility + cost + margin
        if abs(gap).max() < _TOLERANCE:
            return z

        # The axes of a derivative are (..., f, j, g, k).
        d_q = same[:, :, None] - (odds / margin)[..., None, :, :]  # (..., f, g, k)
        d_log_cost = (1 / _MATERIALS - 1 / _RETURNS_TO_SCALE) * shares[..., None, :]
        d_log_cost = d_log_cost + (1 / _RETURNS_TO_SCALE - 1) * same  # (..., f, j, k)
        d_cost = (cost[..., None] * d_log_cost)[..., None, :] * d_q[..., None, :, :]
        d_margin = same[:, None, :] * odds[..., None, None, :, :]
        jacobian = np.eye(4) + (d_cost + d_margin).reshape(-1, 4, 4)
        step = np.linalg.solve(jacobian, gap.reshape(-1, 4, 1))
        step /= np.maximum(abs(step).max(axis=1, keepdims=True), 1)
        z = z - step.reshape(z.shape)
    raise RuntimeError("The colluding firms' prices did not converge.")
