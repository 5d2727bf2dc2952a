"""total_revenue=: the firm's whole revenue, of which its product rows may list only a part.

The option is a column or a term in levels, in the money of the products' revenue, and the same on
all of a firm-year's rows. Inputs and spending are those of the whole firm.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._contract.estimate import Diagnostics
from ..._core.arrays import Array, Mask
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._data.design.products import TAKEN_AS_WHOLE, TOTAL_REVENUE
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import counted

ROLE = TOTAL_REVENUE

_ROUNDING = 0.01  # a firm-year with less than this unlisted counts as fully listed
_CREDIBLE = (0.02, 1.5)  # the median listed share, beyond which the two are in different units
_EXCESS = 0.02  # the mean excess of listed over total revenue, beyond which estimates feel it


def total_revenue_extras(term: object) -> tuple[tuple[str, str], ...]:
    """What a family adds to its `Needs.extras` for this value of the option."""
    if term is None:
        return ()
    if not isinstance(term, str):
        raise FormulaError(
            "total_revenue takes the name of the column with the firm's whole revenue, such as "
            f'"turnover", not a {type(term).__name__}.'
        )
    return ((ROLE, term),)


@dataclass(frozen=True)
class ListedRevenue:
    """How much of each firm-year's revenue its rows list. Without the option, all of it."""

    ratio: Array  # (F,) listed over total revenue, as reported
    given: bool

    @classmethod
    def of(cls, sample: Sample, years: FirmYears) -> ListedRevenue:
        """The sample's revenue must be each product's own."""
        total = sample.extra(ROLE)
        if total is None:
            return cls(np.ones(len(years)), given=False)
        _require_firm_totals(total, years)
        log_ratio = years.log_total(sample.log_revenue) - np.log(total[years.first])
        return cls(np.exp(log_ratio), given=True)

    @property
    def share(self) -> Array:
        """(F,): the listed share of revenue. Rows that list more than the total list it all."""
        return np.minimum(self.ratio, 1)

    @property
    def is_partial(self) -> Mask:
        """(F,): whether more is unlisted than rounding explains."""
        return self.ratio < 1 - _ROUNDING

    def require_same_money(self) -> None:
        """For the sample of a fit. A few rows of another table may well be unusual."""
        median = float(np.median(self.ratio))
        least, most = _CREDIBLE
        if not least < median < most:
            reason = "total_revenue is not in the units of the products' revenue"
            raise DataError(
                f"{reason}: in the median firm-year the products add up to {median:.3g} times the "
                "total. Give it in levels, not logs, in the same money and with the same deflator.",
                reason=reason,
            )

    def doubts(self) -> Doubts:
        if not (1 - 1 / np.maximum(self.ratio, 1)).mean() > _EXCESS:
            return ()
        wording = (
            "In {count} the products' revenues add up to more than total_revenue, which is then "
            "not used. Check that the two have the same deflator and treat taxes alike, and that "
            "no product row is a total."
        )
        count = counted(int((self.ratio > 1 + _ROUNDING).sum()), "firm-year")
        return (Doubt("listed-above-total", wording, count=count),)

    @property
    def diagnostics(self) -> Diagnostics:
        return {"listed_share": float(self.share.mean())} if self.given else {}

    @property
    def fact(self) -> tuple[str, str]:
        """Its line in a summary."""
        if not self.given:
            return TAKEN_AS_WHOLE
        whole = 1 - self.is_partial.mean()
        text = f"{self.share.mean():.1%} of the total on average; all in {whole:.0%} of firm-years"
        return "Listed revenue", text


def _require_firm_totals(total: Array, years: FirmYears) -> None:
    if wrong := int((total <= 0).sum()):
        reason = f"total_revenue is zero or negative on {counted(wrong, 'row')}"
        raise DataError(
            f"{reason}. Give it in levels, not logs, and make it missing where it is unknown.",
            reason=reason,
        )
    if wrong := int(years.varies(np.log(total)).sum()):
        reason = f"total_revenue differs within {counted(wrong, 'firm-year')}"
        raise DataError(
            f"{reason}. It is the firm's total: repeat it on each of its products' rows.",
            reason=reason,
        )
