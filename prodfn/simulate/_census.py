"""An industry as a census records it: many products, in sets of which most are rare."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask, group_sums
from .._diagnostics.arguments import require_between, require_choice, require_whole
from ._product_lines import Lines
from ._shared import FIRST_YEAR, autoregression, generator

_PERSISTENCE = 0.75
_SHOCK = 0.1
_BURN_IN = 12


def census(
    firms: int = 2000,
    periods: int = 8,
    *,
    products: int = 20,
    technology: str = "cobb-douglas",
    common: bool = False,
    revenue: str = "product",
    quality: float = 0.0,
    premium: float = 0.0,
    curvature: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Chen and Liao's firms, with entry and exit, lines that come and go, and a long tail of sets.

    Sizes are skewed, each product has its own unit, and money loses 5% of its value a year. Each
    line's productivity has a persistence of 0.75. The truth is named as `pool_sets=True` names it.
    The columns `omega`, `markup` and `share_L` and so on hold each line's true productivity,
    markup and fractions of the inputs.

    Parameters
    ----------
    technology
        "cobb-douglas", "ces", or "nested": Cobb-Douglas with a CES bundle of `M` and energy, `E`.
    common
        Whether all products have the same technology.
    revenue
        `R` is each "product"'s own, or the firm's "total".
    quality
        The spread of a lasting shifter of each line's log demand, which the firm knows.
    premium
        What the firms that never make a second product lack in log productivity.
    curvature
        The coefficient on the square of lagged productivity, from -0.2 to 0.2.
    """
    require_whole("products", products, 1, 1000)
    require_choice("technology", technology, ["cobb-douglas", "ces", "nested"])
    require_choice("revenue", revenue, ["total", "product"])
    require_between("curvature", curvature, -0.2, 0.2)
    require_between("quality", quality, 0, 2)
    require_between("premium", premium, -2, 2)
    rng = generator(firms, periods, seed)
    names = "MELK" if technology == "nested" else "LMK"
    shares, scale, theta = _technologies(rng, products, names, technology, common)
    sigma = rng.uniform(3, 6, products)
    unit = rng.uniform(-4, 8, products)
    made = _product_sets(rng, (periods, firms, products))
    omega = _productivity(rng, made.shape, curvature)
    capital = 4 + 1.2 * rng.standard_normal(firms) + autoregression(rng, made.shape[:2], 0.8, 0.4)
    capital[1:] += 0.4 * omega[:-1].mean(axis=2)
    omega -= premium * (made.sum(axis=2).max(axis=0) == 1)[:, None]
    demand = 1 + 0.05 * rng.standard_normal((periods, 1, products)).cumsum(axis=0)
    demand = demand + autoregression(rng, made.shape, 0.85, quality)
    prices = autoregression(rng, (periods, firms, len(names)), 0.7, 0.25)
    shock = _SHOCK * rng.standard_normal(made.shape[:2])

    i, t, j = np.nonzero(made.swapaxes(0, 1))
    _, first, owner = np.unique(i * periods + t, return_index=True, return_inverse=True)
    a = 1 - 1 / sigma[j]
    omega = omega[t, i, j]
    demand = demand[t, i, j]
    prices = prices[t, i][first]
    appeal = demand + _SHOCK**2 / 2 + a * omega
    nested = 2 * (technology == "nested")
    lines = Lines(owner, appeal, a * scale[j], shares[j], theta[j], nested)
    used, index = lines.optimum(prices, [len(names) - 1], capital[t, i][first, None])
    q = omega + scale[j] * index
    totals = group_sums(used, owner)
    sales = np.exp(demand + a * q + shock[t, i] + 0.05 * t)
    labels = _labels(products)
    columns = {
        "firm": i + 1,
        "year": t + FIRST_YEAR,
        "product": labels[j],
        "Q": np.exp(q + unit[j]),
    }
    columns["R"] = sales if revenue == "product" else np.bincount(owner, sales)[owner]
    columns |= {name: totals[owner, x] for x, name in enumerate(names)}
    spending = (totals * np.exp(prices))[owner] * np.exp(0.05 * t)[:, None]
    columns |= {f"E{name}": spending[:, x] for x, name in enumerate(names[:-1])}
    columns |= {"omega": omega + unit[j], "markup": 1 / a}
    columns |= {f"share_{name}": used[:, x] / totals[owner, x] for x, name in enumerate(names)}

    truth = _truth(technology, names, shares, scale, theta, np.log(totals).mean(axis=0))
    truth["demand_elasticity"] = sigma
    free, spent = (" + ".join(f"log({e}{name})" for name in names[:-1]) for e in ("", "E"))
    frame = pd.DataFrame(columns)
    frame.attrs = {
        "truth": {f"{k}[{p}]": float(x[n]) for k, x in truth.items() for n, p in enumerate(labels)},
        "formula": f"log(Q) | log(R) ~ {free} | log(K) | {spent}",
        "arguments": {"entity": "firm", "time": "year", "product": "product"},
    }
    return frame


def _labels(products: int) -> Array:
    return np.array([f"p{n + 1:0{len(str(products))}d}" for n in range(products)])


def _technologies(
    rng: np.random.Generator, count: int, names: str, technology: str, common: bool
) -> tuple[Array, Array, Array]:
    """Shares, returns to scale and substitution."""
    usual = {"L": 0.22, "M": 0.6, "E": 0.12, "K": 0.18}
    shares = rng.uniform(0.65, 1.35, (count, len(names))) * [usual[name] for name in names]
    theta = rng.uniform(0.5, 0.85, count) if technology != "cobb-douglas" else np.ones(count)
    pick = np.arange(count) * (not common)
    shares /= shares.sum(axis=1, keepdims=True)
    return shares[pick], rng.uniform(0.88, 1, count)[pick], theta[pick]


def _product_sets(rng: np.random.Generator, shape: tuple[int, int, int]) -> Mask:
    """Popularity follows Zipf's law. A firm keeps its first product, and reviews the others."""
    periods, firms, products = shape
    ranks = np.argsort(np.argsort(rng.gumbel(size=shape[1:]) - np.log(2 + np.arange(products))))
    ranks = products - 1 - ranks
    able = ranks < rng.geometric(0.38, (firms, 1))
    active = autoregression(rng, shape, 0.95, 1.0) > -0.7
    start = np.where(rng.random(firms) < 0.7, 0, rng.integers(0, periods, firms))
    age = np.arange(periods)[:, None] - start
    present = (age >= 0) & (age < rng.geometric(0.06, firms)) & (rng.random(shape[:2]) > 0.03)
    return able & (active | (ranks == 0)) & present[..., None]


def _productivity(rng: np.random.Generator, shape: tuple[int, ...], curvature: float) -> Array:
    """Half of each innovation's variance is common to the firm's lines."""
    omega = np.zeros(shape[1:])
    path = []
    for _ in range(_BURN_IN + shape[0]):
        shocks = rng.standard_normal(omega.shape) + rng.standard_normal((shape[1], 1))
        omega = _PERSISTENCE * omega + curvature * (np.minimum(omega**2, 1) - 0.07) + 0.12 * shocks
        path.append(omega)
    return np.array(path[_BURN_IN:])


def _truth(
    technology: str, names: str, shares: Array, scale: Array, theta: Array, center: Array
) -> dict[str, Array]:
    """At the geometric means of the firms' totals."""
    inner = slice(2 if technology == "nested" else None)
    own = shares.copy()
    tilted = (shares * np.exp(np.outer(1 - 1 / theta, center)))[:, inner]
    own[:, inner] = tilted * (shares[:, inner].sum(axis=1) / tilted.sum(axis=1))[:, None]
    own *= 1 if technology == "ces" else scale[:, None]
    further = {
        "cobb-douglas": {},
        "ces": {"returns_to_scale": scale, "substitution": theta},
        "nested": {"nest_substitution": theta},
    }
    return {f"log({name})": x for name, x in zip(names, own.T, strict=True)} | further[technology]
