"""Clustered inference for least squares and GMM: the sandwich, the tests and instruments' strength.

An influence array (G, p) holds each cluster's first-order effect on p estimates. A later stage
adds, to its own contributions, those of the stages before it times its derivatives in them, which
is the sandwich of all stages' stacked estimating equations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.arrays import Array, Ints, Sparse, centered, dense, renumber, summing
from .._core.linear import left_inverse, solve_least_squares, whitening
from .._diagnostics.check import Test
from .._diagnostics.wording import listing
from .hypothesis import wald

FEW_CLUSTERS = 30
WEAK_F = 10.0
OVERIDENTIFIED = "the over-identifying restrictions"
_LEFT_OUT_TERMS = 3
_LARGEST_F = 1e9  # beyond it, instruments span the regressor up to rounding


def covariance(influence: Array) -> Array:
    """G / (G - 1) times the sum of the clusters' outer products."""
    clusters = len(influence)
    return influence.T @ influence * (clusters / (clusters - 1))


def standard_errors(influence: Array) -> Array:
    return np.sqrt(np.diag(covariance(influence)))


def jackknife_residuals(
    errors: Array, z: Array | Sparse, cluster: Ints, inverse: Array | None = None
) -> Array:
    """Residuals as they would be had their own cluster been left out of the fit on z (n, L).

    A cluster with much leverage pulls the fit toward itself, so its residuals understate its
    errors. This is the jackknife's (I - H)^-1 for the cluster's own block H of the projection, as
    a series that is cut short, which bounds it. `inverse` is that of z'z, unless z is orthonormal.
    """
    cluster = renumber(cluster)
    term = errors
    entries = sparse.coo_array(z) if sparse.issparse(z) else None
    for _ in range(_LEFT_OUT_TERMS):
        sums = summing(term, cluster, int(cluster.max()) + 1) @ z
        sums = dense(sums if inverse is None else sums @ inverse)
        if entries is None:
            term = np.einsum("nl,nl->n", z, sums[cluster])
        else:
            products = entries.data * sums[cluster[entries.row], entries.col]
            term = np.bincount(entries.row, products, len(errors))
        errors = errors + term
    return errors


def sandwich(contributions: Array, slopes: Array) -> Array:
    """The influence (G, p), from contributions (G, q) to weighted moments and their Jacobian."""
    return -contributions @ left_inverse(slopes).T


def least_squares_influence(
    residuals: Array, slopes: Array | Sparse, cluster: Ints, clusters: int
) -> Array:
    """(G, p), from the residuals (n,) at the minimum of their squares and their Jacobian."""
    gram = slopes.T @ slopes
    scores = summing(-residuals, cluster, clusters) @ slopes
    return scores @ np.linalg.inv(dense(gram))


def left_null_space(slopes: Array) -> Array:
    """(q, q - p): the combinations of moments that a small change in the parameters cannot move."""
    return np.linalg.qr(slopes, mode="complete")[0][:, slopes.shape[1] :]


def uncentered_hansen(left: Array) -> Test | None:
    """From contributions (G, q) to the spare moments, where few clusters may stand behind some.

    A centered covariance would then reject far too often. With as many moments as clusters there
    is no test.
    """
    if not 0 < left.shape[1] < np.count_nonzero(left.any(axis=1)):
        return None
    root = whitening(left.T @ left)
    return Test(OVERIDENTIFIED, float(((left.sum(axis=0) @ root) ** 2).sum()), root.shape[1])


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
        self.slopes = jacobian[:leading, :k] + jacobian[:leading, k:] @ self._response

    def influence(self) -> Array:
        """(G, p)."""
        first = sandwich(self.moments, self.slopes)
        return np.hstack([first, self._own + first @ self._response.T])

    def overidentification(self) -> Test | None:
        """Hansen's test, in a form that needs no efficient weights."""
        if not (left := self.moments @ left_null_space(self.slopes)).shape[1]:
            return None
        return wald(OVERIDENTIFIED, left.sum(axis=0), covariance(centered(left)))


def _given_others(explained: Array, j: int) -> tuple[Array, Array]:
    """The other columns, and the weights on all that leave what those do not explain of one."""
    others = np.delete(explained, j, axis=1)
    return others, np.insert(-solve_least_squares(others, explained[:, j]), j, 1.0)


def effective_f(
    explained: Array, noise: Callable[[Array], Array], which: Iterable[int] | None = None
) -> Array:
    """Montiel Olea and Pflueger's (2013) F for each regressor, given the others.

    Unlike the F below, it exists however many the instruments are. `explained` (q, p) is Z'X for
    orthonormal instruments, and `noise(w)` the clustered covariance (q, q) of Z' times the
    first-stage residual of X w.
    """
    strength = []
    for j in range(explained.shape[1]) if which is None else which:
        others, weights = _given_others(explained, j)
        spread = noise(weights)
        spent = np.linalg.qr(others)[0]
        left = abs(spread.trace() - (spent * (spread @ spent)).sum())
        strength.append(((explained @ weights) ** 2).sum() / left)
    return np.minimum(strength, _LARGEST_F)


def first_stage_strength(x: Array, instruments: Array, cluster: Ints) -> Array:
    """Sanderson and Windmeijer's (2016) conditional F for each column of x, clustered.

    It asks whether the instruments move a regressor beyond what they do to the others. Both
    matrices must be net of the exogenous regressors.
    """
    z = instruments
    strength = np.zeros(x.shape[1])
    for j, test in enumerate(ConditionalF.of_each(z.T @ z, z.T @ x)):
        left = x @ test.on_x
        left -= z @ test.on_z
        scores = [np.bincount(cluster, (z @ one) * left) for one in test.directions.T]
        strength[j] = test(np.column_stack(scores))
    return strength


@dataclass(frozen=True)
class ConditionalF:
    """One regressor's F, once (X on_x - Z on_z) Z directions has been summed by cluster."""

    on_x: Array
    on_z: Array
    directions: Array
    explained: Array

    @classmethod
    def of_each(cls, zz: Array, zx: Array) -> Iterator[ConditionalF]:
        """From Z'Z and Z'X. There is none if the instruments are too few."""
        root = whitening(zz)
        explained = root.T @ zx
        for j in range(zx.shape[1] if root.shape[1] >= zx.shape[1] else 0):
            others, contrast = _given_others(explained, j)
            free = left_null_space(others)
            own = explained @ contrast
            yield cls(contrast, root @ own, root @ free, own @ free)

    def __call__(self, scores: Array) -> float:
        return wald("", self.explained, covariance(scores)).statistic / len(self.explained)


def weakly_moved(strength: Mapping[str, float]) -> str:
    """A list of the terms whose first-stage F is too low, which is empty if none is."""
    return listing(f"{name} (F = {f:.1f})" for name, f in strength.items() if not f >= WEAK_F)
