"""The quasi-differenced equation: its errors and its moments, at any point.

    e = (y - X b)_t - sum over j of rho_j (y - X b)_{t-j} - W gamma,        b = offset + R theta

There are n rows, p lags, k columns in X, r in W, and q independent instruments Z. A point is
(rho, theta, gamma), and without a restriction theta is b. Z is made orthonormal, so the sum of the
squares of Z'e is the criterion of two-stage least squares. The error is linear in the columns of
y, X and W, so their products with Z give the moments at any point without the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.affine import Affine
from ..._core.arrays import Array, Ints, columns, group_sums, indicators
from ..._core.linear import gram, orthonormal, require_rows, variation, whitening
from ..._diagnostics.errors import DataError

RIVAL = 6.0  # a Sargan statistic within this of the best one's fits about as well
_FEW_INSTRUMENTS = 8  # beyond which a sparse product repays its making
_DOMINANT = 2.0  # a term with this many times the spread of y is most of the series

# Takes categories and controls out of (n, any), and scales the rows by the roots of the weights.
Net = Callable[[Array], Array]


@dataclass(frozen=True)
class DynamicMinimum:
    """A local minimum of the GMM criterion."""

    point: Array  # (rho, theta, gamma)
    rho: Array  # (p,)
    b: Array  # (k,)
    gamma: Array  # (r,)
    criterion: float  # over the sum of squares of y: it ranks the minima of one equation
    sargan: float  # |Z'e|^2 / var(e), which does not depend on the scale of the series
    converged: bool
    relative_spread: Array  # (k,): that of each term of X b, over that of y

    def mirrors(self, term: int) -> bool:
        """Whether the series is mostly this term.

        If the term has an autoregression of its own, that solves the moment conditions too.
        """
        return bool(self.relative_spread[term] > _DOMINANT)


@dataclass(frozen=True)
class DynamicVariables:
    """The equation's variables under its restriction: by row, or multiplied by the instruments."""

    series: list[Array]  # [y - X offset, X R] at t, and then at each lag
    terms: Array  # W

    def split(self, point: Array) -> list[Array]:
        """rho, theta and gamma."""
        order = len(self.series) - 1
        first_term = len(point) - self.terms.shape[1]
        return [point[:order], point[order:first_term], point[first_term:]]

    def quasi_difference(self, rho: Array) -> Array:
        """[y, X]_t - sum over j of rho_j [y, X]_{t-j}."""
        now, *lags = self.series
        for rho_j, lag in zip(rho, lags, strict=True):
            now = now - rho_j * lag
        return now

    def errors(self, point: Array) -> Array:
        rho, theta, gamma = self.split(point)
        weights = _with_one(theta)
        errors = self.series[0] @ weights
        for rho_j, lag in zip(rho, self.series[1:], strict=True):
            errors -= rho_j * (lag @ weights)
        return errors - self.terms @ gamma if len(gamma) else errors

    def regressors(self, point: Array) -> Array:
        """-de / d(rho, theta, gamma): the lags of y - X b, the quasi-difference of X, and W."""
        rho, theta, _ = self.split(point)
        lagged_u = [lag @ _with_one(theta) for lag in self.series[1:]]
        return columns(*lagged_u, self.quasi_difference(rho)[:, 1:], self.terms)

    def premultiplied(self, matrix: Array) -> DynamicVariables:
        return DynamicVariables([matrix @ x for x in self.series], matrix @ self.terms)


class DynamicGMM:
    """E[Z'e] = 0, net of what `net` takes out.

    Parameters
    ----------
    series
        [y, X] (n, 1 + k) at t, and then at each lag. A "lag" may be any average of earlier values
        of the series, such as the mean over other firms.
    instruments
        (n, any). Those that others span are left out.
    terms
        W (n, r), the further terms of the law of motion. They are their own instruments.
    restriction
        b as a function of the coefficients theta that are left to estimate.

    Attributes
    ----------
    rows, moments
        The variables by row, and their weighted products with Z. `rows.errors(point)` is e (n,),
        and `moments.errors(point)` is the weighted Z'e (q,).
    """

    def __init__(
        self,
        series: Sequence[Array],
        instruments: Array,
        net: Net,
        *,
        terms: Array | None = None,
        restriction: Affine | None = None,
    ) -> None:
        series = [net(x) for x in series]
        self.order = len(series) - 1
        self.restriction = restriction or Affine.identity(series[0].shape[1] - 1)
        self._spread = series[0].std(axis=0)
        if restriction is not None:
            series = [_restricted(x, restriction) for x in series]
        if terms is None:
            self.rows = DynamicVariables(series, np.zeros((len(instruments), 0)))
        else:
            self.rows = DynamicVariables(series, net(terms))
            instruments = columns(instruments, terms)
        self.z = orthonormal(net(instruments), variation(instruments))
        self.weighting = np.eye(self.z.shape[1])  # the weight matrix is this times its transpose
        self._with_z = self.rows.premultiplied(self.z.T)
        self.moments = self._with_z

    @classmethod
    def identified(
        cls,
        series: Sequence[Array],
        instruments: Array,
        net: Net,
        what: str,
        *,
        terms: Array | None = None,
        restriction: Affine | None = None,
    ) -> DynamicGMM:
        """The equation, or a DataError about `what` if rows, instruments or variation lack."""
        parameters = (len(series) - 1) + (series[0].shape[1] - 1)
        require_rows(len(instruments), instruments.shape[1] + parameters, what)
        equation = cls(series, instruments, net, terms=terms, restriction=restriction)
        if equation.excess_instruments < 0 or not (equation._spread > 1e-9).all():
            raise DataError(
                f"These data do not identify {what}: its variables or instruments vary too little "
                "across firms. Add firms, or use a simpler model.",
                reason=f"These data do not identify {what}",
            )
        return equation

    @property
    def size(self) -> int:
        """The length of a point."""
        return self.order + self.restriction.matrix.shape[1] + self.rows.terms.shape[1]

    @property
    def excess_instruments(self) -> int:
        """The number of over-identifying restrictions."""
        return self.z.shape[1] - self.size

    @property
    def b_columns(self) -> slice:
        """Where b stands in an influence on (rho, b, gamma)."""
        return slice(self.order, self.order + len(self.restriction.offset))

    def cluster_sums(self, values: Array, cluster: Ints, clusters: int) -> Array:
        """(G, q): the sum over each cluster's rows of Z times values (n,)."""
        if self.z.shape[1] <= _FEW_INSTRUMENTS:
            return group_sums(self.z * values[:, None], cluster, clusters)
        return indicators(cluster[:, None], clusters, values).T @ self._z_by_rows

    @cached_property
    def _z_by_rows(self) -> Array:
        return np.ascontiguousarray(self.z)

    def cluster_moments(self, point: Array, cluster: Ints, clusters: int) -> Array:
        """(G, q): each cluster's part of Z'e."""
        return self.cluster_sums(self.rows.errors(point), cluster, clusters)

    def reweighted(self, cluster_moments: Array) -> DynamicGMM:
        """The equation with the efficient weights, given the moments (G, q) of a first step."""
        covariance = gram(cluster_moments)
        efficient = copy(self)
        # The scale is immaterial, and this one keeps the criterion near the first step's.
        efficient.weighting = whitening(covariance / np.diag(covariance).mean())
        efficient.moments = self._with_z.premultiplied(efficient.weighting.T)
        return efficient

    def minimum_at(self, point: Array, converged: bool) -> DynamicMinimum:
        """The record of a point where a search ended."""
        rho, theta, gamma = self.rows.split(point)
        b = self.restriction(theta)
        errors = self.rows.errors(point)
        spread_y = self._spread[0]
        return DynamicMinimum(
            point,
            rho,
            b,
            gamma,
            criterion=float((self.moments.errors(point) ** 2).sum() / (len(errors) * spread_y**2)),
            sargan=float(((errors @ self.z) ** 2).sum() / errors.var()),
            converged=converged,
            relative_spread=abs(b) * self._spread[1:] / spread_y,
        )


def _with_one(theta: Array) -> Array:
    """(1, -theta), the weights that make y - X theta of [y, X]."""
    return np.concatenate([[1.0], -theta])


def _restricted(series: Array, restriction: Affine) -> Array:
    """[y - X offset, X R], from [y, X]."""
    y = series[:, 0]
    x = series[:, 1:]
    return columns(y - x @ restriction.offset, x @ restriction.matrix)
