"""Firm-years that share their technologies: a common product set, or the rest of them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Ints, Mask
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._stages.products.kinds import Kinds, lagged_rows
from .allocation.solver import Portfolios

Products = tuple[int, ...]


@dataclass(frozen=True)
class LineGroup:
    """N product lines of F firm-years, as a sample of their own."""

    products: Products
    kinds: Ints  # for each of those, its technology
    rows: Ints  # (N,) of the whole sample
    sample: Sample  # with the whole sample's cluster numbers
    years: FirmYears

    @classmethod
    def of(
        cls, whole: Sample, keep: Mask, products: Products, kinds: Ints | None = None
    ) -> LineGroup:
        rows = np.flatnonzero(keep)
        own = whole.part(rows)
        kinds = np.arange(len(products)) if kinds is None else kinds
        return cls(products, kinds, rows, own, FirmYears(own))

    @cached_property
    def product(self) -> Ints:
        """(N,) positions in `products`."""
        assert self.sample.product is not None
        return np.searchsorted(self.products, self.sample.product)

    @cached_property
    def firms(self) -> Portfolios:
        return Portfolios(self.kinds[self.product], self.years.sizes)

    @cached_property
    def rows_by_kind(self) -> list[Ints]:
        """For each technology, its lines."""
        kind = self.firms.kind
        ends = np.cumsum(np.bincount(kind, minlength=self.kinds.max() + 1))
        return np.split(np.argsort(kind, kind="stable"), ends[:-1])

    def revenue_shares(self, log_revenue: Array) -> Array:
        """(N,): s_j."""
        return np.exp(log_revenue - self.years.log_total(log_revenue)[self.years.of_row])


@dataclass(frozen=True)
class Rest:
    """The firm-years outside the common sets, which have one technology for each kind."""

    products: Products
    kinds: Ints  # for each of those, its technology
    labels: tuple[str, ...]  # of the technologies
    borrowed: Products  # those that are too thin here, and so draw on the common sets too
    source: Kinds  # the whole sample's kinds, of which these are some


def set_label(sample: Sample, products: Products) -> str:
    return "+".join(sample.names.products[j] for j in products)


class ProductSets:
    """The set of products that each firm-year makes."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.years = FirmYears(sample)
        self.code, self.sets = self.years.product_sets()
        self._codes = {products: code for code, products in enumerate(self.sets)}
        self._of_row = self.code[self.years.of_row]

    @property
    def continuing(self) -> Mask:
        """(F,): whether the firm made the same set a period earlier."""
        previous = self.years.previous
        return (previous >= 0) & (self.code[previous] == self.code)

    def common(self, least: int) -> list[Products]:
        """The sets with at least so many continuing firm-years."""
        counts = np.bincount(self.code, self.continuing)
        return [self.sets[code] for code in np.flatnonzero(counts >= least)]

    def rows(self, wanted: Collection[Products]) -> Mask:
        """(N,): the rows of the firm-years that make exactly one of these sets."""
        chosen = np.zeros(len(self.sets), dtype=bool)
        chosen[[self._codes[one] for one in wanted if one in self._codes]] = True
        return chosen[self._of_row]

    def making(self, products: Collection[int]) -> Mask:
        """(N,): the rows of the firm-years that make any of these."""
        assert self.sample.product is not None
        return self.years.any(np.isin(self.sample.product, list(products)))

    def borrowed(self, rest: Mask, kinds: Kinds, least: int) -> Products:
        """The products that are too thin in the rest, and so draw on the common sets too."""
        borrowed = np.zeros(len(kinds.of_product), dtype=bool)
        seen = kinds.of_product >= 0
        while True:  # borrowed firm-years bring in their other products, which may be thin too
            own = self.sample.subset(rest | self.making(np.flatnonzero(borrowed).tolist()))
            assert own.product is not None
            counts = np.bincount(kinds.of_product[seen], lagged_rows(own)[seen])
            present = np.isin(kinds.of_product, kinds.of_product[own.product])
            thin = present & (counts[kinds.of_product] < least) & ~borrowed
            if not thin.any():
                return tuple(np.flatnonzero(borrowed).tolist())
            borrowed |= thin
