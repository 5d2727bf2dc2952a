"""The one rule for redundant dummies.

A column made from a category, which is a dummy or a dummy times a number, goes when the constant,
the absorbed effects and the columns of higher priority span it. A plain numerical column never
goes: if it is redundant, it is refused by name. The priority is:

1. Plain numerical columns.
2. Terms of fewer factors before terms of more, and otherwise as they were written.
3. Within a term, the cells that hold a base level last, as in R's treatment contrasts. So
   C(treated):C(post) keeps its (1, 1) cell under firm and year effects.

A caller that holds a `Block`, and its columns `left` net of the effects on the rows it uses, writes

    kept = identified_columns(left, block.values[rows], block.names, block.cells, "the effects")

An intercept among the columns is a plain one. `kept_columns` applies the rule and refuses nothing.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .absorb import Absorber
from .arrays import Array, Ints
from .coded import CodedColumns
from .linear import independent, require_independent, variation

_SOME_PERSISTENCE = 0.618  # any value that no variable's own growth is likely to match


@dataclass(frozen=True)
class Cell:
    """Where a column that was made from categories comes from."""

    factors: int  # how many its term has
    term: int  # the term's place among those written
    bases: int  # how many of the term's categories are at their base level in it


Cells = Mapping[str, Cell]  # by the column's name; a plain numerical column has none
LAST = Cell(factors=sys.maxsize, term=0, bases=0)  # for a column of ours that yields to any other


def identified_columns(
    left: Array, raw: Array, names: Sequence[str], cells: Cells, given: str = ""
) -> Ints:
    """The columns to estimate, in their own order. A redundant plain one is a DataError.

    `left` (n, k) is `raw` (n, k) net of what `given` describes, such as "the controls".
    """
    if not len(names):
        return np.arange(0)
    kept = kept_columns(left.T @ left, variation(raw), names, cells)
    plain = [j for j, name in enumerate(names) if name not in cells]
    if not np.isin(plain, kept).all():
        require_independent(left[:, plain], raw[:, plain], [names[j] for j in plain], given)
    return kept


def identified_coded(
    x: CodedColumns, absorber: Absorber, names: Sequence[str], cells: Cells, given: str = ""
) -> Ints:
    """`identified_columns` net of these effects, without building the dummies."""
    if not len(names):
        return np.arange(0)
    kept = kept_columns(*x.gram(absorber), names, cells)
    plain = [j for j, name in enumerate(names) if name not in cells]
    if plain and not np.isin(plain, kept).all():
        raw = x.only(np.array(plain)).numbers
        require_independent(absorber.demean(raw), raw, [names[j] for j in plain], given)
    return kept


def kept_columns(gram: Array, scale: Array, names: Sequence[str], cells: Cells) -> Ints:
    """The columns that those of higher priority do not span, in their own order.

    `gram` (k, k) is net of the effects, and `scale` (k,) is each column's variation before that.
    """

    def added(kept: list[int], candidates: list[int]) -> list[int]:
        if not candidates:
            return []
        order = np.array(kept + candidates, dtype=np.intp)
        found = order[independent(gram[np.ix_(order, order)], scale[order])]
        return found[np.isin(found, candidates)].tolist()

    terms: dict[tuple[int, int], list[int]] = {}
    for j, name in enumerate(names):
        if name in cells:
            terms.setdefault((cells[name].factors, cells[name].term), []).append(j)

    kept = added([], [j for j, name in enumerate(names) if name not in cells])
    for _, members in sorted(terms.items()):
        filled = [j for j in members if scale[j] > 0]
        new = added(kept, filled)
        # A term that loses one cell compares the others with that cell, whichever it is. One that
        # loses more is an interaction, whose sign depends on which cells go.
        if len(filled) - len(new) > 1:
            new = added(kept, sorted(filled, key=lambda j: cells[names[j]].bases))
        kept += new
    return np.array(sorted(kept), dtype=np.intp)


def without_redundant_dummies(left: Array, raw: Array, names: Sequence[str], cells: Cells) -> Ints:
    """Which of the last columns stay, whose `names` these are. The earlier ones count as plain.

    Every plain column stays, for a later step to refuse.
    """
    first = raw.shape[1] - len(names)
    kept = kept_columns(left.T @ left, variation(raw), [""] * first + list(names), cells) - first
    return np.flatnonzero([j in kept or name not in cells for j, name in enumerate(names)])


def null_directions(gram: Array, scale: Array, spanned: Ints) -> Array:
    """(k, len(spanned)): for each column that the others span, weights that make X weights zero.

    The column's own weight is one, and that of the other columns in `spanned` is zero.
    """
    others = np.setdiff1d(np.arange(len(gram)), spanned)
    others = others[independent(gram[np.ix_(others, others)], scale[others])]
    directions = np.eye(len(gram))[:, spanned]
    directions[others] = -np.linalg.solve(
        gram[np.ix_(others, others)], gram[np.ix_(others, spanned)]
    )
    # Rounding would otherwise pass for a small weight.
    sizes = abs(directions) * np.sqrt(scale)[:, None]
    return np.where(sizes < 1e-7 * np.sqrt(scale[spanned]), 0.0, directions)


def quasi_difference(now: Array, before: Array) -> Array:
    """x_t - rho x_{t-1}, whose rank says which coefficients a law of motion identifies.

    The rank is the same for all but a few rho, so it is known before rho is estimated.
    """
    return now - _SOME_PERSISTENCE * before
