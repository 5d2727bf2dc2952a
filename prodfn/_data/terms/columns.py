"""Terms as columns of numbers, dummies or codes to absorb."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints, Mask, columns, complete
from ..._core.coded import CodedColumns
from ..._core.dummies import Cell, Cells
from ..._diagnostics.errors import DataError, FormulaError
from ..formula.grammar import Factor, Part, Term
from ..panel.calendar import time_label
from ..panel.panel import Panel
from ..table.labels import level_label, positions_among, sorted_codes
from ..table.table import Table
from .bases import Category, base_first
from .expression import Expression
from .memory import ABSORBED, require_room
from .reasons import Reasons

MOST_DUMMIES = 500


@dataclass(frozen=True)
class TermColumns:
    """The columns of one part of a specification."""

    names: tuple[str, ...]
    values: Array  # (N, len(names))
    dummies: frozenset[str] = frozenset()
    terms: tuple[Term | None, ...] = ()  # the one behind each column; None for a constant
    cells: Cells = field(default_factory=dict)  # of the dummies, for the rule in _core/dummies.py
    # For each dummy, the level of each of its term's categories.
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class CodedTerms:
    """As `TermColumns`, before the dummies of plain categories are built."""

    names: tuple[str, ...]
    values: CodedColumns
    terms: tuple[Term, ...]
    cells: Cells
    levels: Mapping[str, tuple[str, ...]]


class Builder:
    """Evaluates terms on the sorted panel, and notes the rows that a required term lacks.

    `memory` gains the levels of each categorical term when it is first met, so that a later
    table is coded as the fit's was. `unseen` lists terms that have levels beyond those.
    """

    def __init__(self, table: Table, panel: Panel, memory: dict[str, Any]) -> None:
        self._table = table
        self._panel = panel
        self._memory = memory
        self.rows = len(panel.order)
        self.reasons = Reasons(len(table.index))
        self.unseen: list[str] = []
        self.lone: set[str] = set()  # terms with a dummy for a level that only one firm has
        self.zeros: dict[str, Mask] = {}  # where each variable is the log of zero
        self.deferred: list[tuple[str, Mask]] = []  # why rows lack what they may do without
        self.codes: dict[Term, Ints] = {}  # of each term that is made of categories alone
        self.read: dict[Term, set[tuple[str, int]]] = {}  # each term's columns, with their lags
        self.missing: dict[Term, Mask] = {}  # where each numerical term has no value
        self.values: dict[str, Array] = {}  # of the columns read as numbers
        self.levels: dict[Hashable, pd.Index] = dict(panel.levels)  # of those read as labels
        self.width = 0  # how many columns the further terms have made
        self._deferring = False
        for reason, missing in panel.unkeyed.items():
            self.reasons.add(reason, np.flatnonzero(missing))

    def _expressions(self, term: Term, ahead: bool = False) -> list[Expression]:
        found = [Expression(f, self._table, self._panel, self._memory, ahead) for f in term.factors]
        if ahead:  # what stands in for next period's values is no part of the fit
            return found
        for expression in found:
            expression.read = self.read.setdefault(term, set())
            expression.values = self.values
            expression.levels = self.levels
        return found

    @contextmanager
    def deferring(self, defer: bool) -> Iterator[None]:
        """Rows that lack a term go on the `deferred` list meanwhile, and are not left out."""
        self._deferring = defer
        try:
            yield
        finally:
            self._deferring = False

    def leave_out(self, label: str, rows: Mask) -> None:
        if not self._deferring:
            self.reasons.add(label, self._panel.order[rows])
        elif rows.any():
            self.deferred.append((label, rows))

    @property
    def usable(self) -> Mask:
        return self._panel.sorted(self.reasons.codes) < 0

    def _require(self, term: Term, expressions: list[Expression], missing: Mask) -> None:
        if missing.any():
            for label, rows in itertools.chain(*(e.faults for e in expressions)):
                self.leave_out(label, rows & missing)
            self.leave_out(f"{term.name} is not a finite number", missing)

    def variable(self, term: Term, censored: bool = False) -> Array:
        """A term of the formula itself: one number a row, which the row cannot do without.

        With `censored`, the log of zero is a value like any other.
        """
        expressions = self._expressions(term)
        values = expressions[0].numbers()
        if values.ndim > 1:
            raise FormulaError(f"{term.name} makes several columns, and belongs in controls=.")
        self.zeros[term.name] = values == -np.inf
        missing = ~np.isfinite(values)
        if censored:
            missing &= ~self.zeros[term.name]
        self.missing[term] = missing
        self._require(term, expressions, missing)
        fresh = values.flags.owndata and values.flags.writeable and values.dtype == float
        return values if fresh and not missing.any() else np.where(missing, np.nan, values)

    def variables(self, part: Part, censor_last: bool = False) -> Array:
        found = [self.variable(t, censor_last and t is part[-1]) for t in part]
        return found[0][:, None] if len(found) == 1 else self._stack(found)

    def factors(self, term: Term) -> list[Array]:
        """Each factor's numbers, or its integer codes if it is categorical."""
        return [
            each.categories()[0] if self._is_categorical(each) else each.numbers()
            for each in self._expressions(term)
        ]

    def current(self, term: Term) -> set[str]:
        """The columns whose current values a term has read."""
        return {name for name, lag in self.read.get(term, ()) if lag <= 0}

    def column(self, name: str) -> Array:
        if name in self.values:
            return self.values[name]
        return Expression(Factor(name, True), self._table, self._panel, {}, False).numbers()

    def is_deflator(self, column: str) -> bool:
        """Whether it is positive, and differs across a period's firms as little as prices do."""
        values = self.column(column)
        logs = pd.Series(np.log(np.where(values > 0, values, np.nan)))
        spread = (logs - logs.groupby(self._panel.time).transform("mean")).std()
        return bool(spread < 0.3 and not (values == 0).any())

    def _stack(self, parts: Sequence[Array]) -> Array:
        return columns(np.empty((self.rows, 0)), *parts)

    def is_categorical(self, term: Term) -> bool:
        """Whether it is made of categories alone, and so could be absorbed."""
        return all(map(self._is_categorical, self._expressions(term)))

    def has_base(self, term: Term) -> bool:
        return any(expression.base is not None for expression in self._expressions(term))

    def categories(self, term: Term) -> list[Category]:
        """The categorical factors of a term that has been expanded."""
        found = []
        for i, expression in enumerate(filter(self._is_categorical, self._expressions(term))):
            levels = self._memory[f"{term.name} {i}"]
            own = expression.own_levels()
            order = levels.argsort() if own is None else positions_among(levels, own)
            order = pd.unique(np.r_[order[order >= 0], np.arange(len(levels))])
            labels = self._labels(expression, levels[order])
            base = None if expression.base is None else self._labels(expression, levels[:1])[0]
            found.append(Category(expression.variable, tuple(labels), base, own is not None))
        return found

    def controls(self, part: Part) -> tuple[TermColumns, dict[str, Ints]]:
        """The numerical controls, and the codes of the categorical ones by name."""
        effects = {}
        numerical = []
        for term in part:
            if self.is_categorical(term):
                expressions = self._expressions(term)
                effects[term.name] = self.codes[term] = self._codes(term, expressions)
                self._require(term, expressions, effects[term.name] < 0)
            else:
                numerical.append(term)
        return self.expand(tuple(numerical), required=True), effects

    def expand(
        self, part: Part, *, required: bool = False, ahead: bool = False, every_level: bool = False
    ) -> TermColumns:
        """Every term as numbers, with a dummy for each level of a categorical one.

        Beside x, x:C(a) lacks its base level unless `every_level` is asked for.
        """
        found = self.coded(part, required=required, ahead=ahead, every_level=every_level)
        values = found.values.dense()
        dummies = frozenset(found.cells)
        return TermColumns(found.names, values, dummies, found.terms, found.cells, found.levels)

    def coded(
        self, part: Part, *, required: bool = False, ahead: bool = False, every_level: bool = False
    ) -> CodedTerms:
        """The columns of `expand`, with each term that is made of categories alone as codes."""
        names: list[str] = []
        terms: list[Term] = []
        values = []
        coded: list[Ints] = []
        factor_of: list[int] = []
        cells: dict[str, Cell] = {}
        levels_of: dict[str, tuple[str, ...]] = {}
        for place, term in enumerate(part):
            expressions = self._expressions(term, ahead)
            categorical = [self._is_categorical(e) for e in expressions]
            numerical = np.logical_not(categorical)
            factors = [
                e.numbers().reshape(self.rows, -1)
                for e in itertools.compress(expressions, numerical)
            ]
            width = math.prod(factor.shape[1] for factor in factors)
            levels: list[tuple[str, ...]] = [()]
            if any(categorical):
                alone = Term(tuple(itertools.compress(term.factors, numerical)))
                chosen = list(itertools.compress(expressions, categorical))
                skip_first = alone in part and not every_level
                levels, bases, codes = self._dummies(term, chosen, skip_first)
            if not ahead:
                self.width += width * len(levels)
                require_room(term.name, self.rows, self.width)
            labels = [term.name] if width == 1 else [f"{term.name}[{j + 1}]" for j in range(width)]
            if any(categorical):
                labels = [f"{label}[{', '.join(cell)}]" for label in labels for cell in levels]
                levels_of.update(zip(labels, levels * width, strict=True))
                for label, count in zip(labels, bases * width, strict=True):
                    cells[label] = Cell(len(term.factors), place, count)
            if all(categorical) and levels:
                missing = codes < 0
                factor_of += [len(coded)] * len(labels)
                column = np.where(codes < len(levels), 1 + len(names) + codes, 0)
                coded.append(np.where(missing, -1, column))
            else:
                if any(categorical):
                    dummies = codes[:, None] == np.arange(len(levels))
                    factors.append(np.where(codes[:, None] < 0, np.nan, dummies))
                block = np.ones((self.rows, 1))
                for factor in factors:  # every column so far times every column of the factor
                    block = (block[:, :, None] * factor[:, None]).reshape(self.rows, -1)
                missing = ~complete(block)
                block[missing] = np.nan
                factor_of += [-1] * len(labels)
                values.append(block)
            self.missing.setdefault(term, missing)
            if required:
                self._require(term, expressions, missing)
            names += labels
            terms += [term] * len(labels)
        every_code: Array = np.array(coded, dtype=np.int32).reshape(-1, self.rows).T
        matrix = CodedColumns(self._stack(values), every_code, np.array(factor_of, dtype=np.intp))
        return CodedTerms(tuple(names), matrix, tuple(terms), cells, levels_of)

    def _is_categorical(self, expression: Expression) -> bool:
        if expression.declared_categorical:
            return True
        column = expression.text_column()
        if column is None or isinstance(column.dtype, pd.CategoricalDtype):
            return column is not None
        text = pd.Series(column.dropna().unique()).astype(str)
        values = text.str.replace(r"[,\s'%$€£]|\.(?=\d{3}[.,])", "", regex=True)
        if pd.to_numeric(values, errors="coerce").notna().mean() > 0.5:
            raise DataError(
                f"Column {column.name!r} holds numbers stored as text. Write C({column.name}) if "
                "they are categories, or else convert them with pd.to_numeric().",
                reason=f"Column {column.name!r} holds numbers stored as text",
            )
        return True

    def _codes(self, term: Term, expressions: list[Expression]) -> Ints:
        """One code for each combination of levels. Each category's base is its first level."""
        parts = []
        for i, expression in enumerate(expressions):
            base = expression.base
            codes, levels = expression.categories()
            if base is not None and f"{term.name} {i}" not in self._memory:
                labels = self._labels(expression, levels)
                self._memory[f"{term.name} {i}"] = base_first(levels, labels, base, term.name)
            parts.append(self.recode(term.name, i, codes, levels))
        combined = parts[0]
        if len(parts) == 1:
            return combined
        for i, codes in enumerate(parts[1:], 1):
            size = len(self._memory[f"{term.name} {i}"])
            combined = np.where((combined < 0) | (codes < 0), -1, combined * size + codes)
        codes, cells = sorted_codes(combined)
        lacking = int((combined < 0).any())  # -1 then sorts first, and is no cell
        return self.recode(term.name, "cells", codes - lacking, pd.Index(cells[lacking:]))

    def _cells(self, term: Term, categories: int) -> Ints:
        """(categories, cells): each category's level in each of a term's combinations."""
        sizes = [len(self._memory[f"{term.name} {i}"]) for i in range(categories)]
        cells = np.arange(sizes[0])
        if categories > 1:
            cells = self._memory[f"{term.name} cells"].to_numpy(dtype=np.intp)
        if not len(cells):
            return np.empty((categories, 0), dtype=np.intp)
        return np.array(np.unravel_index(cells, sizes))

    def _labels(self, expression: Expression, levels: pd.Index) -> list[str]:
        keys = self._panel.keys
        if keys.form and expression.is_time:
            return [level_label(time_label(float(time), keys.unit)) for time in levels]
        return list(map(level_label, levels))

    def recode(self, name: str, part: Hashable, codes: Ints, levels: pd.Index) -> Ints:
        """Codes among the levels that the fit's table had."""
        known = self._memory.setdefault(f"{name} {part}", levels)
        if known is levels:
            return codes
        recoded = np.append(positions_among(known, levels), -1)[codes]
        if ((recoded < 0) & (codes >= 0)).any():
            self.unseen.append(name)
        return recoded

    def _dummies(
        self, term: Term, expressions: list[Expression], skip_first: bool
    ) -> tuple[list[tuple[str, ...]], list[int], Ints]:
        """The dummies' levels, how many of those are bases, and each row's place among them.

        The first level comes last, so that it is the one to go if the set is redundant.
        """
        codes = self._codes(term, expressions)
        cells = self._cells(term, len(expressions))
        count = cells.shape[1]
        if count > MOST_DUMMIES:
            raise FormulaError(
                f"{term.name} needs {codes.max() + 1:,} dummies of {self.rows:,} rows, and the "
                f"limit is {MOST_DUMMIES:,}. {ABSORBED}"
            )
        if len(expressions) == len(term.factors):
            self.codes.setdefault(term, codes)
        if not shared_levels(codes, self._panel.firm, count).all():
            self.lone.add(term.name)
        places = np.where(codes == 0, count, codes) - 1  # negative if the row has no level
        order = list(range(1, count))
        if count and not skip_first:
            order.append(0)
        cells = cells[:, order]
        labels = [
            self._labels(expression, self._memory[f"{term.name} {i}"][cells[i]])
            for i, expression in enumerate(expressions)
        ]
        return list(zip(*labels, strict=True)), (cells == 0).sum(axis=0).tolist(), places


def shared_levels(codes: Ints, firm: Ints, levels: int) -> Mask:
    """Which levels two or more firms have. A code of -1 is no level."""
    one_firm = np.full(levels + 1, -1)  # of each level; the last place takes the code of -1
    one_firm[codes] = firm
    of_another_firm = one_firm[codes] != firm
    return np.bincount(codes + 1, of_another_firm, levels + 1)[1:] > 0
