"""Linear GMM in one or two steps, with clustered errors and Windmeijer's (2005) correction."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._core.arrays import Array, Sparse, summing
from ..._core.linear import independent, left_inverse, whitening
from ..._diagnostics.errors import DataError
from .equation import DynamicEquation
from .instruments import Instruments
from .matrices import gram


def spectrum(covariance: Array) -> tuple[Array, Array]:
    """Eigenvalues and vectors, with zero for a value that is only rounding."""
    values, vectors = np.linalg.eigh(covariance)
    return np.where(values > 1e-11 * values[-1], values, 0), vectors


class Gmm:
    """The moments are `target - slopes @ b`, for instruments made orthonormal by `basis`."""

    def __init__(self, equation: DynamicEquation, instruments: Instruments, steps: int) -> None:
        self.x = equation.x
        self.z = instruments.z
        self.cluster = equation.sample.cluster[equation.rows]
        self.clusters = int(equation.sample.cluster.max()) + 1
        self.basis = whitening(products := gram(self.z))
        self.without_levels = int(self.basis[: instruments.without_levels].any(axis=1).sum())
        self.slopes = self.basis.T @ self.z.cross(self.x)
        self.target = self.basis.T @ self.z.dot(equation.y)
        self._require_identified(equation)

        first = left_inverse(self.slopes)
        if instruments.first_gram is not None:
            root = whitening(instruments.first_gram).T @ products @ self.basis
            first = left_inverse(root @ self.slopes) @ root
        residuals = equation.y - self.x @ (first @ self.target)
        self._scores = self.z.after(self._sums(residuals)).settled()
        self.covariance = self.basis.T @ gram(self._scores) @ self.basis
        self.solver = self._response = first  # b is solver @ target
        if steps == 2:
            self._second_step(first)
        self.b = self.solver @ self.target
        self.residuals = equation.y - self.x @ self.b

    def _require_identified(self, equation: DynamicEquation) -> None:
        moments, count = self.slopes.shape
        if len(independent(self.slopes.T @ self.slopes, equation.scale)) < count:
            raise DataError(
                f"Too few instruments: the dynamic equation has {count} coefficients, and its "
                f"{moments} instruments do not identify them all. Add periods or firms, allow "
                "more lags, or use system=True and collapse=False."
            )

    def _sums(self, weights: Array) -> Sparse:
        """The matrix that gives each cluster's weighted sum of rows."""
        return summing(weights, self.cluster, self.clusters)

    def moment_covariance(self, residuals: Array) -> Array:
        return self.basis.T @ gram(self.z.after(self._sums(residuals))) @ self.basis

    def _second_step(self, first: Array) -> None:
        values, vectors = spectrum(self.covariance)
        if not values.any():
            raise np.linalg.LinAlgError
        # Too few clusters leave some moments without a variance. Those get an average weight.
        root = vectors / np.sqrt(np.where(values > 0, values, values[values > 0].mean()))
        self.solver = left_inverse(root.T @ self.slopes) @ root.T
        # The weights depend on the first step. Adding that channel to each cluster's influence
        # gives exactly Windmeijer's covariance.
        moments = self.target - self.slopes @ (self.solver @ self.target)
        pull = self.basis @ (root @ (root.T @ moments))
        pulled = self.z.after(sparse.diags((self._scores @ pull)[self.cluster]))
        through_slopes = pulled.cross(self.x)
        through_scores = self._scores.cross(self._sums(self.z @ pull) @ self.x)
        wrt_first = self.solver @ self.basis.T @ (through_slopes + through_scores)
        self._response = self.solver + wrt_first @ first

    def influence(self, combinations: Array) -> Array:
        """(G, m): each cluster's effect on `combinations` (m, p) of the coefficients."""
        return self._scores @ (self.basis @ (combinations @ self._response).T)
