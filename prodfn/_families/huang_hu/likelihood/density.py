"""Gallant and Nychka's (1987) densities: a squared polynomial times the normal density."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import log_ndtr

from ...._core.arrays import Array
from ...._records import record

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
        return DensityAtNodes(series, series.mean + series.stretch * error, censored).log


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
def _tables(order: int) -> tuple[Array, Array, Array]:
    """The orthonormal polynomials' coefficients, and the matrices of z and z^2 among them."""
    basis = np.zeros((order + 1, order + 1))
    for i in range(order + 1):
        basis[i, : i + 1] = hermite_e.herme2poly([0] * i + [1]) / math.sqrt(math.factorial(i))
    z = np.diag(np.sqrt(np.arange(1.0, order + 2)), 1)
    z = z + z.T
    return basis, z[:-1, :-1], (z @ z)[:-1, :-1]


class HermiteSeries:
    """The variable z = mean + stretch * error, whose density is polynomial(z)^2 phi(z).

    Left free, the first two coefficients would all but repeat an equation's intercept and scale.
    Undoing their effect on the mean and variance leaves them only the shape to fit.
    """

    def __init__(self, density: Density) -> None:
        self.sd = density.sd
        self.order = len(density.shape)
        self.mean = 0.0
        self.spread = 1.0
        if self.order:
            basis, first, second = _tables(self.order)
            norm = math.hypot(1, *density.shape)
            unit = np.concatenate([[1], density.shape]) / norm
            self.polynomial = unit @ basis
            self.mean = unit @ first @ unit
            self.spread = np.sqrt(unit @ second @ unit - self.mean**2)
            # Derivatives in the shape, one row a coefficient.
            turn = (np.eye(len(unit)) - np.outer(unit, unit))[1:] / norm
            self.d_polynomial = turn @ basis
            self.d_mean = 2 * turn @ first @ unit
            self.d_log_spread = (turn @ second @ unit - self.mean * self.d_mean) / self.spread**2
        self.stretch = self.spread / self.sd


class DensityAtNodes:
    """One equation's part of the integrand, at values z (nodes, rows)."""

    def __init__(self, series: HermiteSeries, z: Array, censored: bool) -> None:
        self._series = series
        self._z = z
        self._censored = censored
        log = z * z
        log *= -0.5
        if series.order:
            self._root = horner(series.polynomial, z)
            self._root[self._root == 0] = _TINY
        if censored:
            self.log = log_ndtr(z)
            self._mills = np.exp(log - _LOG_ROOT_TWO_PI - self.log)
            if series.order:
                self._moments = self._lower_moments()
                square = np.convolve(series.polynomial, series.polynomial)
                self._mass = np.maximum(np.tensordot(square, self._moments, 1), _TINY)
                self.log += np.log(self._mass)
            return
        log += np.log(series.stretch) - _LOG_ROOT_TWO_PI
        if series.order:
            log += np.log(self._root * self._root)
        self.log = log

    def _lower_moments(self) -> Array:
        """E[x^k | x < z] for a standard normal x, up to twice the order."""
        moments = [np.ones_like(self._z), -self._mills]
        edge = self._mills
        for k in range(2, 2 * self._series.order + 1):
            edge = edge * self._z
            moments.append((k - 1) * moments[k - 2] - edge)
        return np.array(moments)

    def derivatives(self, weights: Array) -> tuple[Array, Array, Array]:
        """Weighted derivatives of `log`: in the error at each node, and summed in sd and shape."""
        series = self._series
        z = self._z
        shape = np.zeros((0, z.shape[1]))
        if self._censored:
            pull = weights * self._mills
            if series.order:
                pull *= self._root**2 / self._mass
                means = np.einsum("kn,mkn->mn", weights / self._mass, self._moments)
                products = [np.convolve(row, series.polynomial) for row in series.d_polynomial]
                shape = 2 * np.array(products) @ means
        elif series.order:
            term = 2 * weights / self._root
            slope = series.polynomial[1:] * np.arange(1, series.order + 1)
            pull = term * (horner(slope, z) if series.order > 1 else slope[0]) - weights * z
            means = [term.sum(axis=0)]
            for _ in range(series.order):
                term *= z
                means.append(term.sum(axis=0))
            shape = series.d_polynomial @ np.array(means)
        else:
            pull = -weights * z
        total = pull.sum(axis=0)
        widening = np.einsum("kn,kn->n", pull, z) - series.mean * total + (not self._censored)
        if series.order:
            shape += np.outer(series.d_mean, total) + np.outer(series.d_log_spread, widening)
        pull *= series.stretch
        return pull, -widening / series.sd, shape
