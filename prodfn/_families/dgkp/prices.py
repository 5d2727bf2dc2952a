"""What stands in for a line's unobserved input price: its output price and its market share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, Mask, columns
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._records import record

PRICE = "output_price"
SHARE = "market_share"


def product_codes(sample: Sample) -> Ints:
    assert sample.product is not None
    return sample.product


def log_revenue(sample: Sample) -> Array:
    assert sample.revenue is not None
    return sample.revenue


def single_product_rows(years: FirmYears) -> Mask:
    """(N,): whether the row is its firm-year's only one."""
    return years.sizes[years.of_row] == 1


def _log_sizes(sample: Sample) -> Array:
    """(times, products): the log of total revenue, and NaN where nothing is sold."""
    shape = len(sample.names.times), len(sample.names.products)
    revenue = log_revenue(sample)
    cell = sample.time * shape[1] + product_codes(sample)
    top = revenue.max()
    totals = np.bincount(cell, np.exp(revenue - top), shape[0] * shape[1]).reshape(shape)
    return np.log(np.where(totals > 0, totals, np.nan)) + top


@record("dgkp markets")
@dataclass(frozen=True)
class Markets:
    """The size of each product's market in each period, as the fit's table had it.

    Keeping them gives a firm the same share in any part of that table.
    """

    times: Array
    log_sizes: Array  # (times, products)

    @classmethod
    def of(cls, sample: Sample) -> Markets:
        sizes = _log_sizes(sample)
        market = sample.time * sizes.shape[1] + product_codes(sample)
        sellers = np.bincount(market, minlength=sizes.size).reshape(sizes.shape)
        sizes[sellers == 1] = np.nan  # or else a saved file would hold that firm's revenue
        return cls(np.array(sample.names.times, dtype=float), sizes)

    def shares(self, sample: Sample) -> Array:
        """(N,): shares of revenue. A market that the fit never saw is measured in this table."""
        when = np.array(sample.names.times)[sample.time]
        product = product_codes(sample)
        code = np.minimum(self.times.searchsorted(when), len(self.times) - 1)
        size = np.where(self.times[code] == when, self.log_sizes[code, product], np.nan)
        if np.isnan(size).any():
            size = np.where(np.isnan(size), _log_sizes(sample)[sample.time, product], size)
        return np.exp(log_revenue(sample) - size)


@record("dgkp signals")
@dataclass(frozen=True)
class PriceSignals:
    """Log output price, and market share if it is used, each zero for the mean single line."""

    mean_prices: Array  # by product; NaN for one that no firm makes alone
    markets: Markets | None  # None if shares are a column of the table, or are not used
    mean_share: float | None  # None if they are not used

    @classmethod
    def of(cls, sample: Sample, single: Mask, markets: Markets | None) -> PriceSignals:
        product = product_codes(sample)[single]
        count = len(sample.names.products)
        prices = (log_revenue(sample) - sample.output)[single]
        means = np.bincount(product, prices, count) / np.bincount(product, minlength=count)
        shares = _shares(sample, markets)
        return cls(means, markets, None if shares is None else float(shares[single].mean()))

    @property
    def names(self) -> tuple[str, ...]:
        return (PRICE,) if self.mean_share is None else (PRICE, SHARE)

    def _price(self, sample: Sample) -> Array:
        return log_revenue(sample) - sample.output - self.mean_prices[product_codes(sample)]

    def observed(self, sample: Sample) -> Array:
        """The signals that join the first stage.

        A share made from the table's revenue does not: with the price it would give away output
        itself, and the first stage could no longer set the ex-post shock apart.
        """
        return columns(self._price(sample), sample.extras)

    def __call__(self, sample: Sample, shock: Array) -> Array:
        """(N, 1 or 2): p_j and share_j.

        A share made from revenue is taken net of the ex-post shock, as the firm planned it.
        """
        shares = _shares(sample, self.markets)
        if shares is None or self.mean_share is None:
            return columns(self._price(sample))
        planned = shares if self.markets is None else shares * np.exp(-shock)
        return columns(self._price(sample), planned / self.mean_share - 1)


def _shares(sample: Sample, markets: Markets | None) -> Array | None:
    if sample.names.extras:
        return sample.extras[:, 0]
    return None if markets is None else markets.shares(sample)
