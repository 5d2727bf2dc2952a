"""Demand elasticities or markups that the user gives, as ccl and chen_liao take them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.sample import Sample
from ..._data.table.labels import level_label
from ..._diagnostics.arguments import Named, is_number
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import listing

Values = float | Mapping[Any, float] | tuple[tuple[Any, float], ...]


def own_values(argument: str, given: Any) -> float | tuple[tuple[Any, float], ...]:
    """One number, or pairs of product and number, which unlike a mapping cannot be changed."""
    pairs = tuple(given.items()) if isinstance(given, Named) else given
    paired = isinstance(pairs, tuple) and all(isinstance(p, tuple) and len(p) == 2 for p in pairs)
    values = [value for _, value in pairs] if paired else [given]
    if not (values and all(is_number(value) and value > 1 for value in values)):
        what = (
            "Demand elasticities are written as positive" if argument == "demand" else "Use levels"
        )
        raise FormulaError(
            f"{argument} takes a finite number above one, or a mapping from product to such a "
            f"number, not {given!r}. {what}."
        )
    return tuple((key, float(value)) for key, value in pairs) if paired else float(given)


def given_inverse_markups(
    demand: str | Values, markups: str | Values | None, sample: Sample
) -> Array | None:
    """The inverse markups by product code, or None unless the user gave constants."""
    assert sample.product is not None
    given = demand if markups is None else markups
    if isinstance(given, str):
        return None
    names = sample.names.products
    if isinstance(given, tuple):
        by_label = {level_label(key): value for key, value in given}
        values = np.array([by_label.get(name, np.nan) for name in names])
    else:
        values = np.full(len(names), given)
    missing = [names[code] for code in np.unique(sample.product) if np.isnan(values[code])]
    if missing:
        argument = "demand" if markups is None else "markups"
        raise FormulaError(f"{argument}= has no value for {listing(missing)}. Give one for each.")
    return 1 - 1 / values if markups is None else 1 / values


def column_inverse_markups(column: object, sample: Sample) -> Array:
    """The inverse markups by row, from the family's one further column."""
    markups = sample.extra("markups")
    assert markups is not None
    if not markups.min() > 0:
        raise DataError(
            f"The markups in {column} are not all positive. Give them in levels, as price over "
            "marginal cost."
        )
    return 1 / markups
