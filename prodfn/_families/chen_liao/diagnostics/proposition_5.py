"""Appendix C's check of Proposition 5, a sufficient condition for the state elasticities.

Output net of the free inputs is regressed, product by product, on a quadratic in a state input
and the last free input. The condition fails if its slopes in the state input are proportional
across products. The paper tests that with ratios of coefficients; Cragg and Donald's (1997)
minimum distance tests the same hypothesis without dividing by what may be zero.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...._core.arrays import Array, centered, columns, group_means, group_sums
from ...._core.linear import independent, whitening
from ...._core.minimize import lowest, squares
from ...._diagnostics.check import Test
from ...._inference.gmm import covariance
from ..gmm.group_fit import GroupFit


def proposition_5(fit: GroupFit) -> Test | None:
    """The test for the state input that fares worst, or None if there is nothing to compare."""
    group = fit.group
    free = fit.moments.free
    firms = fit.state.firms
    x = fit.moments.x[group.firms.owner]
    elasticities = firms.technologies.elasticities
    net = group.sample.output - (firms.lines.used * elasticities[group.firms.kind])[:, :free].sum(1)
    net = net - group_means(net, group.product)
    tests = []
    for k in x[:, free:].T if fit.layout.kinds > 1 else ():
        m = x[:, free - 1]
        slopes = []
        influence = []
        terms = columns(k, k * k, k * m, m, m * m)
        for rows in group.rows_by_kind:
            design = centered(terms[rows])
            y = centered(net[rows])
            if len(independent(design.T @ design)) < 5:
                return None
            weights = design @ np.linalg.inv(design.T @ design)
            errors = y - design @ (y @ weights)
            scores = weights[:, :3] * errors[:, None]
            slopes.append(y @ weights[:, :3])
            influence.append(group_sums(scores, group.sample.cluster[rows], fit.setting.clusters))
        tests.append(_rank_one(np.array(slopes), covariance(np.hstack(influence))))
    return min(tests, key=lambda test: test.statistic, default=None)


def _rank_one(slopes: Array, cov: Array) -> Test:
    """The distance from slopes (J, 3) to an outer product of sizes and a direction."""
    root = whitening(cov).T
    products = len(slopes)

    def system(point: Array) -> tuple[Array, Callable[[], Array]]:
        sizes = point[:-3, None]
        direction = point[-3:, None]
        both = np.hstack([np.kron(np.eye(products), direction), np.kron(sizes, np.eye(3))])
        return root @ (sizes * direction.T - slopes).ravel(), lambda: root @ both

    starts = [np.r_[slopes @ direction, direction] for direction in np.linalg.svd(slopes)[2]]
    best = lowest(squares(system), starts).value
    return Test("proportional responses to the state input", best, 2 * (products - 1))
