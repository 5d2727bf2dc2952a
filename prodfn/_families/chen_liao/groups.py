"""Firm-years that share their products' technologies: a product set, or all of them pooled."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, Mask
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._errors import DataError

_MOST_CELLS = 2**27


@dataclass(frozen=True)
class Group:
    """F firm-years by J products."""

    products: tuple[int, ...]
    rows: Ints  # (F, J) rows of the sample, or -1 for a product not made
    first: Ints  # (F,) a row of each firm-year, for its totals
    previous: Ints  # (F,) the same firm a period earlier if it was in the group, or -1

    @property
    def made(self) -> Mask:
        return self.rows >= 0

    def gather(self, x: Array) -> Array:
        """From (N, ...) to (F, J, ...), with zero for a product not made."""
        out = x[self.rows]
        out[self.rows < 0] = 0
        return out

    def scatter(self, values: Array, out: Array) -> None:
        out[self.rows[self.made]] = values[self.made]


def set_label(sample: Sample, products: tuple[int, ...]) -> str:
    return "+".join(sample.names.products[j] for j in products)


def groups(sample: Sample, wanted: list[tuple[int, ...]], pooled: bool) -> Iterator[Group]:
    """For each wanted set, the firm-years that make exactly it, or if pooled any part of it."""
    assert sample.product is not None
    years = FirmYears(sample)
    (code, sets), previous = years.product_sets(), years.previous
    for products in wanted:
        fits = [set(one) <= set(products) if pooled else one == products for one in sets]
        member = np.array(fits)[code]
        if (cells := int(member.sum()) * len(products) * len(sample.names.inputs)) > _MOST_CELLS:
            raise DataError(
                f"The allocations of {len(products)} products have {cells:,} cells, and the limit "
                f"is {_MOST_CELLS:,}. Fit industries apart with by=, or merge products."
            )
        place, mine = np.cumsum(member) - 1, np.flatnonzero(member[years.of_row])
        rows = np.full((int(member.sum()), len(products)), -1)
        rows[place[years.of_row[mine]], np.searchsorted(products, sample.product[mine])] = mine
        before = previous[member]
        before = np.where((before >= 0) & member[before], place[before], -1)
        yield Group(products, rows, years.first[member], before)


def too_small(sample: Sample, pooled: bool, least: int) -> dict[str, Mask]:
    """The rows of sets, or if pooled of products, that are seen too seldom with a lag."""
    assert sample.product is not None
    years = FirmYears(sample)
    if pooled:
        out = np.zeros(len(sample), dtype=bool)
        while True:
            lagged = (sample.back > 0) & ~out & ~out[sample.previous]
            pairs = np.bincount(sample.product, lagged)
            if not (rare := (pairs[sample.product] < least) & ~out).any():
                return {f"the firm-year has a product with under {least} lagged rows": out}
            out |= years.any(rare)
    (code, sets), previous = years.product_sets(), years.previous
    small = np.bincount(code, (previous >= 0) & (code[previous] == code)) < least
    reason = f"too small to estimate, with under {least} lagged firm-years"
    named = np.flatnonzero(small & (small.sum() <= 8))
    of_row = code[years.of_row]
    reasons = {f"product set {set_label(sample, sets[i])} is {reason}": of_row == i for i in named}
    return reasons or {f"the product set is {reason}": small[of_row]}
