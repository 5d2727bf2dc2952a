"""Whether productivity's innovations have a mean that depends on the year."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from ..._core.arrays import Array, Ints, renumber
from ..._core.differences import jacobian
from .group_fit import GroupFit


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
        where = (moments.cluster[one.now], year)
        scores = sparse.csr_matrix((errors, where), (fit.clusters, len(counts))).toarray()
        if market is not None:  # an error in a year's shifters moves all its allocations

            def moved(point: Array, j: int = j, year: Ints = year) -> Array:
                assert market is not None
                state = moments.state(fit.point, market(point))
                return np.bincount(year, moments.innovations(state)[j])

            scores += market.influence @ jacobian(moved, market.point).T
        scores -= np.outer(scores.sum(axis=1), counts / counts.sum())
        if sums @ np.linalg.pinv(scores.T @ scores, 1e-9, hermitian=True) @ sums > critical:
            return True
    return False
