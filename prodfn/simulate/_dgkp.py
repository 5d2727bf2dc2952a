"""Quality and input prices, as in De Loecker, Goldberg, Khandelwal and Pavcnik (2016)."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._diagnostics.arguments import require_between, require_choice, require_whole
from .._diagnostics.errors import FormulaError
from ._shared import autoregression, generator, panel

_INPUTS = ("log(L)", "log(M)", "log(K)")
_WEIGHTS = np.array([0.25, 0.5, 0.15])
_CURVATURE = -0.04  # of log output in the weighted sum of log inputs, under the translog
_PRICE_SLOPES = {"output_price": 0.3, "market_share": 0.03}


def dgkp(
    firms: int = 3000,
    periods: int = 8,
    *,
    products: int = 2,
    technology: str = "cobb-douglas",
    common: bool = True,
    noise: float = 0.1,
    markup_sd: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Firms make one product, and all products in the years when they are productive or large.

    Each line faces a CES demand curve, and pays more for all inputs the higher its price and
    market share are. `L` and `M` are spending over local price indexes, and `K` is a value, so
    all three include that premium. The firm takes it as given, buys labor and materials, and
    divides its capital, to maximize profit.

    Without `common`, returns to scale differ across products. `noise` is the standard deviation of
    an ex-post shock to quantity and revenue, and `markup_sd` that of a persistent shock to the log
    of a line's markup less one. The columns `allocation`, `markup`, `marginal_cost` and
    `planned_share` hold each line's truth.
    """
    require_choice("technology", technology, ["cobb-douglas", "translog"])
    require_choice("common", common, [True, False])
    require_whole("products", products, 1)
    require_between("noise", noise, 0)
    require_between("markup_sd", markup_sd, 0, 0.5)
    rng = generator(firms, periods, seed)
    shape = (periods, firms, 1)
    path = autoregression(rng, (periods + 2, firms, 1), 0.8, 0.25)
    capital = 0.8 * path[:-1] + autoregression(rng, (periods + 1, firms, 1), 0.6, 0.6)
    omega = path[2:]
    k = capital[1:]
    several = omega + 0.25 * capital[:-1] + 0.25 * rng.standard_normal(shape) > 0.45
    present = several | (np.arange(firms)[:, None] % products == np.arange(products))
    alone = present & (present.sum(axis=-1, keepdims=True) == 1)
    prices = np.stack([autoregression(rng, shape, rho, 0.25) for rho in (0.25, 0.1)])
    demand = autoregression(rng, present.shape, 0.4, 0.25)

    order = np.linspace(0, 1, products)
    markup = 1.5 + 0.3 * order
    scale = 1 - 0.15 * order * (not common)
    units = order
    markup = 1 + (markup - 1) * np.exp(
        autoregression(rng, present.shape, 0.6, markup_sd).clip(-0.5)
    )
    curvature = _CURVATURE * (technology == "translog")
    # A line's cost is its spending on any input over that input's weight.
    cost = -np.ones(present.shape)
    premium = np.zeros(present.shape)
    for _ in range(500):
        fraction = np.exp(cost) / (np.exp(cost) * present).sum(axis=-1, keepdims=True)
        fraction = np.where(present, fraction, 1)
        bought = np.log(_WEIGHTS[:2, None, None, None]) + cost - prices
        measured = np.concatenate([bought, (k + np.log(fraction))[None]])
        bundle = np.tensordot(_WEIGHTS, measured - premium, 1)
        q = scale * bundle + curvature * bundle**2 / 2 + omega + units
        r = q / markup + demand
        share = np.exp(r) / np.maximum((np.exp(r) * present).sum(axis=1, keepdims=True), 1e-300)
        relative = share * present / (_means(share, alone, common) + 1e-300)
        paid = _PRICE_SLOPES["output_price"] * (r - q - _means(r - q, alone, False))
        paid += _PRICE_SLOPES["market_share"] * (relative - 1)
        wanted = r + np.log(np.maximum(scale + curvature * bundle, 0.05) / markup)
        if max(abs(wanted - cost).max(), abs(paid - premium).max()) < 1e-11:
            break
        damping = 1 + _PRICE_SLOPES["market_share"] * relative
        cost = cost + (wanted - cost) / damping
        premium = premium + (paid - premium) / damping
    else:
        raise FormulaError("The simulated markets do not clear. Lower markup_sd or firms.")

    shock = noise * rng.standard_normal(present.shape)
    labor, materials = (np.exp(bought) * present).sum(axis=-1, keepdims=True)
    variables = {"Q": np.exp(q + shock), "R": np.exp(r + shock), "L": labor, "M": materials}
    variables |= {"K": np.exp(k), "EL": labor * np.exp(prices[0])}
    variables |= {"EM": materials * np.exp(prices[1]), "omega": omega, "allocation": fraction}
    variables |= {"markup": markup, "planned_share": share}
    variables["marginal_cost"] = np.exp(r - q) / markup

    labels = [f"p{j + 1}" for j in range(products)]
    center = _WEIGHTS @ [np.log(labor).mean(), np.log(materials).mean(), k.mean()]
    truth: dict[str, float] = {}
    for label, returns in zip([""] if common else [f"[{x}]" for x in labels], scale, strict=False):
        own = dict(zip(_INPUTS, _WEIGHTS * (returns + curvature * center), strict=True))
        for i, j in itertools.combinations_with_replacement(range(3 if curvature else 0), 2):
            second = curvature * _WEIGHTS[i] * _WEIGHTS[j]
            own[f"{_INPUTS[i]}:{_INPUTS[j]}"] = second / 2 if i == j else second
        truth |= {name + label: value for name, value in (own | _PRICE_SLOPES).items()}
    formula = "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)"
    return panel(variables, truth, formula, products=labels, present=present)


def _means(x: Array, rows: Mask, pooled: bool) -> Array:
    """The mean over the marked cells, of all products or of each. One where there is none."""
    axes = (0, 1, 2) if pooled else (0, 1)
    count = rows.sum(axis=axes)
    return np.where(count > 0, (x * rows).sum(axis=axes) / np.maximum(count, 1), 1.0)
