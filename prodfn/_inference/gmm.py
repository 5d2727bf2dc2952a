"""Clustered inference for least squares and GMM: the sandwich, the tests and instruments' strength.

An influence array (G, p) holds each cluster's first-order effect on p estimates. A later stage
adds, to its own contributions, those of the stages before it times its derivatives in them, which
is the sandwich of all stages' stacked estimating equations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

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
_JACKKNIFE_TERMS = 3  # of its series
_LARGEST_F = 1e9  # beyond it, instruments span the regressor up to rounding


def covariance(influence: Array, other: Array | None = None) -> Array:
    """G / (G - 1) times the sum of the clusters' outer products, or of those with `other`."""
    clusters = len(influence)
    other = influence if other is None else other
    return influence.T @ other * (clusters / (clusters - 1))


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
    for _ in range(_JACKKNIFE_TERMS):
        sums = summing(term, cluster, int(cluster.max()) + 1) @ z
        sums = dense(sums if inverse is None else sums @ inverse)
        if entries is None:
            term = np.einsum("nl,nl->n", z, sums[cluster])
        else:
            products = entries.data * sums[cluster[entries.row], entries.col]
            term = np.bincount(entries.row, products, len(errors))
        errors = errors + term
    return errors


def sandwich(contributions: Array, jacobian: Array) -> Array:
    """The influence (G, p), from contributions g (G, q) to weighted moments and their Jacobian J.

    A cluster's influence is -(J'J)^-1 J'g.
    """
    return -contributions @ left_inverse(jacobian).T


def least_squares_influence(
    residuals: Array, jacobian: Array | Sparse, cluster: Ints, clusters: int
) -> Array:
    """(G, p), from the residuals r (n,) at the minimum of their squares and their Jacobian J.

    A cluster's influence is -(J'J)^-1 times its own part of J'r.
    """
    scores = summing(-residuals, cluster, clusters) @ jacobian
    return scores @ np.linalg.inv(dense(jacobian.T @ jacobian))


def left_null_space(jacobian: Array) -> Array:
    """(q, q - p): the combinations of moments that a small change in the parameters cannot move."""
    return np.linalg.qr(jacobian, mode="complete")[0][:, jacobian.shape[1] :]


def uncentered_hansen(contributions: Array) -> Test | None:
    """Hansen's test, from contributions (G, q) to the moments in the Jacobian's left null space.

    It is for moments that few clusters may stand behind, where a centered covariance would reject
    far too often. With as many moments as clusters there is no test.
    """
    clusters = np.count_nonzero(contributions.any(axis=1))
    if not 0 < contributions.shape[1] < clusters:
        return None
    root = whitening(contributions.T @ contributions)
    statistic = float(((contributions.sum(axis=0) @ root) ** 2).sum())
    return Test(OVERIDENTIFIED, statistic, root.shape[1])


class Linearization:
    """Estimating equations near an estimate: clusters' contributions (G, q), Jacobian (q, p).

    The first `leading` equations g1 are moments, weighted equally, for the first k parameters b.
    The others, g2, exactly determine the other parameters a. In those blocks the Jacobian is
    [[J1b, J1a], [J2b, J2a]], and concentrating a out gives

        da       = -J2a^-1 (g2 + J2b db)
        moments  = g1  - J1a J2a^-1 g2     (G, leading)
        slopes   = J1b - J1a J2a^-1 J2b    (leading, k), the Jacobian of those moments in b
    """

    def __init__(self, contributions: Array, jacobian: Array, leading: int) -> None:
        k = jacobian.shape[1] - (len(jacobian) - leading)
        j1b = jacobian[:leading, :k]
        j1a = jacobian[:leading, k:]
        j2b = jacobian[leading:, :k]
        j2a_inverse = np.linalg.inv(jacobian[leading:, k:])
        self._on_a_given_b = -contributions[:, leading:] @ j2a_inverse.T
        self._d_a_d_b = -j2a_inverse @ j2b
        self.moments = contributions[:, :leading] + self._on_a_given_b @ j1a.T
        self.slopes = j1b + j1a @ self._d_a_d_b

    def influence(self) -> Array:
        """(G, p): on b, and then on a."""
        on_b = sandwich(self.moments, self.slopes)
        return np.hstack([on_b, self._on_a_given_b + on_b @ self._d_a_d_b.T])

    def overidentification(self) -> Test | None:
        """Hansen's test, in a form that needs no efficient weights."""
        restrictions = self.moments @ left_null_space(self.slopes)
        if not restrictions.shape[1]:
            return None
        return wald(OVERIDENTIFIED, restrictions.sum(axis=0), covariance(centered(restrictions)))


def _given_others(explained: Array, j: int) -> tuple[Array, Array]:
    """The columns other than j, and the weights on all that give column j's residual on those."""
    others = np.delete(explained, j, axis=1)
    return others, np.insert(-solve_least_squares(others, explained[:, j]), j, 1.0)


def effective_f(
    explained: Array, noise: Callable[[Array], Array], which: Iterable[int] | None = None
) -> Array:
    """Montiel Olea and Pflueger's (2013) F for each regressor, given the others.

    Unlike the conditional F, it exists however many the instruments are. `explained` (q, p) is Z'X
    for orthonormal instruments, and `noise(w)` the clustered covariance (q, q) of Z' times the
    first-stage residual of X w. With M for the projection off the other regressors' columns,

        F = |Z'X w|^2 / trace(M noise(w))
    """
    strength = []
    for j in range(explained.shape[1]) if which is None else which:
        others, w = _given_others(explained, j)
        variance = noise(w)
        basis = np.linalg.qr(others)[0]
        trace = abs(variance.trace() - (basis * (variance @ basis)).sum())
        strength.append(((explained @ w) ** 2).sum() / trace)
    return np.minimum(strength, _LARGEST_F)


def first_stage_strength(x: Array, instruments: Array, cluster: Ints) -> Array:
    """Sanderson and Windmeijer's (2016) conditional F for each column of x, clustered.

    It asks whether the instruments move a regressor beyond what they do to the others. Both
    matrices must be net of the exogenous regressors. With too few instruments every F is zero.
    """
    z = instruments
    root = whitening(z.T @ z)  # which makes the instruments orthonormal
    explained = root.T @ (z.T @ x)
    strength = np.zeros(x.shape[1])
    if root.shape[1] < x.shape[1]:
        return strength
    for j in range(x.shape[1]):
        # X w is the regressor's residual on the others, by two-stage least squares.
        others, w = _given_others(explained, j)
        pi = explained @ w  # its first-stage coefficients
        residual = x @ w
        residual -= z @ (root @ pi)
        # Test pi in the directions that the other regressors do not use up.
        directions = left_null_space(others)
        scores = [np.bincount(cluster, (z @ one) * residual) for one in (root @ directions).T]
        test = wald("", pi @ directions, covariance(np.column_stack(scores)))
        strength[j] = test.statistic / test.df
    return strength


def weakly_moved(strength: Mapping[str, float]) -> str:
    """A list of the terms whose first-stage F is too low, which is empty if none is."""
    return listing(f"{name} (F = {f:.1f})" for name, f in strength.items() if not f >= WEAK_F)
