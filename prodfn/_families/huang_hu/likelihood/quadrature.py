"""Integrating the latent factor out of a product of densities, for many rows at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import hermite_e

from ...._core.arrays import Array
from ..density import Density, DensityAtNodes, HermiteSeries, horner, inverse_mills_ratio

# Rules by level. Gauss-Hermite is exact at level 0 when every error is linear in the factor and
# none is censored. Even grids follow, which cope with a sharp edge or a second peak.
_FURTHER_NODES = (0, 8, 20)
_GRIDS = ((97, 10.0), (289, 12.0), (865, 14.0))  # points, and half the width in deviations
FIRST_GRID = len(_FURTHER_NODES)
FINEST = FIRST_GRID + len(_GRIDS) - 1
_STEPS_TO_PEAK = 5
_CELLS_A_BLOCK = 2**15


@cache
def _rule(level: int, orders: int) -> tuple[Array, Array]:
    """Nodes and log weights, as columns, for a plain integral over the line.

    `orders` is the sum of the Hermite series' orders.
    """
    if level >= FIRST_GRID:
        count, reach = _GRIDS[level - FIRST_GRID]
        nodes = np.linspace(-reach, reach, count)
        return nodes[:, None], np.full((count, 1), np.log(nodes[1] - nodes[0]))
    # One node more than the likelihood needs makes its gradient exact too.
    nodes, weights = hermite_e.hermegauss(orders + 2 + _FURTHER_NODES[level])
    return nodes[:, None], (np.log(weights) + nodes**2 / 2)[:, None]


def node_count(level: int, orders: int) -> int:
    return len(_rule(level, orders)[0])


def rows_a_block(level: int, orders: int) -> int:
    """As many rows as keep the work in the processor's cache."""
    return min(max(_CELLS_A_BLOCK // node_count(level, orders), 64), 4096)


class Integral:
    """The integral over f of the product of densities[j] at errors[j](f).

    Each of `errors` holds a polynomial's coefficients (degree + 1, rows), from the constant up.
    The equation numbered `censored` gives the probability of a smaller error instead. `level`
    picks the rule, whose nodes are centered on each row's peak and scaled to its width.

    Attributes
    ----------
    log
        (rows,) The log of the integral.
    nodes, weights
        (nodes, rows) The values of f, and their posterior probabilities.
    densities
        Each equation's part of the integrand at those nodes.
    """

    def __init__(
        self,
        errors: Sequence[Array],
        densities: Sequence[Density],
        censored: int | None,
        level: int,
    ) -> None:
        series = [HermiteSeries(density) for density in densities]
        z = [error * one.stretch for error, one in zip(errors, series, strict=True)]
        for polynomial, one in zip(z, series, strict=True):
            polynomial[0] += one.mean
        peak, precision, linear_precision = _peak(z, censored)
        # A grid is as wide as the linear equations allow, so that it reaches any second peak.
        width = (linear_precision if level >= FIRST_GRID else precision) ** -0.5
        nodes, log_weights = _rule(level, sum(one.order for one in series))
        self.nodes = peak + width * nodes
        self.densities = [
            DensityAtNodes(one, horner(z[j], self.nodes), j == censored)
            for j, one in enumerate(series)
        ]
        log = log_weights + self.densities[0].log
        for density in self.densities[1:]:
            log += density.log
        top = log.max(axis=0)
        # The limit keeps the weights from becoming subnormal numbers, which are slow.
        self.weights = np.exp(np.maximum(log - top, -300))
        total = self.weights.sum(axis=0)
        self.weights /= total
        self.log = top + np.log(total * width)

    def mean(self, values: Array) -> Array:
        """Each row's posterior mean of values at the nodes."""
        return np.einsum("kn,kn->n", self.weights, values)


def _peak(z: Sequence[Array], censored: int | None) -> tuple[Array, Array, Array]:
    """The peak of the integrand's normal part, its precision, and that of the linear equations.

    Each z[j] is a standardized error as a polynomial in f. The linear ones, a + b f, have their
    peak at -sum(a b) / sum(b^2). From there, Gauss-Newton steps take in the others.
    """
    curved = [j for j in range(len(z)) if len(z[j]) > 2 or j == censored]
    lines = np.array([z[j] for j in range(len(z)) if j not in curved])
    linear_precision = (lines[:, 1] ** 2).sum(axis=0)
    linear_peak = -(lines[:, 0] * lines[:, 1]).sum(axis=0) / linear_precision
    peak = linear_peak
    precision = linear_precision
    for _ in range(_STEPS_TO_PEAK if curved else 0):
        precision = linear_precision
        gradient = linear_precision * (linear_peak - peak)
        for j in curved:
            coefficients = z[j][1:] * np.arange(1, len(z[j]))[:, None]
            dz_df = horner(coefficients, peak) if len(coefficients) > 1 else coefficients[0]
            score, information = _normal_derivatives(horner(z[j], peak), j == censored)
            gradient = gradient + score * dz_df
            precision = precision + information * dz_df**2
        longest = 4 / np.sqrt(linear_precision)
        peak = peak + np.clip(gradient / precision, -longest, longest)
    return peak, precision, linear_precision


def _normal_derivatives(z: Array, censored: bool) -> tuple[Array, Array]:
    """The first derivative of log phi(z), or of log Phi(z) if censored, and minus the second."""
    if not censored:
        return -z, np.ones_like(z)
    mills = inverse_mills_ratio(z)
    return mills, np.clip(mills * (z + mills), 0, 1)
