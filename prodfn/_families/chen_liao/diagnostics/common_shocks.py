"""Whether productivity's innovations have a mean that depends on the year."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from ...._core.arrays import dense, placed, renumber
from ..gmm.group_fit import GroupFit


def years_differ(fit: GroupFit, level: float) -> bool:
    """A score test for each product, at Bonferroni's level."""
    if fit.within_years:
        return False  # its instruments are blind to such movements, which then bias nothing
    sample = fit.group.sample
    equations = fit.moments.equations
    for one, law in zip(equations, fit.state.laws, strict=True):
        year = renumber(sample.time[one.now])
        errors = law.innovation
        counts = np.bincount(year)
        sums = np.bincount(year, errors)
        if len(counts) < 2 or not errors.std() > 1e-6:
            continue
        critical = chdtri(len(counts) - 1, level / len(equations))
        if (sums**2 / counts).sum() < critical * errors.var():
            continue  # not even if firms were independent
        shape = fit.setting.clusters, len(counts)
        scores = dense(placed(errors, sample.cluster[one.now], year, shape))
        scores -= np.outer(scores.sum(axis=1), counts / counts.sum())
        if sums @ np.linalg.pinv(scores.T @ scores, 1e-9, hermitian=True) @ sums > critical:
            return True
    return False
