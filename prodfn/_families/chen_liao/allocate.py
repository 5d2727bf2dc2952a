"""allocate(): a multi-product firm's optimal inputs, product by product."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Array, Mask
from ..._diagnostics.doubt import Doubt, Example
from ..._diagnostics.errors import DataError
from ..._diagnostics.warn import warn
from ..._diagnostics.wording import counted, listing
from .allocation.solver import Portfolios, fractions


def allocate(
    inputs: ArrayLike,
    revenues: ArrayLike,
    shares: ArrayLike,
    *,
    substitution: ArrayLike = 1.0,
    returns_to_scale: ArrayLike = 1.0,
    demand_elasticity: ArrayLike = math.inf,
) -> Array:
    """Split each firm's inputs among its products, as in Chen and Liao (2022).

    Product j is made by ``(sum_x shares[j, x] * X[j, x]**g)**(returns_to_scale / g)``, with
    ``g = 1 - 1 / substitution``, times its productivity. Given revenues, the split that equates
    each input's marginal revenue product across products does not depend on productivity.

    Parameters
    ----------
    inputs
        (firms, inputs): each firm's totals, in levels.
    revenues
        (firms, products): zero for a product that the firm does not make.
    shares
        (products, inputs): CES shares for inputs in the units of `inputs`. Each row sums to one.
    substitution, returns_to_scale, demand_elasticity
        A number, or one for each product. A substitution of one is Cobb-Douglas.

    Returns
    -------
    numpy.ndarray
        The quantities (firms, products, inputs). A firm whose equations do not converge gets NaN,
        with an `EstimationWarning` that names its row.
    """
    x = _matrix("inputs", inputs)
    r = _matrix("revenues", revenues)
    b = _matrix("shares", shares)
    if len(x) != len(r) or b.shape != (r.shape[1], x.shape[1]):
        raise DataError(
            "The shapes must be inputs (firms, inputs), revenues (firms, products) and shares "
            f"(products, inputs), and are {x.shape}, {r.shape} and {b.shape}. Reshape one."
        )
    theta = _by_product("substitution", substitution, len(b), 0)
    scale = _by_product("returns_to_scale", returns_to_scale, len(b), 0)
    demand = _by_product("demand_elasticity", demand_elasticity, len(b), 1, infinite=True)
    with np.errstate(all="ignore"):
        _require((x > 0) & (x < np.inf), "inputs must be positive and finite")
        _require((r >= 0) & (r < np.inf), "revenues must be finite, and zero if not positive")
        _require(
            (b >= 0) & (abs(b.sum(axis=1, keepdims=True) - 1) < 1e-6),
            "Each product's shares must be non-negative and sum to one",
            "Divide elasticities by their sum, and pass that sum as returns_to_scale.",
        )
        _require(r @ b > 0, "Each firm needs revenue from a product that uses each input")
        weights = r @ np.diag(scale * (1 - 1 / demand))  # faster than broadcasting over short rows
        firms = Portfolios(np.tile(np.arange(len(b)), len(x)), np.full(len(x), len(b)))
        by_input = fractions(firms, np.log(x), weights.ravel(), b, theta).T
        out = (by_input * np.repeat(x.T, len(b), axis=1)).T.reshape(*r.shape, b.shape[1])
    if np.isnan(out.sum()):
        failed = np.flatnonzero(np.isnan(out).any(axis=(1, 2)))
        out[failed] = np.nan
        wording = (
            "The allocation did not converge for {firms} (row {rows}), which got NaN. Check those "
            "rows for extreme values."
        )
        firms_failed = counted(len(failed), "firm")
        warn(Doubt("not-converged", wording, firms=firms_failed, rows=Example(listing(failed))))
    return out


def _numbers(name: str, value: ArrayLike) -> Array:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must hold numbers only. Check for text or ragged rows.") from None


def _matrix(name: str, value: ArrayLike) -> Array:
    x = _numbers(name, value)
    if x.ndim != 2 or not x.shape[1]:
        raise DataError(f"{name} must be a matrix, not of shape {x.shape}. For one row, use [row].")
    return x


def _by_product(
    name: str, value: ArrayLike, products: int, least: float, infinite: bool = False
) -> Array:
    x = _numbers(name, value)
    if x.shape not in ((), (products,)) or not ((x > least) & (infinite | np.isfinite(x))).all():
        raise DataError(
            f"{name} must be a {'' if infinite else 'finite '}number above {least}, or one for "
            f"each of the {products} products, not {value!r}."
        )
    return np.full(products, x)


def _require(good: Mask, rule: str, remedy: str = "Correct or remove those rows.") -> None:
    if not good.all():
        raise DataError(f"{rule}: see row {listing(np.flatnonzero(~good.all(axis=1)))}. {remedy}")
