"""Which terms are period effects."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array, Ints, determines
from ..formula.grammar import Part, Term
from .columns import Builder


def period_terms(builder: Builder, time: Ints, part: Part) -> Part:
    """Those of the terms that stand for what happens in a period, whatever they are called.

    They are functions of the period alone, such as C(year) or a trend, and categories that are
    crossed with one or lie within one, such as C(year):C(region).
    """
    return tuple(term for term in part if _is_period_term(builder, time, term))


def _is_period_term(builder: Builder, time: Ints, term: Term) -> bool:
    factors = builder.factors(term)
    if any(lag > 0 for _, lag in builder.read[term]):  # the first period would have no value
        return False
    dated = [_follows(time, values) for values in factors]
    if not all(values.dtype.kind == "i" for values in factors):
        return all(dated)
    return any(dated) or any(determines(codes[codes >= 0], time[codes >= 0]) for codes in factors)


def _follows(time: Ints, values: Array) -> bool:
    """Whether the values differ between periods, and within none."""
    rows = values.reshape(len(time), -1)
    known = (rows >= 0 if rows.dtype.kind == "i" else np.isfinite(rows)).all(axis=1)
    rows = rows[known]
    time = time[known]
    return bool(len(rows) and np.ptp(rows, axis=0).any() and determines(time, rows))
