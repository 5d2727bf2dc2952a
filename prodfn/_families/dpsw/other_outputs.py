"""The firm's other outputs, as further terms of each product's equation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, columns
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._records import record
from .options import DPSW

_MOST_APART = 5


@record("dpsw others")
@dataclass(frozen=True)
class OtherOutputs:
    """The index adds up quantities at each product's mean price, or over its mean quantity."""

    log_units: Array  # by product code, NaN for one that the fit never saw
    apart: tuple[int, ...]  # the products that all firms make, if each is a term; else none

    @classmethod
    def of(cls, family: DPSW, sample: Sample) -> OtherOutputs:
        assert sample.product is not None
        count = len(sample.names.products)
        unit = sample.output if sample.revenue is None else sample.output - sample.revenue
        units = np.bincount(sample.product, unit, count) / np.bincount(sample.product, None, count)
        return cls(units, _products_apart(family, sample))

    def __call__(self, sample: Sample) -> Array:
        """q_{-j} (N, terms), in the order of the products."""
        years = FirmYears(sample)
        scaled = sample.output - self.log_units[sample.product]
        if self.apart:
            return self._each_other(years, scaled)
        return _log_sum_of_others(years, scaled)[:, None]

    def _each_other(self, years: FirmYears, scaled: Array) -> Array:
        """(N, products - 1), and NaN in a firm-year that makes another set of products."""
        code, sets = years.product_sets()
        is_whole = np.array([products == self.apart for products in sets])
        whole = is_whole[code][years.of_row, None]
        first = years.first[years.of_row, None]
        own_place = np.arange(len(scaled))[:, None] - first
        places = np.arange(len(self.apart) - 1)
        rows = first + np.where(places < own_place, places, places + 1)
        return np.where(whole, scaled[np.where(whole, rows, 0)], np.nan)

    def names(self, sample: Sample, product: int) -> tuple[str, ...]:
        own = (f"output[{sample.names.products[j]}]" for j in self.apart if j != product)
        return tuple(own) or ("other_output",)

    def joined(self, sample: Sample) -> Sample:
        """The sample with them as its last free terms."""
        values = self(sample)
        labels = tuple(f" other {i}" for i in range(values.shape[1]))  # no term starts with a space
        names = replace(sample.names, free=sample.names.free + labels)
        return replace(sample, names=names, free=columns(sample.free, values))


def _products_apart(family: DPSW, sample: Sample) -> tuple[int, ...]:
    """The products that each get a term, which are none if they enter as an index."""
    _, sets = FirmYears(sample).product_sets()
    possible = len(sets) == 1 and not family.common
    if family.others == "each":
        if not possible:
            raise DataError(
                'others="each" needs all firms to make the same products, each with coefficients '
                f"of its own. Use {family._call(others='index')}."
            )
        return sets[0]
    if family.others == "auto" and possible and 2 < len(sets[0]) <= _MOST_APART:
        return sets[0]
    return ()


def _log_sum_of_others(years: FirmYears, logs: Array) -> Array:
    """(N,): for each row, the log of the sum of exp(logs) over its firm-year's other rows.

    The largest row's sum is formed without it, since a difference would lose digits.
    """
    row = np.arange(len(logs))
    largest = np.maximum.reduceat(logs, years.first)[years.of_row]
    leader = np.minimum.reduceat(np.where(logs == largest, row, len(row)), years.first)
    leads = row == leader[years.of_row]
    levels = np.exp(logs - largest)
    followers = years.total(levels * ~leads)[years.of_row]
    return largest + np.log(np.where(leads, followers, 1 + followers - levels))
