"""The estimating equations of the law of motion's dummies, which the second stage absorbs.

With D for the dummies of all absorbed levels and C for `MarkovStage.contrasts`, the d coefficients
are a weighted sum of what the law's regressors R leave of productivity:

    gamma = A'W (omega - R rho),    A = D (D'WD)^-1 C

So they solve A'W xi = 0, whose derivative in gamma is minus the identity. A (n, d) is never built.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Sparse, indicators
from ..._core.factored import Factored
from ..._core.polynomial import power_slopes
from .stage import MarkovStage


@dataclass(frozen=True)
class DummyEquations:
    """The d equations at a point, and how they move with their inputs, as in `MarkovEquations`."""

    totals: Array  # (G, d) each cluster's own contribution
    jacobian: Array  # (d, k + regressors) in b and rho
    wrt_level: Factored  # (N, d)
    wrt_source: Factored | None  # (N, d)
    wrt_shock: None = None  # the law is fitted to productivity alone

    @classmethod
    def at(cls, stage: MarkovStage, b: Array) -> DummyEquations:
        pairs = stage.pairs
        absorber = pairs.absorber
        variables, laws = stage.regression(b)
        xi, g_prime, d_g_d_source = _rows_of_the_law(stage, b)
        a = absorber.solve(stage.contrasts)  # A = D a
        totals = np.zeros((stage.cluster.max() + 1, a.shape[1]))
        w_xi = absorber.weights.times(xi)
        absorber.add_cluster_sums(totals, a, w_xi, stage.cluster[pairs.current])

        # d(A'W xi) / d omega is w A on the later row of a pair, and -g' w A on the earlier.
        wrt = _on_all_rows(stage, later=1.0, earlier=-g_prime)
        # Productivity is measured from estimated means, which each row also moves.
        means = stage.absorber
        through_means = -means.solve(means.sparse_totals(wrt)[:, : len(a)] @ a)
        w_omega = means.weights.times(stage.productivity(b))
        means.add_cluster_sums(totals, through_means, w_omega, stage.cluster)
        wrt_level = Factored(wrt, np.vstack([a, through_means]))

        in_b = -np.array([term @ wrt_level for term in stage.net.T[1:]]).reshape(len(b), a.shape[1])
        in_rho = -variables.effects[:, : len(laws)].T @ stage.contrasts
        wrt_source = None
        if d_g_d_source is not None:
            wrt = _on_all_rows(stage, later=0.0, earlier=-d_g_d_source)
            wrt_source = Factored(wrt[:, : len(a)], a)
        return cls(totals, np.vstack([in_b, in_rho]).T, wrt_level, wrt_source)


def _rows_of_the_law(stage: MarkovStage, b: Array) -> tuple[Array, Array, Array | None]:
    """(n,) each: xi, and the law's derivatives in lagged productivity and in the chance of exit."""
    variables, laws = stage.regression(b)
    rho = laws[:, 0]
    degree = stage.degree
    absorber = stage.pairs.absorber
    to_xi = np.r_[-rho, 1, np.zeros(laws.shape[1] - 1)]
    effects = variables.effects @ to_xi[:, None]
    xi, g_prime = np.empty((2, absorber.rows))
    d_g_d_source = None if stage.selection is None else np.empty(absorber.rows)
    for rows, block in variables:
        xi[rows] = block @ to_xi - absorber.spread(effects, rows)[:, 0]
        g_prime[rows] = power_slopes(block[:, 0], degree) @ rho[:degree]
        d_motion = stage.selection_derivatives(rows)
        if d_g_d_source is not None and d_motion is not None:
            d_g_d_source[rows] = d_motion @ rho[degree:]
    return xi, g_prime, d_g_d_source


def _on_all_rows(stage: MarkovStage, later: float, earlier: Array) -> Sparse:
    """(N, levels of the pairs + levels of the means): two sets of weighted dummies, side by side.

    A pair's are times `later` on its later row, and times `earlier` (n,) on its earlier one.
    """
    pairs = stage.pairs
    means = stage.absorber
    places = pairs.absorber.places()
    factors = places.shape[1]
    codes = np.pad(means.places() + pairs.absorber.levels, [(0, 0), (2 * factors, 0)])
    values = np.zeros(codes.shape)
    values[:, 2 * factors :] = _weights(means)
    w = _weights(pairs.absorber)
    codes[pairs.current, :factors] = places
    values[pairs.current, :factors] = later * w
    codes[pairs.previous, factors : 2 * factors] = places
    values[pairs.previous, factors : 2 * factors] = earlier[:, None] * w
    return indicators(codes, pairs.absorber.levels + means.levels, values)


def _weights(absorber: Absorber) -> Array | float:
    values = absorber.weights.values
    return 1.0 if values is None else values[:, None]
