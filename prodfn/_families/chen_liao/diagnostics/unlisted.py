"""Revenue that the firm's inputs did not make, such as that of goods bought for resale.

A firm spends in proportion to the revenue that it expects its inputs to earn. So nothing that it
knew a period earlier should predict the error of the share equations, e = -u.
"""

from __future__ import annotations

import numpy as np

from ...._contract.estimate import Findings
from ...._core.arrays import Array, centered
from ...._core.firm_years import FirmYears
from ...._diagnostics.check import Assumption, Test
from ...._diagnostics.doubt import Doubt
from ...._stages.products.listed_revenue import ListedRevenue
from ..gmm.estimates import Estimates

NO_RESALES = Assumption(
    "resales", "No resales", "the firm's inputs make all of its revenue"
).declared()

_MOVE_THAT_MATTERS = 0.01  # of an elasticity


def _share_errors(estimates: Estimates, years: FirmYears) -> Array:
    """(F,): e, as the mean over the free inputs, from each group's mean."""
    errors = np.zeros(len(years))
    for fit in reversed(estimates.fits):  # a common set overrides the rest, which may borrow it
        group = fit.group
        own = years.of_row[group.rows[group.years.first]]
        errors[own] = centered(fit.state.share_errors.mean(axis=1))
    return errors


def spending_ignores_residual(estimates: Estimates) -> bool:
    """Whether a lasting residual of revenue comes without spending, as quality never would.

    Last period's residual then predicts -e about as well as it predicts u, and not zero.
    """
    demand = estimates.demand
    if demand is None or demand.shock is None:
        return False
    years = demand.years
    u = demand.shock[years.first]
    lagged = np.nan_to_num(years.lag(u))
    persists = u @ lagged > 3 * np.sqrt((u * u) @ (lagged * lagged))
    return bool(persists and -_share_errors(estimates, years) @ lagged > 0.5 * u @ lagged)


def unlisted_findings(estimates: Estimates, listed: ListedRevenue) -> Findings:
    """Whether the unlisted part of revenue takes its share of the inputs, as the scaling assumes.

    With c the listed share, e = slope log c. The slope is one if the unlisted part takes none. Its
    instrument is last period's log c, which does not hold u.
    """
    sample = estimates.sample
    years = FirmYears(sample)
    log_c = np.log(listed.share)
    rows = np.flatnonzero(years.previous >= 0)
    if not listed.is_partial[years.previous[rows]].any():
        return Findings()
    z = centered(log_c[years.previous[rows]])
    errors = centered(_share_errors(estimates, years)[rows])
    scores = np.bincount(sample.cluster[years.first[rows]], z * errors)
    if not (scores @ scores > 1e-18 and z @ log_c[rows] > 0.2 * z @ z):
        return Findings()
    test = Test("inputs in proportion to revenue", scores.sum() ** 2 / (scores @ scores), 1)
    slope = scores.sum() / (z @ log_c[rows])
    largest = max(np.median(fit.technologies.elasticities, axis=0).max() for fit in estimates.fits)
    move = abs(slope * log_c.mean()) * largest
    doubt = None
    if test.pvalue < NO_RESALES.level and move > _MOVE_THAT_MATTERS:
        doubt = Doubt(
            NO_RESALES.code,
            "Unlisted revenue takes {part} its share of the inputs ({test}), which moves an "
            "elasticity by about {move:.3f}. Make total_revenue and the inputs cover the same "
            "activities: take resales out of it, or leave it out if they are all that is unlisted.",
            part="less than" if slope > 0 else "more than",
            test=test,
            move=move,
        )
    return Findings.of(NO_RESALES.judged(test, doubt, move))
