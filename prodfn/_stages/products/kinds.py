"""Which products share parameters, because they are too rare to have their own."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..._core.absorb import Effects
from ..._core.arrays import Array, Ints, Mask
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing

Fit = TypeVar("Fit")

_SMALL = 50  # lagged rows; a larger product that cannot be fitted has a fault to report


def pool_label(taken: Collection[str], label: str = "other") -> str:
    """A label for a pool that no product or set has."""
    while label in taken:
        label += " (pooled)"
    return label


class ThinKindError(DataError):
    """The rows of one kind cannot carry its parameters.

    `finding` is the message without its remedy, for a warning that quotes it.
    """

    def __init__(
        self, message: str, label: str = "", *, reason: str = "", finding: str = ""
    ) -> None:
        super().__init__(message, reason=reason)
        self.label = label
        self.finding = finding


@dataclass(frozen=True)
class Kinds:
    """A kind is a product, or the pool of rare ones. A pool too small joins a common product."""

    of_product: Ints  # by product code; -1 for a product that the sample lacks
    labels: tuple[str, ...]
    rare: tuple[str, ...]  # the products with no parameters of their own
    home: str  # the kind that they belong to

    @classmethod
    def one(cls, sample: Sample) -> Kinds:
        """All products as one kind."""
        return cls(np.zeros(len(sample.names.products), dtype=np.intp), ("",), (), "")

    def facts(self, what: str) -> Iterator[tuple[str, str]]:
        if self.rare:
            yield "Rare products", f"{listing(self.rare)}: with the {what} of [{self.home}]"


def lagged_rows(sample: Sample) -> Array:
    """The number of rows that have a lag, by product code."""
    assert sample.product is not None
    return np.bincount(sample.product, sample.back > 0, len(sample.names.products))


def fit_kinds(sample: Sample, least: int, fit: Callable[[Kinds], Fit]) -> Fit:
    """The result of `fit` with the finest kinds that it accepts.

    Products with under `least` lagged rows are rare, as is a small one that `fit` refuses. If it
    refuses the pool of the rare ones, they join a common product.
    """
    counts = lagged_rows(sample)
    names = sample.names.products
    rare = counts < least
    own_pool = True
    while True:
        kinds = _kinds(sample, rare, least, own_pool)
        try:
            return fit(kinds)
        except ThinKindError as error:
            if len(kinds.labels) == 1:
                raise
            code = names.index(error.label) if error.label in names else None
            if code is None or rare[code]:
                own_pool = False
            elif counts[code] < _SMALL:
                rare[code] = True
            else:
                raise


def _kinds(sample: Sample, rare: Mask, least: int, own_pool: bool) -> Kinds:
    """A kind for each common product, and if `own_pool` one for the rare, given rows enough."""
    assert sample.product is not None
    names = sample.names.products
    counts = lagged_rows(sample)
    seen = np.bincount(sample.product, minlength=len(names)) > 0
    common = np.flatnonzero(seen & ~rare)
    rare = seen & rare
    labels = [names[code] for code in common]
    if own_pool and rare.sum() > 1 and counts[rare].sum() >= least:
        home = len(labels)
        labels.append(pool_label(names))
    elif not len(common):
        reason = "The sample is too small to estimate"
        raise DataError(
            f"{reason}: {counts.sum():,.0f} rows follow one of the same firm and product, and "
            f"min_obs is {least}. Add firms or periods, or lower min_obs.",
            reason=reason,
        )
    else:
        home = _most_often_beside(sample, rare, common) if rare.any() else 0
    of_product = np.full(len(names), -1)
    of_product[common] = np.arange(len(common))
    of_product[rare] = home
    rare_names = tuple(names[code] for code in np.flatnonzero(rare))
    return Kinds(of_product, tuple(labels), rare_names, labels[home])


def _most_often_beside(sample: Sample, rare: Mask, common: Ints) -> int:
    """The place in `common` of the product most often made beside the rare ones.

    Ties go by lagged rows and then by size, so that the products' names do not matter.
    """
    assert sample.product is not None
    beside = FirmYears(sample).any(rare[sample.product])
    size = sample.inputs.sum(axis=1) + sample.output * 1e-9
    keys = [
        np.bincount(sample.product, by_row, len(rare))[common]
        for by_row in (size, sample.back > 0, beside)  # lexsort takes the last key first
    ]
    return int(np.lexsort(keys)[-1])


def absorbing_products(lines: Sample) -> Sample:
    """Products that share parameters keep their own units, as a last categorical control."""
    assert lines.product is not None
    names = replace(lines.names, effects=(*lines.names.effects, "the products"))
    return replace(lines, names=names, effects=np.column_stack([lines.effects, lines.product]))


def of_controls(effects: Effects) -> Effects:
    """The fixed effects without the products' own, which `absorbing_products` added."""
    return replace(effects, values=effects.values[:-1])
