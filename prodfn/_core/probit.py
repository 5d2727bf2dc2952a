"""The probit of selection corrections."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import erfcx, log_ndtr, ndtr, ndtri

from .arrays import Array, Ints, Mask, columns, summing
from .factored import Factored
from .linear import whitening
from .minimize import levenberg_marquardt
from .weights import EQUAL, Weights


def _log_density(index: Array) -> Array:
    return -(index**2 + np.log(2 * np.pi)) / 2


def _mills(index: Array) -> Array:
    """The density over the distribution function."""
    return np.sqrt(2 / np.pi) / erfcx(index / -np.sqrt(2))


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
    ) -> None:
        self._x = columns(np.ones(len(x)), x)
        self._offset = offset
        self._sign = np.where(event, 1.0, -1.0)
        self._observed = observed
        self._weights = weights.times(observed * 1.0)
        start = np.r_[ndtri(event[observed].mean()), np.zeros(x.shape[1])]
        found = levenberg_marquardt(self._deviance, start, damping=1e-10, steps=60)
        self.coefficients = found.point
        self.probability = probability(x, self.coefficients, offset)
        self._score, information = self._derivatives(self.coefficients)
        self._root = whitening(information)
        self._inverse = self._root @ self._root.T
        # Where the outcomes can be told apart exactly, the gains die out and the steps do not.
        step = self._inverse @ (self._x.T @ self._score)
        self.converged = found.converged and abs(step).max() < 1e-6 * (1 + abs(found.point).max())

    def with_counts(self, counts: Array) -> Array | None:
        """Every row's probability once each counts so many times, by Newton's steps from this fit.

        None if they do not settle soon.
        """
        weights = self._weights * counts
        rows = np.flatnonzero(weights > 0)
        x = self._whitened.take(rows, axis=1)
        weights = weights.take(rows)
        index = self._index.take(rows)
        move = np.zeros(len(x))
        for _ in range(12):
            mills = _mills(index)
            weighted = mills * weights
            information = (x * (weighted * (mills + index))) @ x.T
            *_, step, failed = dposv(information, x @ weighted)
            size = abs(step).max()
            if failed or not size < 1e3:
                return None
            index = index + step @ x
            move = move + step
            if size < 1e-5:  # and the next would be about its square
                return ndtr(self._sign * (self._index + move @ self._whitened) + self._offset)
        return None

    @cached_property
    def _index(self) -> Array:
        """Signed, so that a higher one fits better."""
        return self._sign * (self._x @ self.coefficients)

    @cached_property
    def _whitened(self) -> Array:
        """(K, N) signed regressors whose coefficients have unit variance."""
        return self._root.T @ self._x.T * self._sign

    def _deviance(self, coefficients: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        """Minus twice the log likelihood, as an objective for the search."""

        def derivatives() -> tuple[Array, Array]:
            score, information = self._derivatives(coefficients)
            return -(self._x.T @ score), information

        logs = log_ndtr(self._sign * (self._x @ coefficients))[self._observed]
        return -2 * logs @ self._weights[self._observed], derivatives

    def _derivatives(self, coefficients: Array) -> tuple[Array, Array]:
        """Each row's derivative in its index, and the information matrix.

        With m for the inverse Mills ratio at the signed index t, the log likelihood of a row has
        the derivative m in t, and the second derivative -m (m + t).
        """
        index = self._sign * (self._x @ coefficients)
        mills = _mills(index)
        weighted = mills * self._weights
        return self._sign * weighted, (self._x.T * (weighted * (mills + index))) @ self._x

    def cluster_effects(self, wrt_probability: Array | Factored, cluster: Ints) -> Array:
        """Each cluster's effect (G, q), through the fit, on q functions of the probabilities."""
        density = np.exp(_log_density(self._x @ self.coefficients + self._offset))
        wrt_coefficients = (self._x.T * density) @ wrt_probability
        scores = summing(self._score, cluster, int(cluster.max()) + 1) @ self._x
        return scores @ (self._inverse @ wrt_coefficients)
