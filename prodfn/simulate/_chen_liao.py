"""Firms that split their inputs among product lines, as in Chen and Liao (2022)."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._diagnostics.arguments import require_choice
from .._diagnostics.errors import FormulaError
from ._product_lines import Lines
from ._shared import autoregression, generator, panel

_PRODUCTS = ("a", "b", "c", "d")
_SHARES = np.array([[0.3, 0.6, 0.1], [0.1, 0.6, 0.3], [0.35, 0.45, 0.2], [0.2, 0.55, 0.25]])
_INPUTS = ("log(L)", "log(M)", "log(K)")


def chen_liao(
    firms: int = 1000,
    periods: int = 5,
    *,
    products: int = 2,
    technology: str = "cobb-douglas",
    sets: Sequence[str] | None = None,
    revenue: str = "total",
    dynamic_labor: bool = False,
    paper: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Products a, b, ... with a technology and a demand curve each, and VAR(1) productivity.

    Parameters
    ----------
    products
        From 1 to 4.
    sets
        Product sets such as ``("a", "b", "ab")``, which firms are dealt in turn and keep. By
        default every firm makes everything. The truth is named as `pool_sets=True` names it.
    revenue
        `R` is the firm's "total", or each "product"'s own.
    dynamic_labor
        Whether labor, like capital, is set a period ahead.
    paper
        The design of the paper's Section 5, which has 1,500 firms and 2 periods: one demand curve
        and substitution for both products, equal input prices, and no shock to capital. The
        truth is named as `common=("substitution", "demand")` names it.

    The columns `omega`, `share_L`, `share_M` and `share_K` hold each line's true productivity and
    fractions of the inputs.
    """
    require_choice("products", products, [2] if paper else [1, 2, 3, 4])
    require_choice("technology", technology, ["cobb-douglas", "ces"])
    require_choice("revenue", revenue, ["total", "product"])
    rng = generator(firms, periods, seed)
    names = _PRODUCTS[:products]
    ces = technology == "ces"
    shape = (periods, firms, products)
    sigma = np.full(2, 3.0) if paper else np.array([3.0, 4.0, 3.5, 2.5])[:products]
    nu = np.ones(2) if paper else np.array([1.0, 0.9, 0.95, 1.0])[:products]
    theta = np.full(2, 0.8) if paper else np.array([0.7, 1.5, 0.5, 1.3])[:products]
    theta = theta if ces else np.ones(products)
    omega, fixed = (_paper_states if paper else _states)(rng, shape)
    fixed = fixed[..., None] + np.zeros(1 + dynamic_labor)
    if dynamic_labor:
        fixed[..., 0] = 0.5 * fixed[..., 1] + autoregression(rng, shape[:2], 0.6, 0.5)
    log_prices = (not paper) * autoregression(rng, (*shape[:2], 2), 0.7, 0.25)
    shifter = np.zeros((periods, 1, products)) if paper else _shifters(rng, periods, products)
    made = np.ones(shape, dtype=bool)
    if sets:
        if not all(kind and set(kind) <= set(names) for kind in sets):
            raise FormulaError(f"Each of sets must be made of the letters {''.join(names)}.")
        kinds = itertools.islice(itertools.cycle(sets), firms)
        made &= np.array([[name in kind for name in names] for kind in kinds])

    shock_variance = 0.03
    a = 1 - 1 / sigma
    beta = _SHARES[:products]
    appeal = shifter + shock_variance / 2 + a * omega
    given = [0, 2] if dynamic_labor else [2]
    prices = np.concatenate([log_prices, np.zeros((*shape[:2], 1))], axis=-1)
    t, i, kind = np.nonzero(made)
    firm = Lines(t * firms + i, appeal[made], (a * nu)[kind], beta[kind], theta[kind])
    lines = np.zeros((*shape, 3))
    f = np.zeros(shape)
    lines[made], f[made] = firm.optimum(prices.reshape(-1, 3), given, fixed.reshape(-1, len(given)))
    totals = lines.sum(axis=2)
    q = omega + nu * f
    shock = shock_variance**0.5 * rng.standard_normal((*shape[:2], 1))
    sales = made * np.exp(shifter + a * q + shock)
    spending = totals * np.exp(prices)
    variables = {"Q": np.exp(q), "R": sales if revenue == "product" else sales.sum(axis=2)}
    variables |= {name: totals[..., x] for x, name in enumerate("LMK")}
    variables |= {"EL": spending[..., 0], "EM": spending[..., 1], "omega": omega}
    variables |= {f"share_{n}": lines[..., x] / totals[..., [x]] for x, n in enumerate("LMK")}

    order = [0, 1, 2]
    formula = "log(L) + log(M) | log(K) | log(EL) + log(EM)"
    if dynamic_labor:
        order = [1, 0, 2]
        formula = "log(M) | log(L) + log(K) | log(EM)"
    at_means = beta * np.exp(np.outer(1 - 1 / theta, np.log(totals).mean(axis=(0, 1))))
    beta = at_means / at_means.sum(axis=1, keepdims=True) if ces else beta * nu[:, None]
    truth: dict[str, float] = {}
    for j, name in enumerate(names):
        truth |= {f"{_INPUTS[x]}[{name}]": beta[j, x] for x in order}
        if ces:
            truth |= {f"returns_to_scale[{name}]": nu[j], f"substitution[{name}]": theta[j]}
    truth |= {f"demand_elasticity[{name}]": sigma[j] for j, name in enumerate(names)}
    if paper:
        shared = ("substitution", "demand_elasticity")
        own = {name: value for name, value in truth.items() if not name.startswith(shared)}
        truth = own | {word: truth[f"{word}[a]"] for word in shared if f"{word}[a]" in truth}
    return panel(variables, truth, f"log(Q) | log(R) ~ {formula}", products=names, present=made)


def _shifters(rng: np.random.Generator, periods: int, products: int) -> Array:
    return 0.7 + 0.1 * rng.standard_normal((periods, 1, products))


def _states(rng: np.random.Generator, shape: tuple[int, int, int]) -> tuple[Array, Array]:
    """Productivity, in which the first product spills over to the second, and log capital."""
    periods, firms, products = shape
    transition = np.diag([0.8, 0.7, 0.75, 0.65][:products])
    transition[1:2, 0] = 0.1
    omega = np.zeros((periods + 20, firms, products))
    capital = np.zeros((periods + 20, firms))
    for t in range(1, len(omega)):
        shocks = 0.27 * rng.standard_normal((firms, products)) + 0.1 * rng.normal(size=(firms, 1))
        omega[t] = omega[t - 1] @ transition.T + shocks
        investment = 0.2 * omega[t - 1].mean(axis=1) + 0.3 * rng.standard_normal(firms)
        capital[t] = 0.85 * capital[t - 1] + investment
    return omega[20:], capital[20:]


def _paper_states(rng: np.random.Generator, shape: tuple[int, int, int]) -> tuple[Array, Array]:
    omega = rng.standard_normal(shape)
    capital = np.zeros(shape[:2])
    omega[0] += 3
    capital[0] = 10 + rng.standard_normal(shape[1])
    for t in range(1, shape[0]):
        omega[t] += 0.2 + omega[t - 1] * [0.8, 0.9]
        capital[t] = 0.9 * capital[t - 1] + omega[t - 1] @ [0.02, 0.03]
    return omega, capital
