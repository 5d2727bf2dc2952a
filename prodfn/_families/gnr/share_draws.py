"""gnr's share regression on many bootstrap draws at once, each a set of weights on the rows.

The criterion and its symbols are those of `share_regression`. The product of two terms'
derivatives is a monomial of the inputs. So all the draws' curvatures come from one product of
matrices: their weights, times a table of those monomials.

There are B draws, J flexible inputs and p terms. Arrays over rows are (B, J or 1, N).
"""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array, Mask, transposed
from ..._core.linear import whitening
from ..._core.minimize import damped_step, is_negligible, next_damping
from ..._core.technology import Terms
from ..._stages.control_function.draws.grams import is_regular
from .share_regression import DAMPING, MARGIN, ShareRegression, newton_factor, share_residuals

_MOST_TRIALS = 100


class ShareDraws:
    def __init__(self, fitted: ShareRegression, x: Array) -> None:
        self._start = fitted.gamma
        self._derivatives = np.ascontiguousarray(fitted.derivatives.T)  # (p, J N)
        self._log_shares = fitted.log_shares.reshape(-1, len(x))
        self._products = _DerivativeProducts(fitted.terms, len(self._log_shares), x)
        self._basis = whitening(self._derivatives @ self._derivatives.T)

    def __call__(self, weights: Array) -> tuple[Array, Array, Mask]:
        """For weights (B, N): F's coefficients, the shocks (B, N), and which draws have them."""
        by_input = weights[:, None]
        floor = (by_input == 0).astype(float)  # a row that a draw lacks may have any fitted share
        gamma, converged = self._levenberg_marquardt(by_input, floor)
        shock = -share_residuals(self._log_shares, self._fitted(gamma, floor)).mean(axis=1)
        mean_exp_shock = np.einsum("bn,bn->b", weights, np.exp(shock)) / weights.sum(axis=1)
        return gamma / mean_exp_shock[:, None], shock, converged & np.isfinite(shock.sum(axis=1))

    def _fitted(self, gamma: Array, floor: Array | float) -> Array:
        """The fitted shares d'gamma."""
        fitted = (gamma @ self._derivatives).reshape(len(gamma), *self._log_shares.shape)
        return np.maximum(fitted, floor, out=fitted)

    def _squares(self, fitted: Array, weights: Array) -> tuple[Array, Array, Array]:
        """The sums of squares (B,), with half their gradients (B, p) and curvatures (B, p, p).

        The arrays are large, so it works in place, and overwrites `fitted`.
        """
        # value = sum w r^2
        r = share_residuals(self._log_shares, fitted)
        work = weights * r
        value = (work[..., None, :] @ r[..., None]).sum(axis=(1, 2, 3))

        # gradient = -sum w r / fitted  d
        work /= fitted
        gradient = -(work.reshape(len(work), -1) @ self._derivatives.T)

        # Newton's curvature = sum w (1 + r) / fitted^2  d d'. Less the margin it is as good for a
        # step, and is its own test, so Gauss's is computed only where it is needed.
        fitted_squared = np.square(fitted, out=fitted)
        factor = newton_factor(r, MARGIN, out=r)
        factor /= fitted_squared
        curvature = self._products.sums(np.multiply(weights, factor, out=work))
        flat = np.linalg.eigvalsh(self._whitened(curvature))[:, 0] <= 0
        if flat.any():
            curvature[flat] = self._products.sums((weights / fitted_squared)[flat])
        return value, gradient, curvature

    def _whitened(self, curvature: Array) -> Array:
        return self._basis.T @ curvature @ self._basis

    def _levenberg_marquardt(self, weights: Array, floor: Array) -> tuple[Array, Mask]:
        """Each draw's gamma (B, p), and whether it converged.

        The steps follow the rule of `minimize`, so each draw ends in the minimum it would alone.
        """
        gamma = np.tile(self._start, (len(weights), 1))
        value, gradient, curvature = self._squares(self._fitted(gamma[:1], 0.0), weights)
        damping = np.full(len(gamma), DAMPING)
        converged = np.zeros(len(gamma), dtype=bool)
        active = np.flatnonzero(is_regular(self._whitened(curvature)))
        for _ in range(_MOST_TRIALS):
            step, promised = damped_step(gradient[active], curvature[active], damping[active])
            trial = gamma[active] - step
            done = is_negligible(promised, value[active])
            gamma[active[done]] = trial[done]
            converged[active[done]] = True
            active = active[~done]
            trial = trial[~done]
            promised = promised[~done]
            if not len(active):
                break

            fitted = self._fitted(trial, floor[active])
            positive = fitted.min(axis=(1, 2)) > 0  # any other trial has no log, and gains nothing
            gain = np.zeros(len(active))
            if positive.any():
                tried = active[positive]
                new_value, new_gradient, new_curvature = self._squares(
                    fitted if positive.all() else fitted[positive], weights[tried]
                )
                gain[positive] = value[tried] - new_value
                better = gain[positive] > 0
                moved = tried[better]
                gamma[moved] = trial[gain > 0]
                value[moved] = new_value[better]
                gradient[moved] = new_gradient[better]
                curvature[moved] = new_curvature[better]
            damping[active] = next_damping(damping[active], gain, promised)
        return gamma, converged


class _DerivativeProducts:
    """The products d d' of the terms' derivatives in each flexible input, held as monomials.

    The derivative of x^a in input j is a_j x^(a - e_j), where e_j is a unit vector. So the product
    of two is a_j b_j x^(a + b - 2 e_j), and few of those monomials are distinct.
    """

    def __init__(self, terms: Terms, flexible: int, x: Array) -> None:
        inputs = x.shape[1]
        a_j = terms.powers.T[:flexible, :, None]  # (J, p, 1)
        e_j = np.eye(flexible, inputs, dtype=np.intp)[:, None]
        lowered = np.where(a_j > 0, terms.powers - e_j, 0)  # (J, p, inputs)
        products = (lowered[:, :, None] + lowered[:, None]).reshape(-1, inputs)
        distinct, place = np.unique(products, axis=0, return_inverse=True)
        self._monomials = Terms(terms.center, distinct)(x)
        self._factors = a_j * transposed(a_j)  # (J, p, p)
        # Where each product's monomial lies among the sums of all inputs, laid end to end.
        self._place = place.reshape(self._factors.shape)
        self._place += len(distinct) * np.arange(flexible)[:, None, None]

    def sums(self, weights: Array) -> Array:
        """(B, p, p): the sum of weights d d' over rows and flexible inputs."""
        of_monomials = weights.reshape(-1, weights.shape[-1]) @ self._monomials
        return (of_monomials.reshape(len(weights), -1)[:, self._place] * self._factors).sum(axis=1)
