"""allocate(): a multi-product firm's optimal inputs, product by product."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Array, Ints, Mask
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

    References
    ----------
    Chen and Liao (2022). Identification and estimation of production functions for multiproduct
    firms. Working paper of January 21.

    Examples
    --------
    >>> import prodfn
    >>> inputs = [[90.0, 60.0]]  # one firm's labor and materials
    >>> revenues = [[100.0, 100.0]]  # of its two products
    >>> shares = [[0.6, 0.4], [0.3, 0.7]]
    >>> prodfn.allocate(inputs, revenues, shares)[0].round(1).tolist()
    [[60.0, 21.8], [30.0, 38.2]]
    """
    totals = _matrix("inputs", inputs)
    revenue = _matrix("revenues", revenues)
    beta = _matrix("shares", shares)
    _require_shapes(totals, revenue, beta)
    products = len(beta)
    theta = _by_product("substitution", substitution, products, 0)
    nu = _by_product("returns_to_scale", returns_to_scale, products, 0)
    sigma = _by_product("demand_elasticity", demand_elasticity, products, 1, infinite=True)
    with np.errstate(all="ignore"):
        _require_values(totals, revenue, beta)
        # Each line's cost at shadow prices. A matrix product beats broadcasting over short rows.
        costs = revenue @ np.diag(nu * (1 - 1 / sigma))
        kind = np.tile(np.arange(products), len(totals))
        firms = Portfolios(kind, sizes=np.full(len(totals), products))
        split = fractions(firms, np.log(totals), costs.ravel(), beta, theta)
        by_input = split.T * np.repeat(totals.T, products, axis=1)
        quantities = by_input.T.reshape(*revenue.shape, beta.shape[1])
    if np.isnan(quantities.sum()):
        failed = np.flatnonzero(np.isnan(quantities).any(axis=(1, 2)))
        quantities[failed] = np.nan
        warn(_not_converged(failed))
    return quantities


def _not_converged(rows: Ints) -> Doubt:
    return Doubt(
        "not-converged",
        "The allocation did not converge for {firms} (row {rows}), which got NaN. Check those "
        "rows for extreme values.",
        firms=counted(len(rows), "firm"),
        rows=Example(listing(rows)),
    )


def _require_shapes(totals: Array, revenue: Array, beta: Array) -> None:
    if len(totals) != len(revenue) or beta.shape != (revenue.shape[1], totals.shape[1]):
        raise DataError(
            "The shapes must be inputs (firms, inputs), revenues (firms, products) and shares "
            f"(products, inputs), and are {totals.shape}, {revenue.shape} and {beta.shape}. "
            "Reshape one."
        )


def _require_values(totals: Array, revenue: Array, beta: Array) -> None:
    _require((totals > 0) & (totals < np.inf), "inputs must be positive and finite")
    _require(
        (revenue >= 0) & (revenue < np.inf), "revenues must be finite, and zero if not positive"
    )
    _require(
        (beta >= 0) & (abs(beta.sum(axis=1, keepdims=True) - 1) < 1e-6),
        "Each product's shares must be non-negative and sum to one",
        "Divide elasticities by their sum, and pass that sum as returns_to_scale.",
    )
    _require(revenue @ beta > 0, "Each firm needs revenue from a product that uses each input")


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
