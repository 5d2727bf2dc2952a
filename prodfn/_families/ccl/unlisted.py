"""total_revenue=: sales that no product row lists use the firm's inputs too.

They enter the revenue equation (33) as one more product, whose inverse markup is

    a_unlisted = constant + slope * (the listed products' mean a, weighted by revenue).

Products outside the survey have a slope near zero, and a sideline that is sold as the firm's other
goods are has a slope of one. Either assumption, where it is wrong, biases all markups. The line
is still only an approximation, so a firm-year counts for less the more it leaves unlisted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, columns
from ..._diagnostics.doubt import Doubt
from ..._stages.input_prices.checks import InputPriceChecks
from .model import LIKE_LISTED, ProductRows
from .products import typical_shares

_LABELS = ("the unlisted markup", "the unlisted markup's slope")
_FEWEST_FIRMS = 20  # with unlisted sales
_LEAST_SPREAD = 0.5  # of the unlisted share over its mean; less would over double markups' errors
_HALF_WEIGHT = 0.05  # the unlisted share at which a firm-year counts half
_EQUAL_MARKUPS = 0.005  # a standard deviation of firms' mean a, below which there is no slope


def _expected_share(lines: ProductRows, firm: Ints) -> Array:
    """(F,): zero, or the mean unlisted share in the firm's other years that have one.

    The year's own share holds its shocks, so it cannot be an instrument.
    """
    partial = lines.listed.is_partial
    firm = firm[lines.years.first]
    share = np.where(partial, 1 - lines.listed.share, 0)
    years = np.bincount(firm, partial)[firm] - partial
    total = np.bincount(firm, share)[firm] - share
    of_all_firms = share.sum() / max(partial.sum(), 1)
    return partial * np.where(years > 0, total / np.maximum(years, 1), of_all_firms)


def tells_unlisted_markup(lines: ProductRows, firm: Ints) -> bool:
    """Whether firms differ enough in how much they list. `firm` is by row."""
    if len(np.unique(firm[lines.years.first][lines.listed.is_partial])) < _FEWEST_FIRMS:
        return False
    expected = _expected_share(lines, firm)
    return bool(expected.std() > _LEAST_SPREAD * expected.mean())


@dataclass(frozen=True)
class UnlistedSales:
    """Their part in the revenue equation. Its k coefficients are none, the constant, or both."""

    ratio: Array  # (F,) unlisted over listed revenue
    revenue: Array  # (F,) in the equation's unit of money
    expected: Array  # (F,) the unlisted share, free of the year's shocks
    instruments: Array  # (F, k)

    @classmethod
    def like_listed(cls, lines: ProductRows, firm: Ints) -> UnlistedSales:
        ratio = lines.unlisted_ratio
        expected = _expected_share(lines, firm)
        return cls(ratio, np.zeros(len(ratio)), expected, np.zeros((len(ratio), 0)))

    @classmethod
    def with_own_markup(
        cls, lines: ProductRows, firm: Ints, group: Ints, first_a: Array, count: int | None
    ) -> UnlistedSales:
        """`first_a` (N,) is a first estimate of a. `count` is k, or None to let the data decide."""
        years = lines.years
        expected = _expected_share(lines, firm)
        typical_a = years.total(first_a * typical_shares(lines.revenue, years, group))
        if count is None:
            count = 2 if typical_a[expected > 0].std() > _EQUAL_MARKUPS else 1
        instruments = columns(expected, expected * (typical_a - typical_a.mean()))
        listed = np.exp(years.log_total(lines.revenue) - lines.inputs.center.money)
        return cls(
            lines.unlisted_ratio, lines.unlisted_ratio * listed, expected, instruments[:, :count]
        )

    @property
    def discount(self) -> Array:
        """(F,): what each firm-year's weight is divided by."""
        return 1 + (self.expected / _HALF_WEIGHT) ** 2

    @property
    def start(self) -> Array:
        return np.array(LIKE_LISTED)[: self.instruments.shape[1]]

    @property
    def labels(self) -> tuple[str, ...]:
        return _LABELS[: self.instruments.shape[1]]

    @staticmethod
    def line(coefficients: Array) -> tuple[float, float]:
        """The constant and the slope."""
        constant, slope = (*map(float, coefficients), *LIKE_LISTED[len(coefficients) :])
        return constant, slope

    def total(self, of_listed: Array, coefficients: Array) -> tuple[Array, Array, Array]:
        """The firm's sum of a R from the listed products' (F,), and its two derivatives.

        They are in the coefficients (F, k), and in the listed products' sum (F,).
        """
        constant, slope = self.line(coefficients)
        d_listed = 1 + slope * self.ratio
        d_coefficients = columns(self.revenue, self.ratio * of_listed)[:, : len(coefficients)]
        return d_listed * of_listed + constant * self.revenue, d_coefficients, d_listed


def report_unlisted(
    lines: ProductRows, a: Array, estimated: bool, checks: InputPriceChecks
) -> None:
    """How much revenue is listed, and the markup of the rest. `a` is by row."""
    listed = lines.listed
    checks.facts.append(listed.fact)
    checks.diagnostics |= listed.diagnostics
    checks.doubts += listed.doubts()
    if not listed.is_partial.any():
        return
    text = "taken to be that of the firm's listed products"
    if estimated:
        mean_a = np.average(lines.unlisted_a(a)[1], weights=1 - listed.share)
        markup = float(1 / mean_a) if mean_a > 0 else np.inf
        checks.diagnostics["unlisted_markup"] = markup
        text = f"{markup:.4f} on average"
    checks.facts.append(("Unlisted markup", text))


def with_unlisted_as_a_cause(doubt: Doubt, lines: ProductRows) -> Doubt:
    """Sales that no row lists break the revenue equation, so its rejection points to the option."""
    if doubt.code != "revenue-moments" or lines.listed.given:
        return doubt
    return doubt._within(
        "{doubt} If the rows list only a part of firms' sales, name the column with the whole in "
        "total_revenue=."
    )
