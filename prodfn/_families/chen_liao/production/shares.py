"""The share equations (11) and (12), one for each free input x:

log(spending_x / R) = log U - u + log sum_j s_j a_j gamma_jx
"""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Array, Ints, Pattern, Sparse, centered, columns, dense, summing
from ...._core.linear import whitening
from ...._core.polynomial import monomials
from ...._inference.gmm import jackknife_residuals
from ..allocation.solver import Portfolios


def share_residuals(firms: Portfolios, log_shares: Array, weights: Array, gamma: Array) -> Array:
    """(F, free inputs): log(spending_x / R) - log sum_j s_j a_j gamma_jx, which is log U - u.

    `weights` (N,) are s_j a_j, and `gamma` (N, k) has the free inputs first.
    """
    free = log_shares.shape[1]
    return log_shares - np.log(firms.total(weights[:, None] * gamma[:, :free]))


def implied_shock(residuals: Array) -> Array:
    """(F,): u from the share equations, for where the revenue equation does not reveal it."""
    return -centered(residuals.mean(axis=1))


def log_mean_shock(u: Array) -> float:
    """log U, where U is the mean of exp(u)."""
    return float(np.log(np.exp(u).mean()))


def mean_shock_influence(u: Array, cluster: Ints, clusters: int) -> Array:
    """(G,), on log U. As u is measured from its mean, a firm-year adds (e^u / U - 1 - u) / F."""
    exp_u = np.exp(u)
    return np.bincount(cluster, exp_u / exp_u.mean() - 1 - u, clusters) / len(u)


def input_ratio_terms(x: Array, bundled: list[int]) -> Array:
    """A quadratic, without its constant, in the log ratios of a CES bundle's inputs."""
    return monomials(x[:, bundled[1:]] - x[:, bundled[:1]], 2)


class ShareInstruments:
    """Z (F, L): each kind's revenue share, which for CES multiplies a quadratic in input ratios.

    Z is kept sparse, and Z `root` is orthonormal.
    """

    def __init__(
        self, firms: Portfolios, revenue_shares: Array, x: Array, bundled: list[int], kinds: int
    ) -> None:
        terms = np.ones((len(x), 1))
        if bundled:
            terms = columns(terms, input_ratio_terms(x, bundled))
        width = terms.shape[1]
        rows = np.repeat(firms.owner, width)
        places = np.add.outer(firms.kind * width, range(width)).ravel()
        values = terms[firms.owner] * revenue_shares[:, None]
        self._z = Pattern(rows, places, (len(x), kinds * width))(values.ravel())
        self._root = whitening(dense(self._z.T @ self._z))
        self.of_constant = self.moments(np.ones((len(x), 1)))[:, 0]  # (L,) Z'1

    def moments(self, errors: Array | Sparse) -> Array:
        """(L, n): Z'errors for errors (F, n), with Z orthonormal."""
        return self._root.T @ dense(self._z.T @ errors)

    def projection(self, moments: Array) -> Array:
        """(F, n): the part of the errors that the instruments explain, from their `moments`."""
        return self._z @ (self._root @ moments)

    def contributions(
        self, errors: Array, u: Array, cluster: Ints, clusters: int, jackknife: bool
    ) -> Array:
        """(free inputs, L, G): each cluster's part of the moments, through log U too."""
        through_log_mean = np.outer(self.of_constant, mean_shock_influence(u, cluster, clusters))
        by_input = []
        for column in errors.T:
            own = column
            if jackknife:
                own = jackknife_residuals(column, self._z, cluster, self._root @ self._root.T)
            by_input.append(self.moments(summing(own, cluster, clusters).T) - through_log_mean)
        return np.array(by_input)
