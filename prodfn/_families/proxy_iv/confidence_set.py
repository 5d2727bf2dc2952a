"""proxy_iv's moments for Stock and Wright's S test, at the persistence that suits each point.

    S(b) = the minimum over rho of m(b, rho)' V(b, rho)^-1 m(b, rho)

It loses a degree of freedom for each rho. The terms of motion= are taken out of everything first.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from ..._core.arrays import Array, group_sums
from ..._core.linear import orthonormal, whitening
from ..._core.sample import Sample
from ..._stages.control_function.s_test import MomentsUnderTest
from ..._stages.dynamic_gmm.search import rho_bounds
from ..._stages.proxy_instrument.equation import QuasiDifferenced
from .options import ProxyIV
from .solution import ProxyIVSolution

_GRID = 16  # values of each rho in the first search, which then closes in on the best
_ROUNDS = 4


def moments_under_test(family: ProxyIV, sample: Sample) -> MomentsUnderTest:
    solution = ProxyIVSolution(family, sample)
    model = solution.model
    moments = _ProfiledMoments(model)
    return MomentsUnderTest(
        model.names,
        solution.beta,
        model.restriction,
        solution.chosen.choice,
        solution.finder.assess,
        degrees_of_freedom=moments.count - family.order,
        standardized=moments,
    )


class _ProfiledMoments:
    """There are q instruments, p lags, k coefficients in b, and G clusters."""

    def __init__(self, model: QuasiDifferenced) -> None:
        equation = model.equation
        self._model = model
        self._order = equation.order
        terms = orthonormal(equation.rows.terms)
        self._series = [x - terms @ (terms.T @ x) for x in equation.rows.series]
        self._z = orthonormal(
            equation.z - terms @ (terms.T @ equation.z), np.ones(equation.z.shape[1])
        )
        self._products = np.array([self._z.T @ x for x in self._series])  # (1 + p, q, 1 + k)
        self.count = self._z.shape[1]

    def __call__(self, b: Array) -> tuple[Array, Array]:
        """V^-1/2 m, and V^-1/2 dm/db net of what a change in rho can offset."""
        model = self._model
        weights = np.r_[1, -b]
        # By date j: each cluster's sum of z u_{t-j}, side by side in (G, (1 + p) q).
        by_date = [self._z * (x @ weights)[:, None] for x in self._series]
        by_cluster = group_sums(np.hstack(by_date), model.cluster, model.clusters)
        shape = (1 + self._order, self.count)
        sums = by_cluster.sum(axis=0).reshape(shape)
        squares = (by_cluster.T @ by_cluster).reshape(shape + shape)

        r = self._best_dates(sums, squares)
        inverse_root = whitening(np.einsum("j,jqlr,l->qr", r, squares, r)).T
        in_b = -inverse_root @ np.einsum("j,jqk->qk", r, self._products[..., 1:])
        in_rho = orthonormal(inverse_root @ sums[1:].T)
        return inverse_root @ (r @ sums), in_b - in_rho @ (in_rho.T @ in_b)

    def _best_dates(self, sums: Array, squares: Array) -> Array:
        """(1, -rho) at the rho that minimizes S, on ever finer grids."""
        bounds = rho_bounds(self._order)
        box = bounds
        for _ in range(_ROUNDS):
            rho = np.array(list(product(*(np.linspace(low, high, _GRID) for low, high in box))))
            r = np.column_stack([np.ones(len(rho)), -rho])
            m = r @ sums
            v = np.einsum("bj,jqlr,bl->bqr", r, squares, r)
            best = (m * np.linalg.solve(v, m[..., None])[..., 0]).sum(axis=1).argmin()
            step = np.ptp(box, axis=1) / (_GRID - 1)
            around = np.column_stack([rho[best] - step, rho[best] + step])
            box = around.clip(bounds[:, :1], bounds[:, 1:])
        return r[best]
