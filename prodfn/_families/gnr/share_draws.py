"""gnr's share regression on many bootstrap draws at once, each a set of weights on the rows.

The product of two terms' slopes is a monomial of the inputs. So all the draws' curvatures come
from one product of matrices: their weights, times a table of those monomials.
"""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array, Mask
from ..._core.linear import whitening
from ..._core.technology import Terms
from ..._stages.control_function.draws.grams import is_regular
from .share_regression import DAMPING, MARGIN, ShareRegression

_MOST_TRIALS = 100


class ShareDraws:
    """Arrays over rows have the shape (draws, flexible inputs or 1, N)."""

    def __init__(self, fitted: ShareRegression, x: Array) -> None:
        self._start = fitted.raw
        self._slopes = np.ascontiguousarray(fitted.slopes.T)
        self._shares = fitted.shares.reshape(-1, len(x))
        powers = fitted.terms.powers
        inputs = len(self._shares)
        k = x.shape[1]
        factors = powers.T[:inputs, :, None]
        lowered = (powers - np.eye(inputs, k, dtype=np.intp)[:, None]) * (factors > 0)
        products = (lowered[:, :, None] + lowered[:, None]).reshape(-1, k)
        distinct, place = np.unique(products, axis=0, return_inverse=True)
        self._monomials = Terms(fitted.terms.center, distinct)(x)
        self._factors = factors * factors.transpose(0, 2, 1)
        self._place = place.reshape(self._factors.shape)
        self._place += len(distinct) * np.arange(inputs)[:, None, None]
        self._basis = whitening(self._slopes @ self._slopes.T)

    def __call__(self, weights: Array) -> tuple[Array, Array, Mask]:
        """For weights (B, N): the coefficients, the shocks (B, N), and which draws have them."""
        rows = weights[:, None]
        floor = 1.0 * (rows == 0)  # a row that a draw lacks may have any fitted share
        raw, converged = self._descend(rows, floor)
        shock = (np.log(self._fitted(raw, floor)) - self._shares).mean(axis=1)
        scale = np.einsum("bn,bn->b", weights, np.exp(shock)) / weights.sum(axis=1)
        return raw / scale[:, None], shock, converged & np.isfinite(shock.sum(axis=1))

    def _fitted(self, raw: Array, floor: Array | float) -> Array:
        fitted = (raw @ self._slopes).reshape(len(raw), *self._shares.shape)
        return np.maximum(fitted, floor, out=fitted)

    def _gram(self, weights: Array) -> Array:
        """The slopes' weighted cross products (B, p, p)."""
        moments = weights.reshape(-1, weights.shape[-1]) @ self._monomials
        return (moments.reshape(len(weights), -1)[:, self._place] * self._factors).sum(axis=1)

    def _squares(self, fitted: Array, weights: Array) -> tuple[Array, Array, Array]:
        """The sums of squares, with the gradients and curvatures that ShareRegression uses.

        It overwrites `fitted`.
        """
        residuals = np.log(fitted)
        np.subtract(self._shares, residuals, out=residuals)
        terms = weights * residuals
        value = (terms[..., None, :] @ residuals[..., None]).sum(axis=(1, 2, 3))
        terms /= fitted
        gradient = -(terms.reshape(len(terms), -1) @ self._slopes.T)
        # Newton's curvature less the margin is as good for a step, and is its own test.
        residuals += 1 - MARGIN
        residuals /= np.square(fitted, out=fitted)
        curvature = self._gram(np.multiply(weights, residuals, out=terms))
        if (flat := np.linalg.eigvalsh(self._basis.T @ curvature @ self._basis)[:, 0] <= 0).any():
            curvature[flat] = self._gram((weights / fitted)[flat])
        return value, gradient, curvature

    def _descend(self, weights: Array, floor: Array) -> tuple[Array, Mask]:
        """The steps of minimize.levenberg_marquardt, so that each draw ends in the minimum it would alone."""
        raw = np.tile(self._start, (len(weights), 1))
        value, gradient, curvature = self._squares(self._fitted(raw[:1], 0.0), weights)
        damping = np.full(len(raw), DAMPING)
        converged = np.zeros(len(raw), dtype=bool)
        active = np.flatnonzero(is_regular(self._basis.T @ curvature @ self._basis))
        for _ in range(_MOST_TRIALS):
            own = curvature[active]
            identity = np.eye(raw.shape[1])
            scale = (own + 1e-9 * own.max(axis=(1, 2), keepdims=True)) * identity
            damped = own + damping[active, None, None] * scale
            step = np.linalg.solve(damped, gradient[active, :, None])[..., 0]
            trial = raw[active] - step
            hoped = (step * gradient[active]).sum(axis=1)
            done = hoped <= 1e-13 * value[active] + 1e-22
            raw[active[done]] = trial[done]
            converged[active[done]] = True
            active = active[~done]
            trial = trial[~done]
            hoped = hoped[~done]
            if not len(active):
                break
            fitted = self._fitted(trial, floor[active])
            gain = np.zeros(len(active))
            if (positive := fitted.min(axis=(1, 2)) > 0).any():
                fitted = fitted if positive.all() else fitted[positive]
                found = self._squares(fitted, weights[active[positive]])
                gain[positive] = value[active[positive]] - found[0]
                moved = active[gain > 0]
                raw[moved] = trial[gain > 0]
                for kept, new in zip((value, gradient, curvature), found, strict=True):
                    kept[moved] = new[gain[positive] > 0]
            damping[active] = np.where(
                gain > 0,
                np.maximum(damping[active] * np.where(gain > 0.3 * hoped, 0.1, 3), 1e-12),
                np.maximum(damping[active] * 8, 1e-6),
            )
        return raw, converged
