"""Integrating the latent factor out of a product of densities, for many rows at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import hermite_e

from ...._core.arrays import Array
from .density import NORMAL, Density, DensityAtNodes, HermiteSeries, horner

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
    """Nodes and log weights, as columns, for a plain integral over the line."""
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
    The equation numbered `censored` gives the probability of a smaller error instead.
    """

    def __init__(
        self,
        errors: Sequence[Array],
        densities: Sequence[Density],
        censored: int | None,
        level: int,
    ) -> None:
        series = [HermiteSeries(density) for density in densities]
        scaled = [error * one.stretch for error, one in zip(errors, series, strict=True)]
        for z, one in zip(scaled, series, strict=True):
            z[0] += one.mean
        peak, precision, least_precision = _peak(scaled, censored)
        width = (least_precision if level >= FIRST_GRID else precision) ** -0.5
        nodes, log_weights = _rule(level, sum(one.order for one in series))
        self.nodes = peak + width * nodes
        self.factors = [
            DensityAtNodes(one, horner(z, self.nodes), j == censored)
            for j, (z, one) in enumerate(zip(scaled, series, strict=True))
        ]
        log = log_weights + self.factors[0].log
        for factor in self.factors[1:]:
            log += factor.log
        top = log.max(axis=0)
        # The limit keeps the weights from becoming subnormal numbers, which are slow.
        self.weights = np.exp(np.maximum(log - top, -300))
        total = self.weights.sum(axis=0)
        self.weights /= total
        self.log = top + np.log(total * width)

    def mean(self, values: Array) -> Array:
        """Each row's posterior mean of values at the nodes."""
        return np.einsum("kn,kn->n", self.weights, values)


def _peak(scaled: Sequence[Array], censored: int | None) -> tuple[Array, Array, Array]:
    """The peak of the integrand's normal part, its curvature, and that of the linear equations."""
    linear = [len(z) == 2 and j != censored for j, z in enumerate(scaled)]
    lines = np.array([z for z, is_linear in zip(scaled, linear, strict=True) if is_linear])
    least = (lines[:, 1] ** 2).sum(axis=0)
    center = -(lines[:, 0] * lines[:, 1]).sum(axis=0) / least
    peak = center
    precision = least
    for _ in range(0 if all(linear) else _STEPS_TO_PEAK):
        precision = least
        pull = least * (center - peak)
        for j in np.flatnonzero(np.logical_not(linear)).tolist():
            z = horner(scaled[j], peak)
            rates = scaled[j][1:] * np.arange(1, len(scaled[j]))[:, None]
            slope = horner(rates, peak) if len(rates) > 1 else rates[0]
            force = -z
            stiffness = np.ones_like(z)
            if j == censored:
                force = np.exp(NORMAL.log(z) - NORMAL.log(z, censored=True))
                stiffness = np.clip(force * (z + force), 0, 1)
            pull = pull + force * slope
            precision = precision + stiffness * slope**2
        reach = 4 / np.sqrt(least)
        peak = peak + np.clip(pull / precision, -reach, reach)
    return peak, precision, least
