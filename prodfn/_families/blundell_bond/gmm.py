"""Linear GMM in one or two steps, with clustered errors and Windmeijer's (2005) correction.

There are n equations y = X pi + u in G clusters, with p coefficients and q instruments Z. For a
weighting matrix W, the estimate is

    pi = A Z'y,    A = (X'Z W Z'X)^-1 X'Z W
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._core.arrays import Array, Sparse, summing
from ..._core.linear import independent, left_inverse, whitening
from ..._diagnostics.errors import DataError
from .equation import PanelEquation
from .instruments import PanelInstruments
from .matrices import gram


def spectrum(covariance: Array) -> tuple[Array, Array]:
    """Eigenvalues and vectors, with zero for a value that is only rounding."""
    values, vectors = np.linalg.eigh(covariance)
    return np.where(values > 1e-11 * values[-1], values, 0), vectors


class PanelGmm:
    """The estimate. Its Z is `z @ basis`, which is orthonormal and has no redundant column.

    Attributes
    ----------
    zx, zy
        Z'X (q, p) and Z'y (q,).
    covariance
        S = sum over clusters of Z_g'u_g u_g'Z_g (q, q), at the first step's residuals.
    estimator
        The last step's A (p, q).
    without_levels
        How many of the instruments come before the lagged changes of system GMM.
    """

    def __init__(self, equation: PanelEquation, instruments: PanelInstruments, steps: int) -> None:
        self.x = equation.x
        self.z = instruments.z
        self.cluster = equation.sample.cluster[equation.rows]
        self.clusters = int(equation.sample.cluster.max()) + 1
        zz = gram(self.z)
        self.basis = whitening(zz)
        self.without_levels = int(self.basis[: instruments.without_levels].any(axis=1).sum())
        self.zx = self.basis.T @ self.z.transpose_times_sparse(self.x)
        self.zy = self.basis.T @ self.z.transpose_times(equation.y)
        self._require_identified(equation)

        first = self._first_step(zz, instruments.first_gram)
        first_residuals = equation.y - self.x @ (first @ self.zy)
        self._scores = self.z.premultiplied(self._sums(first_residuals)).multiplied_if_small()
        self.covariance = self.basis.T @ gram(self._scores) @ self.basis
        self.estimator = first
        self._d_pi_d_moments = first
        if steps == 2:
            root = self._efficient_root()
            self.estimator = left_inverse(root.T @ self.zx) @ root.T
            # The weights depend on the first step. Adding that channel to each cluster's
            # influence gives exactly Windmeijer's covariance.
            self._d_pi_d_moments = self.estimator + self._windmeijer_derivative(root) @ first
        self.pi = self.estimator @ self.zy
        self.residuals = equation.y - self.x @ self.pi

    def _first_step(self, zz: Array, first_gram: Array | None) -> Array:
        """A for W = (Z'Z)^-1, which is two-stage least squares, or else for `first_gram`^-1."""
        if first_gram is None:
            return left_inverse(self.zx)
        # zz @ basis takes the orthonormal instruments' moments back to those of z.
        root = whitening(first_gram).T @ zz @ self.basis
        return left_inverse(root @ self.zx) @ root

    def _efficient_root(self) -> Array:
        """R (q, q), such that the second step's W = R R' is S^-1."""
        values, vectors = spectrum(self.covariance)
        if not values.any():
            raise np.linalg.LinAlgError
        # Too few clusters leave some moments without a variance. Those get an average weight.
        variances = np.where(values > 0, values, values[values > 0].mean())
        return vectors / np.sqrt(variances)

    def _windmeijer_derivative(self, root: Array) -> Array:
        """D (p, p): how the second step's pi moves with the first's, through the weights.

        With the first step's scores s_g = Z_g'u_g, and h = W Z'u at the second step's residuals,

            D = A sum over clusters of [(s_g'h) Z_g'X_g + s_g h'Z_g'X_g]
        """
        moments = self.zy - self.zx @ (self.estimator @ self.zy)
        h = self.basis @ (root @ (root.T @ moments))
        sh = self._scores @ h
        weighted_z = self.z.premultiplied(sparse.diags(sh[self.cluster]))
        first_term = weighted_z.transpose_times_sparse(self.x)
        hzx = self._sums(self.z @ h) @ self.x
        second_term = self._scores.transpose_times_sparse(hzx)
        return self.estimator @ self.basis.T @ (first_term + second_term)

    def influence(self, combinations: Array) -> Array:
        """(G, m): each cluster's effect on `combinations` (m, p) of the coefficients."""
        return self._scores @ (self.basis @ (combinations @ self._d_pi_d_moments).T)

    def moment_covariance(self, residuals: Array) -> Array:
        """S (q, q) at these residuals."""
        return self.basis.T @ gram(self.z.premultiplied(self._sums(residuals))) @ self.basis

    def _sums(self, weights: Array) -> Sparse:
        """(G, n): the matrix that gives each cluster's weighted sum of rows."""
        return summing(weights, self.cluster, self.clusters)

    def _require_identified(self, equation: PanelEquation) -> None:
        moments, count = self.zx.shape
        if len(independent(self.zx.T @ self.zx, equation.scale)) < count:
            raise DataError(
                f"Too few instruments: the dynamic equation has {count} coefficients, and its "
                f"{moments} instruments do not identify them all. Add periods or firms, allow "
                "more lags, or use system=True and collapse=False.",
                reason="Too few instruments",
            )
