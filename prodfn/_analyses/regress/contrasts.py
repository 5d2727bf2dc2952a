"""Which regressors get coefficients, and what the dummies among them are compared with."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Ints, Mask
from ..._core.dummies import identified_columns
from ..._core.instrumental import Instrumental
from ..._core.linear import independent, require_independent, require_rows, variation
from ..._data.formula.grammar import Term
from ..._data.terms.bases import Category
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted, listing, quoted
from ..._records import record
from .formula import Variables, columns_read


@record("level path")
@dataclass(frozen=True)
class LevelPath:
    """A term's coefficients over the levels of one category, with any others held at theirs."""

    term: str
    variable: str
    given: str  # the other categories' levels
    coefficients: tuple[tuple[str, str | None], ...]  # each level with its name; None for a base

    @property
    def bases(self) -> list[str]:
        return [level for level, name in self.coefficients if name is None]


class Contrasts:
    """The regressors that stay: all but redundant dummies and an interaction's absorbed parts."""

    def __init__(self, found: Variables, rows: Mask, whole: Instrumental) -> None:
        """`whole` has every column of `found.regressors`."""
        self._found = found
        block = self._block = found.regressors
        absorber = whole.absorber
        parameters = len(block.names) + (absorber.most_parameters if absorber else 0)
        require_rows(int(rows.sum()), parameters, "the regression")
        raw = block.values[rows]
        left = whole.x if absorber else raw - raw.mean(axis=0)
        self._gram = left.T @ left
        self._scale = variation(raw)
        # Whether anything is left of each column, net of the effects or the constant.
        self.varies = np.array([self._rank([j]) == 1 for j in range(len(block.names))])
        self.kept = self._identified(left, raw)
        self.names = tuple(block.names[j] for j in self.kept)
        for term, category, path, _ in self._paths:
            if category.base is not None and path.bases and category.base not in path.bases:
                raise DataError(
                    f"The base level of {term.name} has no usable row, or the effects absorb it. "
                    f"Choose another base= among {listing(dict(path.coefficients), most=15)}."
                )

    def _rank(self, columns: list[int]) -> int:
        return len(independent(self._gram[np.ix_(columns, columns)], self._scale[columns]))

    def _identified(self, left: Array, raw: Array) -> Ints:
        block = self._block
        intercept = [j for j, term in enumerate(block.terms) if term is None]
        slopes = [
            j
            for j, term in enumerate(block.terms)
            if term is not None and (self.varies[j] or not self._is_part(term))
        ]
        names = [block.names[j] for j in slopes]
        given = listing(self._found.effects)
        kept = identified_columns(left[:, slopes], raw[:, slopes], names, block.cells, given)
        if not len(kept):  # every dummy is redundant, so say with what
            require_independent(left[:, slopes], raw[:, slopes], names, given)
        return np.array(intercept + [slopes[j] for j in kept], dtype=np.intp)

    def _is_part(self, term: Term) -> bool:
        """Whether an interaction holds it, as treated:post and I(treated * post) hold treated."""
        read = columns_read(term)
        return any(read < columns_read(other) for other in self._terms)

    @cached_property
    def _terms(self) -> list[Term]:
        return [term for term in dict.fromkeys(self._block.terms) if term is not None]

    @cached_property
    def omitted(self) -> list[Term]:
        """The terms that have no coefficient at all."""
        shown = {self._block.terms[j] for j in self.kept}
        return [term for term in self._terms if term not in shown]

    @property
    def paths(self) -> tuple[LevelPath, ...]:
        return tuple(path for _, _, path, _ in self._paths)

    @cached_property
    def _paths(self) -> list[tuple[Term, Category, LevelPath, list[int]]]:
        """Each path with its term, its category and its columns."""
        found = []
        for term in self._terms:
            dummies = {
                self._block.levels[name]: j
                for j, name in enumerate(self._block.names)
                if self._block.terms[j] == term and name in self._block.levels
            }
            if len(dummies) != self._block.terms.count(term):  # numbers, or several to a level
                continue
            for i, category in enumerate(self._found.builder.categories(term)):
                found += [(term, category, *x) for x in self._along(term, i, category, dummies)]
        return found

    def _along(
        self, term: Term, i: int, category: Category, dummies: dict[tuple[str, ...], int]
    ) -> Iterator[tuple[LevelPath, list[int]]]:
        """The paths over a term's i-th category. A level that the effects absorb is in none."""
        kept = set(self.kept.tolist())
        by_others: dict[tuple[str, ...], dict[str, int]] = {}
        for cell, j in dummies.items():
            if self.varies[j]:
                by_others.setdefault(cell[:i] + cell[i + 1 :], {})[cell[i]] = j
        for others, columns in by_others.items():
            if kept.intersection(columns.values()):
                coefficients = tuple(
                    (level, self._block.names[columns[level]] if columns[level] in kept else None)
                    for level in category.levels
                    if level in columns
                )
                path = LevelPath(term.name, category.variable, ", ".join(others), coefficients)
                yield path, list(columns.values())

    def bases(self) -> str:
        """Such as "since = -1", for the summary."""
        levels: dict[str, dict[str, None]] = {}
        for path in self.paths:
            levels.setdefault(path.variable, {}).update(dict.fromkeys(path.bases))
        return "; ".join(f"{name} = {listing(own)}" for name, own in levels.items() if own)

    def doubts(self) -> Iterator[Doubt]:
        if lost := [term.name for term in self.omitted if not self._is_part(term)]:
            wording = (
                "{terms} gets no coefficient, since the effects and the other regressors determine "
                "it. Remove it, or the effects that absorb it."
            )
            yield Doubt("absorbed-regressor", wording, terms=listing(lost))
        if arbitrary := list(self._spanned_by_dummies()):
            wording = (
                "The dummies among the regressors determine {terms}, so its coefficient depends on "
                "which of them was left out, and means nothing. Remove it, or that category."
            )
            yield Doubt("absorbed-regressor", wording, terms=listing(arbitrary))
        yield from itertools.islice(self._second_bases(), 1)
        yield from itertools.islice(self._unexpected_bases(), 1)

    def _spanned_by_dummies(self) -> Iterator[str]:
        """The numerical columns that stay only because a dummy of other variables gave way."""
        block = self._block
        categories = [term for term in self._terms if self._found.builder.is_categorical(term)]
        for j in self.kept:
            term = block.terms[j]
            if term is None or block.names[j] in block.dummies:
                continue
            others = {x for x in categories if not columns_read(x) & columns_read(term)}
            dummies = [i for i, x in enumerate(block.terms) if x in others]
            if dummies and self._rank([*dummies, j]) == self._rank(dummies):
                yield block.names[j]

    def _second_bases(self) -> Iterator[Doubt]:
        """Time since an event is the period less a firm's date, if every firm has such a date."""
        for _, _, path, columns in self._paths:
            if len(path.bases) > 1 and self._rank(columns) < len(columns) - 1:
                wording = (
                    "The effects leave no way to tell a trend in {variable} from their own, so the "
                    "levels {levels} are all set to zero, and every coefficient of {term} rests on "
                    "that (Borusyak, Jaravel and Spiess 2024). Give firms that are never treated "
                    "the base level in place of a missing value, or merge the outer levels."
                )
                names = {"variable": path.variable, "term": path.term}
                yield Doubt("second-base-level", wording, levels=listing(path.bases), **names)

    def _unexpected_bases(self) -> Iterator[Doubt]:
        for _, category, path, _ in self._paths:
            first = path.coefficients[0][0]
            unsaid = category.has_own_order and category.base is None
            if unsaid and path.bases and first not in path.bases:
                wording = (
                    "{term} compares with {used}, the first level in sorted order, and the "
                    "column's own first level is {first}. Say which to leave out, as in {remedy}."
                )
                base = first if re.fullmatch(r"0|-?[1-9]\d*", first) else repr(first)
                yield Doubt(
                    "base-level",
                    wording,
                    term=path.term,
                    used=repr(path.bases[0]),
                    first=repr(first),
                    remedy=f"C({quoted(category.variable)}, base={base})",
                )


def require_instruments(found: Variables, kept: Ints, equation: Instrumental) -> None:
    """The order condition, and that something is left to instrument."""
    needed = int(equation.endogenous.sum())
    moved = kept[equation.endogenous] if needed else np.flatnonzero(found.endogenous)
    terms = [found.regressors.terms[j] for j in moved]
    names = listing(dict.fromkeys(term.name for term in terms if term is not None))
    if not needed:
        raise DataError(
            f"{names} does not vary apart from the other regressors and the effects, so nothing "
            "is left to instrument. Remove the terms that determine it, or check its column."
        )
    available = equation.excluded()[1].shape[1]
    if available < needed:
        raise DataError(
            f"The endogenous regressors ({names}) need {counted(needed, 'instrument')}, and "
            f"instruments= has {available} that the other regressors and the effects do not "
            "determine. Add to instruments=, or drop terms. A term that holds an endogenous "
            "variable is endogenous too: if z instruments x, add z:w for x:w and I(z**2) for "
            "I(x**2). A category needs one for each dummy."
        )
