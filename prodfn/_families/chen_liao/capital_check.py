"""Appendix C's check of Proposition 5, a sufficient condition for the state elasticities.

Output net of the free inputs is regressed, product by product, on a quadratic in a state input
and the last free input. The condition fails if its slopes in the state input are proportional
across products. The paper tests that with ratios of coefficients; Cragg and Donald's (1997)
minimum distance tests the same hypothesis without dividing by what may be zero.
"""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array, centered, columns, group_sums
from ..._core.linear import independent, solve_least_squares, whitening
from ..._inference.hypothesis import Test
from ..._inference.sandwich import covariance
from .group_fit import GroupFit


def proposition_5(fit: GroupFit, output: Array) -> Test | None:
    """The test for the state input that fares worst, or None if there is nothing to compare."""
    moments, made, free = fit.moments, fit.group.made, fit.moments.free
    technologies, x = fit.layout.technologies(fit.point), moments.x
    lines = technologies.lines(x, moments.market.weights)
    elasticities = technologies.shares * technologies.returns_to_scale[:, None]
    used = np.log(np.maximum(lines.fractions, 1e-150)) + x[:, None, :]
    net = output - (used * elasticities)[..., :free].sum(axis=-1)
    tests = []
    for k in x[:, free:].T if made.shape[1] > 1 else ():
        m, slopes, influence = x[:, free - 1], [], []
        for j, rows in enumerate(made.T):
            design, y = centered(columns(k, k * k, k * m, m, m * m)[rows]), centered(net[rows, j])
            if len(independent(design.T @ design)) < 5:
                return None
            weights = design @ np.linalg.inv(design.T @ design)
            errors = y - design @ (y @ weights)
            scores = weights[:, :3] * errors[:, None]
            slopes.append(y @ weights[:, :3])
            influence.append(group_sums(scores, moments.cluster[rows], fit.clusters))
        tests.append(_rank_one(np.array(slopes), covariance(np.hstack(influence))))
    return min(tests, key=lambda test: test.statistic, default=None)


def _rank_one(slopes: Array, cov: Array) -> Test:
    """The distance from slopes (J, 3) to an outer product, by alternating least squares."""
    root, products = whitening(cov).T, len(slopes)
    target, best = root @ slopes.ravel(), np.inf
    for direction in np.linalg.svd(slopes)[2]:
        for _ in range(50):
            design = root @ np.kron(np.eye(products), direction[:, None])
            sizes = solve_least_squares(design, target)
            design = root @ np.kron(sizes[:, None], np.eye(3))
            direction = solve_least_squares(design, target)
        best = min(best, float(((target - design @ direction) ** 2).sum()))
    return Test("proportional responses to the state input", best, 2 * (products - 1))
