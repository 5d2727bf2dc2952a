"""The estimating equations of the law of motion's dummies, which the second stage absorbs.

With D for the dummies of all absorbed levels and C for `MarkovStage.contrasts`, the d coefficients
are a weighted sum of what the law's regressors R leave of productivity:

    gamma = A'W (omega - R rho),    A = D (D'WD)^-1 C

So they solve A'W xi = 0, whose derivative in gamma is minus the identity. A (n, d) is never built.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.arrays import Array, Sparse, indicators, summing
from ..._core.factored import Factored
from ..._core.polynomial import power_slopes
from .stage import MarkovStage


@dataclass(frozen=True)
class DummyEquations:
    """The d equations at a point, and how they move with their inputs, as in `MarkovEquations`."""

    own: Factored  # (G, d) each cluster's own contribution
    jacobian: Array  # (d, k + regressors) in b and rho
    wrt_level: Factored  # (N, d)
    wrt_source: Factored | None  # (N, d)
    wrt_shock: None = None  # the law is fitted to productivity alone

    @property
    def totals(self) -> Array:
        return self.own.left @ self.own.right

    @classmethod
    def at(cls, stage: MarkovStage, b: Array) -> DummyEquations:
        pairs = stage.pairs
        absorber = pairs.absorber
        variables, laws = stage.regression(b)
        rho = laws[:, 0]
        xi, g_prime, d_g_d_source = _rows_of_the_law(stage, b)
        w = absorber.weights.times(np.ones(absorber.rows))
        a = absorber.solve(stage.contrasts)  # A = D a
        clusters = int(stage.cluster.max()) + 1

        # d(A'W xi) / d omega is w A on the later row of a pair, and -g' w A on the earlier.
        wrt_omega = _on_all_rows(stage, later=w, earlier=-g_prime * w)
        own = summing(w * xi, stage.cluster[pairs.current], clusters) @ absorber.dummies()
        in_b = -a.T @ (wrt_omega.T @ stage.net[:, 1:])
        in_rho = -stage.contrasts.T @ variables.effects[:, : len(rho)]

        # Productivity is measured from estimated means, which each row also moves.
        means = stage.absorber.dummies(scale=stage.absorber.weights.values)
        through_means = -stage.absorber.solve((stage.absorber.dummies().T @ wrt_omega) @ a)
        own_means = summing(stage.productivity(b), stage.cluster, clusters) @ means
        both = np.vstack([a, through_means])

        wrt_source = None
        if stage.selection is not None:
            wrt_source = Factored(_on_all_rows(stage, later=0 * w, earlier=-d_g_d_source * w), a)
        return cls(
            own=Factored(sparse.hstack([own, own_means], format="csr"), both),
            jacobian=np.hstack([in_b, in_rho]),
            wrt_level=Factored(sparse.hstack([wrt_omega, means], format="csr"), both),
            wrt_source=wrt_source,
        )


def _rows_of_the_law(stage: MarkovStage, b: Array) -> tuple[Array, Array, Array]:
    """(n,) each: xi, and the law's derivatives in lagged productivity and in the chance of exit."""
    variables, laws = stage.regression(b)
    rho = laws[:, 0]
    degree = stage.degree
    absorber = stage.pairs.absorber
    to_xi = np.r_[-rho, 1, np.zeros(laws.shape[1] - 1)]
    effects = variables.effects @ to_xi[:, None]
    xi, g_prime, d_g_d_source = np.zeros((3, absorber.rows))
    for rows, block in variables:
        xi[rows] = block @ to_xi - absorber.spread(effects, rows)[:, 0]
        g_prime[rows] = power_slopes(block[:, 0], degree) @ rho[:degree]
        if (d_motion := stage.selection_derivatives(rows)) is not None:
            d_g_d_source[rows] = d_motion @ rho[degree:]
    return xi, g_prime, d_g_d_source


def _on_all_rows(stage: MarkovStage, later: Array, earlier: Array) -> Sparse:
    """(N, levels): each pair's dummies, times these (n,) on its later and on its earlier row."""
    pairs = stage.pairs
    places = pairs.absorber.places()
    codes = np.zeros((len(stage.net), 2, places.shape[1]), dtype=places.dtype)
    values = np.zeros(codes.shape)
    for date, (rows, scale) in enumerate([(pairs.current, later), (pairs.previous, earlier)]):
        codes[rows, date] = places
        values[rows, date] = scale[:, None]
    return indicators(codes.reshape(len(codes), -1), pairs.absorber.levels, values)
