"""Probit by Newton's method, for selection corrections."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from .arrays import Array, Mask, columns
from .linear import whitening


def _log_density(index: Array) -> Array:
    return -(index**2 + np.log(2 * np.pi)) / 2


def probability(x: Array, coefficients: Array, offset: Array | float = 0.0) -> Array:
    """The constant's coefficient comes first, and `offset` is added to the index."""
    return ndtr(coefficients[0] + x @ coefficients[1:] + offset)


class Probit:
    """P(event) on a constant and x (N, K), fitted on the `observed` rows.

    `offset` is added to the index of the other rows.
    """

    def __init__(self, x: Array, event: Mask, observed: Mask, offset: Array | float = 0.0) -> None:
        self._x, self._offset = columns(np.ones(len(x)), x), offset
        self._sign, self._observed = np.where(event, 1.0, -1.0), observed
        self.coefficients = np.zeros(self._x.shape[1])
        self.coefficients[0] = ndtri(event[observed].mean())
        self.converged = self._maximize()
        self.probability = probability(x, self.coefficients, offset)

    def _log_likelihood(self, coefficients: Array) -> float:
        return float(log_ndtr(self._sign * (self._x @ coefficients))[self._observed].sum())

    def _derivatives(self) -> tuple[Array, Array]:
        """Each row's derivative in its index, and the inverse of the information matrix."""
        index = self._sign * (self._x @ self.coefficients)
        mills = np.exp(_log_density(index) - log_ndtr(index)) * self._observed
        root = whitening((self._x.T * (mills * (mills + index))) @ self._x)
        return self._sign * mills, root @ root.T

    def _maximize(self) -> bool:
        value = self._log_likelihood(self.coefficients)
        for _ in range(60):
            score, inverse = self._derivatives()
            step = inverse @ (self._x.T @ score)
            for _ in range(40):
                trial = self._log_likelihood(self.coefficients + step)
                if trial >= value - 1e-12 * abs(value):
                    break
                step /= 2
            self.coefficients, value = self.coefficients + step, trial
            if abs(step).max() < 1e-9 * (1 + abs(self.coefficients).max()):
                return True
        return False

    def influence(self, wrt_probability: Array) -> Array:
        """Each row's effect (N, q), through the fit, on q functions of the probabilities."""
        score, inverse = self._derivatives()
        density = np.exp(_log_density(self._x @ self.coefficients + self._offset))
        return score[:, None] * (self._x @ (inverse @ ((self._x.T * density) @ wrt_probability)))
