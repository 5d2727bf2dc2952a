"""Clustered inference from influence functions.

An influence array (G, p) holds each cluster's first-order effect on p estimates. A later stage
adds, to its own contributions, those of the stages before it times its derivatives in them, which
is the sandwich of all stages' stacked estimating equations.
"""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, Ints, centered
from .._core.linear import solve_least_squares, whitening
from .hypothesis import Test, wald

FEW_CLUSTERS = 30


def covariance(influence: Array) -> Array:
    """G / (G - 1) times the sum of the clusters' outer products."""
    clusters = len(influence)
    return influence.T @ influence * (clusters / (clusters - 1))


def standard_errors(influence: Array) -> Array:
    return np.sqrt(np.diag(covariance(influence)))


class Linearization:
    """Estimating equations near an estimate: clusters' contributions (G, q), Jacobian (q, p).

    The first `leading` equations are moments, weighted equally, for the first k parameters. The
    rest exactly determine the other parameters.
    """

    def __init__(self, contributions: Array, jacobian: Array, leading: int) -> None:
        k = jacobian.shape[1] - (len(jacobian) - leading)
        inverse = np.linalg.inv(jacobian[leading:, k:])
        self._own = -contributions[:, leading:] @ inverse.T
        self._response = -inverse @ jacobian[leading:, :k]
        self.moments = contributions[:, :leading] + self._own @ jacobian[:leading, k:].T
        self._slopes = jacobian[:leading, :k] + jacobian[:leading, k:] @ self._response

    def influence(self) -> Array:
        """(G, p)."""
        q, r = np.linalg.qr(self._slopes)
        first = -self.moments @ np.linalg.solve(r, q.T).T
        return np.hstack([first, self._own + first @ self._response.T])

    def overidentification(self) -> Test | None:
        """Hansen's test, in a form that needs no efficient weights.

        It tests the combinations of moments that a small change in the parameters cannot move.
        """
        moments, k = self._slopes.shape
        if moments == k:
            return None
        spare = self.moments @ np.linalg.qr(self._slopes, mode="complete")[0][:, k:]
        null = "the over-identifying restrictions"
        return wald(null, spare.sum(axis=0), covariance(centered(spare)))


def first_stage_strength(x: Array, instruments: Array, cluster: Ints) -> Array:
    """Sanderson and Windmeijer's (2016) conditional F for each column of x, clustered.

    It asks whether the instruments move a regressor beyond what they do to the others. Both
    matrices must be net of the exogenous regressors.
    """
    z, root = instruments, whitening(instruments.T @ instruments)
    explained = root.T @ (z.T @ x)
    spare = root.shape[1] - x.shape[1] + 1
    strength = np.zeros(x.shape[1])
    for j in range(x.shape[1] if spare > 0 else 0):
        others = np.delete(np.arange(x.shape[1]), j)
        weights = solve_least_squares(explained[:, others], explained[:, j])
        contrast = np.insert(-weights, j, 1)
        free = np.linalg.qr(explained[:, others], mode="complete")[0][:, len(others) :]
        left = x @ contrast
        left -= z @ (root @ explained @ contrast)
        scores = np.column_stack(
            [np.bincount(cluster, (z @ one) * left) for one in (root @ free).T]
        )
        strength[j] = wald("", explained @ contrast @ free, covariance(scores)).statistic / spare
    return strength
