"""The probit of selection corrections."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from .arrays import Array, Ints, Mask, columns, take
from .linear import whitening
from .minimize import descend
from .weights import EQUAL, Weights


def _log_density(index: Array) -> Array:
    return -(index**2 + np.log(2 * np.pi)) / 2


def probability(x: Array, coefficients: Array, offset: Array | float = 0.0) -> Array:
    """The constant's coefficient comes first, and `offset` is added to the index."""
    return ndtr(coefficients[0] + x @ coefficients[1:] + offset)


class Probit:
    """P(event) on a constant and x (N, K), fitted on the `observed` rows.

    `offset` is added to the index of the other rows.
    """

    def __init__(
        self,
        x: Array,
        event: Mask,
        observed: Mask,
        offset: Array | float = 0.0,
        weights: Weights = EQUAL,
        start: Array | None = None,
    ) -> None:
        self._x, self._offset = columns(np.ones(len(x)), x), offset
        self._sign, self._observed = np.where(event, 1.0, -1.0), observed
        self._weights = weights.times(observed * 1.0)
        if start is None:
            start = np.r_[ndtri(event[observed].mean()), np.zeros(x.shape[1])]
        found = descend(self._deviance, start, damping=1e-10, steps=60)
        self.coefficients = found.point
        self.probability = probability(x, self.coefficients, offset)
        self._score, information = self._derivatives(self.coefficients)
        self._inverse = (root := whitening(information)) @ root.T
        # Where the outcomes can be told apart exactly, the gains die out and the steps do not.
        step = self._inverse @ (self._x.T @ self._score)
        self.converged = found.converged and abs(step).max() < 1e-6 * (1 + abs(found.point).max())

    def with_counts(self, counts: Ints) -> Array | None:
        """Every row's probability once each counts so many times, or None if the fit fails."""
        weights = self._weights * counts
        rows = np.flatnonzero(weights)
        x, event = take(self._x[:, 1:], rows), self._sign[rows] > 0
        fit = Probit(x, event, rows >= 0, 0.0, Weights(weights[rows]), self.coefficients)
        return (
            probability(self._x[:, 1:], fit.coefficients, self._offset) if fit.converged else None
        )

    def _deviance(self, coefficients: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        def derivatives() -> tuple[Array, Array]:
            score, information = self._derivatives(coefficients)
            return -(self._x.T @ score), information

        logs = log_ndtr(self._sign * (self._x @ coefficients))[self._observed]
        return -2 * logs @ self._weights[self._observed], derivatives

    def _derivatives(self, coefficients: Array) -> tuple[Array, Array]:
        """Each row's derivative in its index, and the information matrix."""
        index = self._sign * (self._x @ coefficients)
        mills = np.exp(_log_density(index) - log_ndtr(index))
        weighted = mills * self._weights
        return self._sign * weighted, (self._x.T * (weighted * (mills + index))) @ self._x

    def influence(self, wrt_probability: Array) -> Array:
        """Each row's effect (N, q), through the fit, on q functions of the probabilities."""
        density = np.exp(_log_density(self._x @ self.coefficients + self._offset))
        wrt_coefficients = (self._x.T * density) @ wrt_probability
        return self._score[:, None] * (self._x @ (self._inverse @ wrt_coefficients))
