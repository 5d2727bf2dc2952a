"""Whether spending, revenue and the user's markups are on the scales that the model needs."""

from __future__ import annotations

import numpy as np

from ...._core.sample import Sample
from ...._diagnostics.doubt import Doubt, Doubts, Example
from ...._diagnostics.wording import listing
from ..gmm.estimates import Estimates
from ..options import ChenLiao

# Of spending over revenue. Beyond these, the two are likely in different units.
_LEAST_ON_ONE_INPUT = 0.005
_LEAST_ON_SEVERAL_INPUTS = 0.1
_MOST_SPENDING = 2.0
_LARGEST_RETURNS = 2.0  # that a markup times the share of spending may imply


def units_doubts(family: ChenLiao, estimates: Estimates) -> Doubts:
    sample = estimates.sample
    log_shares = np.vstack([fit.moments.market.log_shares for fit in estimates.fits])
    median_shares = np.exp(np.median(log_shares, axis=0))
    spending = float(median_shares.sum())
    least = _LEAST_ON_SEVERAL_INPUTS if len(median_shares) > 1 else _LEAST_ON_ONE_INPUT
    if not least < spending < _MOST_SPENDING:
        return (_implausible_spending(sample, spending),)
    if family._column:
        return _implausible_markups(sample, family._column, spending)
    return ()


def _implausible_spending(sample: Sample, spending: float) -> Doubt:
    names = sample.names
    return Doubt(
        "implausible-share",
        "Spending is about {ratio:.3g} times revenue, and the elasticities rest on that ratio. "
        "{spending} must be the log of spending, not of a share, in the same units as {revenue}.",
        ratio=spending,
        spending=listing(names.spending),
        revenue=names.revenue or names.output,
    )


def _implausible_markups(sample: Sample, column: str, spending: float) -> Doubts:
    markups = sample.extras[:, 0]
    median = np.median(markups)
    if median >= 1 and median * spending <= _LARGEST_RETURNS:
        return ()
    firms = len(np.unique(sample.firm[markups == median]))  # a median may be one firm's own value
    doubt = Doubt(
        "implausible-markup",
        "The median of {column} is {median}, which is hard to believe of a markup when spending "
        "is {spending:.2f} of revenue. The column must hold price over marginal cost, not its log "
        "or a demand elasticity.",
        column=column,
        median=Example(f"{median:.3g}", max(firms, 1)),
        spending=spending,
    )
    return (doubt,)
