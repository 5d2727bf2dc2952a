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
        return cls(np.zeros(len(sample.names.products), dtype=np.intp), ("",), (), "")

    def facts(self, what: str) -> Iterator[tuple[str, str]]:
        if self.rare:
            yield "Rare products", f"{listing(self.rare)}: with the {what} of [{self.home}]"


def lagged_rows(sample: Sample) -> Array:
    """By product code."""
    assert sample.product is not None
    return np.bincount(sample.product, sample.back > 0, len(sample.names.products))


def fit_kinds(sample: Sample, least: int, fit: Callable[[Kinds], Fit]) -> Fit:
    """Products with under `least` lagged rows are rare, as is a small one that `fit` refuses."""
    counts = lagged_rows(sample)
    names = sample.names.products
    rare = counts < least
    apart = True
    while True:
        kinds = _kinds(sample, rare, least, apart)
        try:
            return fit(kinds)
        except ThinKindError as error:
            if len(kinds.labels) == 1:
                raise
            if error.label not in names or rare[code := names.index(error.label)]:
                apart = False
            elif counts[code] < _SMALL:
                rare[code] = True
            else:
                raise


def _kinds(sample: Sample, rare: Mask, least: int, apart: bool) -> Kinds:
    assert sample.product is not None
    names = sample.names.products
    counts = lagged_rows(sample)
    seen = np.bincount(sample.product, minlength=len(names)) > 0
    own = np.flatnonzero(seen & ~rare)
    rare = seen & rare
    of_product = np.full(len(names), -1)
    labels = [names[code] for code in own]
    home = 0
    of_product[own] = np.arange(len(own))
    if apart and rare.sum() > 1 and counts[rare].sum() >= least:
        home = len(labels)
        labels = [*labels, pool_label(names)]
    elif not len(own):
        raise DataError(
            f"The sample is too small to estimate: {counts.sum():,.0f} rows follow one of the same "
            f"firm and product, and min_obs is {least}. Add firms or periods, or lower min_obs.",
            reason="The sample is too small to estimate",
        )
    elif rare.any():  # the product most often made beside them, whatever it is called
        beside = FirmYears(sample).any(rare[sample.product])
        weights = (sample.inputs.sum(axis=1) + sample.output * 1e-9, sample.back > 0, beside)
        home = int(
            np.lexsort([np.bincount(sample.product, w, len(names))[own] for w in weights])[-1]
        )
    of_product[rare] = home
    pooled = tuple(names[code] for code in np.flatnonzero(rare))
    return Kinds(of_product, tuple(labels), pooled, labels[home])


def absorbing_products(lines: Sample) -> Sample:
    """Products that share parameters keep their own units, as a last categorical control."""
    assert lines.product is not None
    names = replace(lines.names, effects=(*lines.names.effects, "the products"))
    return replace(lines, names=names, effects=np.column_stack([lines.effects, lines.product]))


def of_controls(effects: Effects) -> Effects:
    """Without those of the products."""
    return replace(effects, values=effects.values[:-1])
