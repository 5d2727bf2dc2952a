"""Whether productivity's innovations have a mean that depends on the year."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from ...._core.arrays import Array, Ints, dense, placed, renumber
from ...._diagnostics.check import Assumption, Check
from ...._diagnostics.doubt import Doubt
from ..gmm.estimates import Estimates
from ..gmm.group_fit import GroupFit

NO_COMMON_SHOCKS = Assumption(
    "common-shocks",
    "No common shocks",
    "no yearly movement that all firms share biases the law of motion",
).declared()


def common_shocks_check(estimates: Estimates) -> Check:
    """A score test for each product in each group, at Bonferroni's level."""
    level = NO_COMMON_SHOCKS.level / len(estimates.fits)
    if not any(_years_differ(fit, level) for fit in estimates.fits):
        return NO_COMMON_SHOCKS.judged(None, None)
    doubt = Doubt(
        NO_COMMON_SHOCKS.code,
        "All firms share yearly movements in {what}, which bias the law of motion and the state "
        'elasticities. Add year effects, as in controls="C(year)".',
        what="productivity" if estimates.demand else "prices or productivity",
    )
    return NO_COMMON_SHOCKS.judged(None, doubt)


def _years_differ(fit: GroupFit, level: float) -> bool:
    if fit.within_years:
        return False  # its instruments are blind to such movements, which then bias nothing
    sample = fit.group.sample
    for equation, law in fit.laws:
        year = renumber(sample.time[equation.now])
        cluster = sample.cluster[equation.now]
        if _rejects(law.innovation, year, cluster, fit.setting.clusters, level / len(fit.laws)):
            return True
    return False


def _rejects(innovation: Array, year: Ints, cluster: Ints, clusters: int, level: float) -> bool:
    """Whether s' (S'S)^+ s passes its critical value.

    s (T,) are the innovations' sums by year, and S (G, T) each cluster's part of them.
    """
    counts = np.bincount(year)
    sums = np.bincount(year, innovation)
    if len(counts) < 2 or not innovation.std() > 1e-6:
        return False
    critical = chdtri(len(counts) - 1, level)
    if (sums**2 / counts).sum() < critical * innovation.var():
        return False  # not even if firms were independent
    scores = dense(placed(innovation, cluster, year, (clusters, len(counts))))
    scores -= np.outer(scores.sum(axis=1), counts / counts.sum())  # the law has a constant
    precision = np.linalg.pinv(scores.T @ scores, 1e-9, hermitian=True)
    return bool(sums @ precision @ sums > critical)
