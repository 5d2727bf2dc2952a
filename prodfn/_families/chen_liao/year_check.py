"""Whether productivity's innovations have a mean that depends on the year."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from ..._core.arrays import Array, Ints, dense, group_sums, placed, renumber
from .group_fit import GroupFit
from .slopes import Changes, jacobian


def years_differ(fit: GroupFit, time: Ints, level: float) -> bool:
    """A score test for each product, at Bonferroni's level. `time` is the sample's."""
    moments, market = fit.moments, fit.market
    for j, (one, errors) in enumerate(
        zip(moments.equations, moments.innovations(fit.state), strict=True)
    ):
        year = renumber(time[fit.group.first[one.now]])
        counts, sums = np.bincount(year), np.bincount(year, errors)
        if len(counts) < 2 or not errors.std() > 1e-6:
            continue
        critical = chdtri(len(counts) - 1, level / len(moments.equations))
        if (sums**2 / counts).sum() < critical * errors.var():
            continue  # not even if firms were independent and demand were known
        scores = dense(placed(errors, moments.cluster[one.now], year, (fit.clusters, len(counts))))
        if market is not None:  # an error in a year's shifters moves all its allocations

            def moved(changes: Changes, j: int = j, year: Ints = year) -> Array:
                return group_sums(
                    moments.equations[j].absorber.demean(changes.innovations[j].T), year
                ).T

            scores += (
                market.influence
                @ jacobian(moments, fit.state, market.moves, len(market.point), moved).T
            )
        scores -= np.outer(scores.sum(axis=1), counts / counts.sum())
        if sums @ np.linalg.pinv(scores.T @ scores, 1e-9, hermitian=True) @ sums > critical:
            return True
    return False
