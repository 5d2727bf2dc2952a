"""The terms that the equation with lagged productivity cannot estimate.

It holds last period's state inputs, proxy and controls, which span any term that follows from its
own lag. For a dummy that does no harm. For a term such as age it is an error or a doubt.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.affine import Affine
from ..._core.arrays import Array, Ints
from ..._core.dummies import null_directions, without_redundant_dummies
from ..._core.linear import require_independent, variation
from ..._core.restriction import Restriction
from ..._core.sample import Names, Sample
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import quoted

_LAGGED = "the lagged state inputs, proxy and controls"
# Shares of a term's variation that the lagged terms leave unexplained.
_NOTHING_LEFT = 1e-10
_LITTLE_LEFT = 1e-3


@dataclass(frozen=True)
class IdentifiedTerms:
    """Which terms have their coefficients in b, and what becomes of the others."""

    kept: Ints  # among those that any imposed returns to scale leave to estimate
    names: tuple[str, ...]  # of b
    beta: Affine  # from b to all p coefficients
    spanned: Array  # (p, d): the combinations of dummies that the lagged terms span
    doubts: Doubts


def identified_terms(
    sample: Sample, restriction: Restriction, x: Array, net: Array
) -> IdentifiedTerms:
    """x (n, k) holds the terms that the restriction keeps. `net` is x net of the lagged ones."""
    names = restriction.names(sample.names.inputs + sample.names.controls)
    values = restriction.values
    kept = without_redundant_dummies(net, x, names, sample.control_cells)
    redundant = np.setdiff1d(np.arange(len(names)), kept)
    spanned = values.matrix @ null_directions(net.T @ net, variation(x), redundant)
    if spanned[: len(sample.names.inputs)].any():  # an elasticity would move too
        require_independent(net, x, names, _LAGGED)

    kept_names = tuple(names[j] for j in kept)
    doubts = tuple(_predictable_terms(net[:, kept], x[:, kept], kept_names, sample.names))
    require_independent(net[:, kept], x[:, kept], kept_names, _LAGGED)
    beta = Affine(values.offset, values.matrix[:, kept])
    return IdentifiedTerms(kept, kept_names, beta, spanned, doubts)


def _predictable_terms(
    net: Array, x: Array, terms: tuple[str, ...], names: Names
) -> Iterator[Doubt]:
    """Refuse a term that follows exactly from its own lag, and doubt one that nearly does."""
    shares_left = (net**2).sum(axis=0) / variation(x)
    for term, column, left in zip(terms, x.T, shares_left, strict=True):
        reason = (
            f"{term} follows from its own lag, as age does, so it is collinear with the lagged "
            "terms and wooldridge cannot estimate its coefficient"
        )
        remedy = (
            f'Move it to motion="{quoted(term)}" to allow for it, or use lp or acf to estimate it.'
        )
        if left <= _NOTHING_LEFT and np.ptp(column) > 0 and term in names.traits + names.controls:
            raise DataError(f"{reason}. {remedy}", reason=reason)
        if left < _LITTLE_LEFT and term in names.traits:
            yield Doubt("weak-identification", "{reason}. {remedy}", reason=reason, remedy=remedy)
