"""The part of a firm's inputs that belongs to its listed products, for chen_liao and dgkp.

With c the listed share of revenue, the rows are taken to use c times each input and each spending.
That is exact if the unlisted part is made like the rest, and otherwise errs in proportion to 1 - c.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array, Mask
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from .listed_revenue import ROLE, ListedRevenue

_LEAST_LISTED = 0.8  # for a firm-year to enter the estimate


def listed_shares(sample: Sample) -> Array:
    """(N,): c for each row's firm-year."""
    years = FirmYears(sample)
    return ListedRevenue.of(sample, years).share[years.of_row]


def listed_part(sample: Sample) -> Sample:
    """The sample as if each firm made its listed products alone, and so with no total revenue."""
    roles = sample.names.extras
    if ROLE not in roles:
        return sample
    log_c = np.log(listed_shares(sample))[:, None]
    return replace(
        sample,
        names=replace(sample.names, extras=tuple(role for role in roles if role != ROLE)),
        free=sample.free + log_c,
        state=sample.state + log_c,
        third_part=sample.third_part + log_c,
        extras=np.delete(sample.extras, roles.index(ROLE), axis=1),
    )


def too_little_listed(sample: Sample) -> dict[str, Mask]:
    """The rows whose scaled inputs are too rough to estimate on, under their reason."""
    if ROLE not in sample.names.extras:
        return {}
    years = FirmYears(sample)
    if np.count_nonzero(years.sizes > 1) > 1 and not years.varies(sample.log_revenue).any():
        revenue = sample.names.revenue or sample.names.output
        raise DataError(
            f"{revenue} is the same for all of a firm's products, and total_revenue= needs each "
            "product's own revenue in the formula, to tell how much of the firm the rows cover.",
            reason=f"{revenue} is the same for all of a firm's products",
        )
    listed = ListedRevenue.of(sample, years)
    listed.require_same_money()
    reason = f"under {_LEAST_LISTED:.0%} of the firm's revenue is listed (these get productivity)"
    return {reason: listed.share[years.of_row] < _LEAST_LISTED}
