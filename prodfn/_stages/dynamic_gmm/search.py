"""The local minima of the GMM criterion. Given rho, the equation is linear in all the rest.

`profiled_minima` finds all those within bounds on rho, for one or two lags. `unbounded_minima`
takes any number of lags, and finds those that a few starts lead to, wherever they lie.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from ..._core.arrays import Array, Mask
from ..._core.linear import solve_least_squares
from ..._core.minimize import levenberg_marquardt, squares
from ..._core.search import minima
from .equation import DynamicGMM, DynamicMinimum

# By the order of the autoregression: the values that each rho is tried at, and so its bounds.
_GRIDS = {
    1: (np.linspace(-0.3, 1.2, 301),),
    2: (np.linspace(-0.3, 2.0, 93), np.linspace(-1.0, 0.9, 77)),
}
_SAME_POINT = 1e-4
_STARTS = (0.0, 0.3, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0)  # for the first rho


def profiled_minima(equation: DynamicGMM) -> list[DynamicMinimum]:
    """Every local minimum, in the order of rho. One on a bound of the grid counts too."""
    grid = np.stack(np.meshgrid(*_GRIDS[equation.order], indexing="ij"), axis=-1)
    rho = grid.reshape(-1, equation.order)
    linear, criterion = _profile(equation, rho)
    found: list[DynamicMinimum] = []
    for i in np.flatnonzero(_below_neighbors(criterion.reshape(grid.shape[:-1]))):
        minimum = nearest_minimum(equation, np.r_[rho[i], linear[i]])
        if all(abs(minimum.point - other.point).max() > _SAME_POINT for other in found):
            found.append(minimum)
    return found


def _profile(equation: DynamicGMM, rho: Array) -> tuple[Array, Array]:
    """For each rho (B, p), the best (theta, gamma) and the criterion there (B,).

    They come from least squares of Z'(y_t - rho y_{t-1}) on Z'(X_t - rho X_{t-1}) and Z'W.
    """
    now, *lags = equation.moments.series
    terms = equation.moments.terms
    difference = now - np.einsum("bj,jqk->bqk", rho, np.array(lags))
    y = difference[..., :1]
    x = np.concatenate([difference[..., 1:], np.tile(terms, (len(rho), 1, 1))], axis=2)
    coefficients = np.linalg.pinv(x) @ y
    return coefficients[..., 0], ((y - x @ coefficients) ** 2).sum(axis=(1, 2))


def _below_neighbors(values: Array) -> Mask:
    """The local minima of values on a grid. Of equal neighbors, only the first counts."""
    padded = np.pad(values, 1, constant_values=np.inf)
    here = (0,) * values.ndim
    lowest = np.ones(values.shape, dtype=bool)
    for step in product((-1, 0, 1), repeat=values.ndim):
        window = (slice(1 + s, 1 + s + size) for s, size in zip(step, values.shape, strict=True))
        neighbor = padded[tuple(window)]
        lowest &= values < neighbor if step < here else values <= neighbor
    return lowest


def nearest_minimum(equation: DynamicGMM, start: Array) -> DynamicMinimum:
    """The minimum that a point leads to, within the bounds of `profiled_minima`."""
    moments = equation.moments

    def system(point: Array) -> tuple[Array, Callable[[], Array]]:
        return moments.errors(point), lambda: -moments.regressors(point)

    box = np.tile([-np.inf, np.inf], (len(start), 1))
    box[: equation.order] = rho_bounds(equation.order)
    found = levenberg_marquardt(squares(system), start, box)
    return equation.minimum_at(found.point, found.converged)


def rho_bounds(order: int) -> Array:
    """(p, 2): the least and the most that `profiled_minima` allows each rho."""
    return np.array([(values[0], values[-1]) for values in _GRIDS[order]])


def on_bound(minimum: DynamicMinimum) -> bool:
    low, high = rho_bounds(len(minimum.rho)).T
    return not ((low < minimum.rho) & (minimum.rho < high)).all()


def unbounded_minima(
    equation: DynamicGMM, near: DynamicMinimum | None = None
) -> list[DynamicMinimum]:
    """The minima that fixed starts lead to, lowest first, or only the one that `near` leads to."""
    scaled = _ScaledMoments(equation)
    starts = scaled.starts() if near is None else scaled.start_at(near.point)[None]
    return [
        equation.minimum_at(scaled.original(found.point), found.converged)
        for found in minima(scaled, starts)
    ]


class _ScaledMoments:
    """The moments at many (rho, theta) at once, with the best gamma for each.

    Each variable is in units of its own spread, since the search needs figures of order one.
    """

    def __init__(self, equation: DynamicGMM) -> None:
        self._equation = equation
        self._order = equation.order
        spread = equation.rows.series[0].std(axis=0)
        self._units = spread[0] / spread[1:]
        products = np.array(equation.moments.series)  # (1 + p, q, 1 + k)
        if equation.moments.terms.size:
            explained = np.linalg.qr(equation.moments.terms)[0]
            products = products - explained @ (explained.T @ products)
        self._products = products / spread / len(equation.z) ** 0.5

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The moments (B, q) and their derivatives (B, p + k, q), which are those of

        m = sum over dates j and columns c of (1, -rho)_j (Z'[y, X]_j)_c (1, -theta)_c.
        """
        ones = np.ones((len(points), 1))
        over_dates = np.hstack([ones, -points[:, : self._order]])
        over_columns = np.hstack([ones, -points[:, self._order :]])
        by_date = np.einsum("jqc,bc->bjq", self._products, over_columns)
        by_column = np.einsum("jqc,bj->bcq", self._products, over_dates)
        jacobian = -np.concatenate([by_date[:, 1:], by_column[:, 1:]], axis=1)
        return np.einsum("bjq,bj->bq", by_date, over_dates), jacobian

    def starts(self) -> Array:
        """Each value of the first rho, with zero for the others and the best theta given those."""
        starts = []
        for rho in _STARTS:
            difference = self._products[0] - rho * self._products[1]
            theta = solve_least_squares(difference[:, 1:], difference[:, 0])
            starts.append(np.r_[rho, np.zeros(self._order - 1), theta])
        return np.array(starts)

    def start_at(self, point: Array) -> Array:
        rho, theta, _ = self._equation.rows.split(point)
        return np.r_[rho, theta / self._units]

    def original(self, scaled: Array) -> Array:
        """The equation's own point (rho, theta, gamma)."""
        rho = scaled[: self._order]
        theta = scaled[self._order :] * self._units
        moments = self._equation.moments
        if not moments.terms.size:
            return np.r_[rho, theta]
        left = moments.quasi_difference(rho) @ np.r_[1, -theta]
        return np.r_[rho, theta, solve_least_squares(moments.terms, left)]
