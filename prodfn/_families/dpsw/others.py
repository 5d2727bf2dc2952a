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
class Others:
    """The index adds up quantities at each product's mean price, or over its mean quantity."""

    log_units: Array  # by product code, NaN for one that the fit never saw
    apart: tuple[int, ...]  # the products that all firms make, if each is a term; else none

    @classmethod
    def of(cls, family: DPSW, sample: Sample) -> Others:
        assert sample.product is not None
        count = len(sample.names.products)
        sets = FirmYears(sample).product_sets()[1]
        unit = sample.output if sample.revenue is None else sample.output - sample.revenue
        units = np.bincount(sample.product, unit, count) / np.bincount(sample.product, None, count)
        if family.others == "each" and (len(sets) > 1 or family.common):
            raise DataError(
                'others="each" needs all firms to make the same products, each with coefficients '
                f"of its own. Use {family._call(others='index')}."
            )
        few = len(sets) == 1 and 2 < len(sets[0]) <= _MOST_APART and not family.common
        return cls(
            units, sets[0] if family.others == "each" or (family.others == "auto" and few) else ()
        )

    def __call__(self, sample: Sample) -> Array:
        """(N, terms), in the order of the products."""
        years = FirmYears(sample)
        scaled = sample.output - self.log_units[sample.product]
        place = np.arange(len(sample)) - years.first[years.of_row]
        if not self.apart:
            # The largest line's index is summed without it, since a difference would lose digits.
            top = np.maximum.reduceat(scaled, years.first)[years.of_row]
            lead = (
                place
                == np.minimum.reduceat(np.where(scaled == top, place, len(place)), years.first)[
                    years.of_row
                ]
            )
            levels = np.exp(scaled - top)
            small = years.total(levels * ~lead)[years.of_row]
            return (top + np.log(np.where(lead, small, 1 + small - levels)))[:, None]
        code, sets = years.product_sets()
        whole = np.array([one == self.apart for one in sets])[code][years.of_row]
        steps = np.arange(len(self.apart) - 1)
        rows = years.first[years.of_row, None] + steps + (steps >= place[:, None])
        return np.where(whole[:, None], scaled[rows * whole[:, None]], np.nan)

    def names(self, sample: Sample, product: int) -> tuple[str, ...]:
        own = (f"output[{sample.names.products[j]}]" for j in self.apart if j != product)
        return tuple(own) or ("other_output",)

    def joined(self, sample: Sample) -> Sample:
        """The sample with them as its last free terms."""
        values = self(sample)
        labels = tuple(f" other {i}" for i in range(values.shape[1]))  # no term starts with a space
        names = replace(sample.names, free=sample.names.free + labels)
        return replace(sample, names=names, free=columns(sample.free, values))
