"""Gallant and Nychka's (1987) densities: a squared polynomial times the normal density.

An error e has z = mean + stretch e, and z has the density P(z)^2 phi(z). P combines the orthonormal
Hermite polynomials with weights c = (1, shape) / |(1, shape)|, so the density integrates to one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import log_ndtr

from ..._core.arrays import Array
from ..._records import record

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_TINY = 1e-150


@record("huang_hu density")
@dataclass(frozen=True)
class Density:
    """A density with mean zero and standard deviation `sd`. Without a `shape` it is normal."""

    sd: float
    shape: Array  # (order,) coefficients of the orthonormal Hermite polynomials after the first

    def log(self, error: Array, censored: bool = False) -> Array:
        """The log density, or with `censored` the log probability of a smaller error."""
        series = HermiteSeries(self)
        z = series.mean + series.stretch * error
        return DensityAtNodes(series, z, censored).log


NORMAL = Density(1.0, np.zeros(0))


def horner(coefficients: Array, x: Array) -> Array:
    """A polynomial of degree one or more, whose coefficients may differ along x's last axis."""
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    total += coefficients[0]
    return total


@cache
def _hermite_tables(order: int) -> tuple[Array, Array, Array]:
    """The orthonormal polynomials' coefficients by row, and M_1 and M_2 with E z^k = c'M_k c."""
    basis = np.zeros((order + 1, order + 1))
    for i in range(order + 1):
        basis[i, : i + 1] = hermite_e.herme2poly([0] * i + [1]) / math.sqrt(math.factorial(i))
    # z h_i = sqrt(i + 1) h_{i+1} + sqrt(i) h_{i-1}, and the square needs one polynomial more.
    upper = np.diag(np.sqrt(np.arange(1.0, order + 2)), 1)
    times_z = upper + upper.T
    return basis, times_z[:-1, :-1], (times_z @ times_z)[:-1, :-1]


class HermiteSeries:
    """The variable z = mean + stretch * error, whose density is polynomial(z)^2 phi(z).

    Left free, the first two coefficients would all but repeat an equation's intercept and scale.
    Undoing their effect on the mean and variance leaves them only the shape to fit. The attributes
    that start with d_ are derivatives in the shape, with a row for each of its coefficients.
    """

    def __init__(self, density: Density) -> None:
        self.sd = density.sd
        self.order = len(density.shape)
        self.mean = 0.0
        self.spread = 1.0  # the standard deviation of z
        if self.order:
            basis, m_1, m_2 = _hermite_tables(self.order)
            norm = math.hypot(1, *density.shape)
            c = np.concatenate([[1], density.shape]) / norm
            self.polynomial = c @ basis
            self.mean = c @ m_1 @ c
            self.spread = np.sqrt(c @ m_2 @ c - self.mean**2)
            d_c = (np.eye(len(c)) - np.outer(c, c))[1:] / norm
            self.d_polynomial = d_c @ basis
            self.d_mean = 2 * d_c @ m_1 @ c
            self.d_log_spread = (d_c @ m_2 @ c - self.mean * self.d_mean) / self.spread**2
        self.stretch = self.spread / self.sd


class DensityAtNodes:
    """One equation's part of the integrand, at values z (nodes, rows). `log` is its log:

        log stretch + log P(z)^2 + log phi(z)      or, if it is censored,
        log Phi(z) + log E[P(x)^2 | x < z]         for a standard normal x

    The arithmetic is in place where it can be, since most of a fit's time is spent here.
    """

    def __init__(self, series: HermiteSeries, z: Array, censored: bool) -> None:
        self._series = series
        self._z = z
        self._censored = censored
        log_kernel = z * z
        log_kernel *= -0.5
        if series.order:
            self._p = horner(series.polynomial, z)
            self._p[self._p == 0] = _TINY
        self.log = self._log_probability(log_kernel) if censored else self._log_density(log_kernel)

    def _log_density(self, log_kernel: Array) -> Array:
        log = log_kernel
        log += np.log(self._series.stretch) - _LOG_ROOT_TWO_PI
        if self._series.order:
            log += np.log(self._p * self._p)
        return log

    def _log_probability(self, log_kernel: Array) -> Array:
        series = self._series
        log = log_ndtr(self._z)
        self._mills = np.exp(log_kernel - _LOG_ROOT_TWO_PI - log)  # phi(z) / Phi(z)
        if series.order:
            self._moments = self._truncated_moments()
            square = np.convolve(series.polynomial, series.polynomial)
            self._mean_square = np.maximum(np.tensordot(square, self._moments, 1), _TINY)
            log += np.log(self._mean_square)
        return log

    def _truncated_moments(self) -> Array:
        """m_k = E[x^k | x < z] = (k - 1) m_{k-2} - z^(k-1) phi / Phi, up to twice the order."""
        moments = [np.ones_like(self._z), -self._mills]
        boundary_term = self._mills
        for k in range(2, 2 * self._series.order + 1):
            boundary_term = boundary_term * self._z
            moments.append((k - 1) * moments[k - 2] - boundary_term)
        return np.array(moments)

    def derivatives(self, weights: Array) -> tuple[Array, Array, Array]:
        """The derivatives of `log`, times the nodes' `weights` (nodes, rows).

        That in the error is by node. Those in the sd (rows,) and the shape (order, rows) are summed
        over the nodes.
        """
        series = self._series
        if self._censored:
            d_z, d_shape = self._probability_derivatives(weights)
        else:
            d_z, d_shape = self._density_derivatives(weights)
        # z = mean + stretch * error, where the sd and the shape set the mean and the stretch.
        d_mean = d_z.sum(axis=0)
        d_log_stretch = np.einsum("kn,kn->n", d_z, self._z) - series.mean * d_mean
        if not self._censored:
            d_log_stretch += 1  # a density has the stretch as its Jacobian
        if series.order:
            d_shape += np.outer(series.d_mean, d_mean) + np.outer(
                series.d_log_spread, d_log_stretch
            )
        d_error = d_z
        d_error *= series.stretch
        return d_error, -d_log_stretch / series.sd, d_shape

    def _density_derivatives(self, weights: Array) -> tuple[Array, Array]:
        """In z, 2 P'(z) / P(z) - z. In the shape at a given z, 2 dP(z) / P(z)."""
        series = self._series
        z = self._z
        if not series.order:
            return -weights * z, np.zeros((0, z.shape[1]))
        term = 2 * weights / self._p
        coefficients = series.polynomial[1:] * np.arange(1, series.order + 1)
        p_prime = horner(coefficients, z) if series.order > 1 else coefficients[0]
        d_z = term * p_prime - weights * z
        d_polynomial = [term.sum(axis=0)]
        for _ in range(series.order):
            term *= z
            d_polynomial.append(term.sum(axis=0))
        return d_z, series.d_polynomial @ np.array(d_polynomial)

    def _probability_derivatives(self, weights: Array) -> tuple[Array, Array]:
        """In z, density over probability. In the shape, E[2 P dP | x < z] / E[P^2 | x < z]."""
        series = self._series
        d_z = weights * self._mills
        if not series.order:
            return d_z, np.zeros((0, self._z.shape[1]))
        d_z *= self._p**2 / self._mean_square
        moments = np.einsum("kn,mkn->mn", weights / self._mean_square, self._moments)
        p_times_dp = [np.convolve(row, series.polynomial) for row in series.d_polynomial]
        return d_z, 2 * np.array(p_times_dp) @ moments


def inverse_mills_ratio(z: Array) -> Array:
    """phi(z) / Phi(z), for the standard normal."""
    return np.exp(NORMAL.log(z) - NORMAL.log(z, censored=True))
