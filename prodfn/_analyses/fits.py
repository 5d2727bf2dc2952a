"""What every analysis starts from: a list of fits that together cover one table.

A single fit is a list of one, and by= or window= gives a longer one. An analysis either goes row by
row, with `Fits.by_row`, or pools the fits, with `Fits.members`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from .._contract.estimate import Model, Refit
from .._contract.family import Family
from .._core.arrays import Array, Ints, shifted
from .._core.sample import Names, Sample
from .._data.design.design import Design, Rows, Specification
from .._data.design.variables import Variable, measured
from .._data.panel.groups import Grouping
from .._data.panel.keys import Keys
from .._data.panel.panel import Panel
from .._data.panel.windows import Windows
from .._data.table.kept import NO_DATA, KeptTable
from .._data.table.labels import positions_among
from .._data.table.table import Data, Table
from .._diagnostics.arguments import require_choice
from .._diagnostics.doubt import Doubt, Doubts
from .._diagnostics.errors import DataError
from .._diagnostics.warn import each_warning_once, warn
from .._diagnostics.wording import counted, listing
from .._inference.parallel import steady_arithmetic

# A variable that a fitted model gives for each row of a sample. The model is the family's own.
Generated = Callable[[Any, Sample], Array]
Positions = Ints | slice  # of one fit's rows in the whole table


class OneFit(Protocol):
    """What the analyses ask of a result with a point estimate."""

    @property
    def family(self) -> Family: ...
    @property
    def doubts(self) -> Doubts: ...
    @property
    def converged(self) -> bool: ...
    @property
    def _specification(self) -> Specification: ...
    @property
    def _sample_names(self) -> Names: ...
    @property
    def _inputs(self) -> tuple[str, ...]: ...
    @property
    def _model(self) -> Model: ...
    @property
    def _refit(self) -> Refit | None: ...
    @property
    def _design(self) -> Design: ...
    @property
    def _table(self) -> Table: ...
    def _by_row(self, data: Data, compute: Callable[[Rows], Array]) -> tuple[Array, pd.Index]: ...


@dataclass(frozen=True)
class Member:
    """One of the fits, with the positions of its rows in the whole table."""

    label: Hashable
    fit: OneFit
    rows: Ints


@dataclass(frozen=True)
class Fits:
    by_label: Mapping[Hashable, OneFit]  # a single fit has the label None
    doubts: Doubts
    by: tuple[Hashable, ...] = ()  # with a window, the last is the column of periods
    window: int | None = None
    failed: tuple[Hashable, ...] = ()  # the groups that have no fit
    grouping: Grouping | None = None  # of the fitted table, which a loaded result lacks

    @property
    def first(self) -> OneFit:
        """It speaks for what all have in common: the formula, the family and the keys."""
        return next(iter(self.by_label.values()))

    @property
    def keys(self) -> Keys:
        return self.first._specification.keys

    @property
    def apart(self) -> list[Hashable]:
        """The columns whose values have technologies of their own, other than a window's period."""
        names = list(self.by[:-1] if self.window else self.by)
        return names if self.keys.product is None else [*names, self.keys.product]

    def table(self, data: Data = None) -> Table:
        """The whole table: the user's `data`, or else the one that was fitted."""
        if data is not None:
            return Table(data)
        return KeptTable(self._split().table) if self.by else self.first._table

    def members(self) -> list[Member]:
        """The fits to pool. It warns if some groups have none."""
        if not self.by:
            return [Member(None, self.first, np.arange(len(self.table().index)))]
        rows = self._split().rows
        if self.failed:
            wording = "This leaves out groups whose fit failed: {groups}."
            warn(Doubt("groups-left-out", wording, groups=listing(self.failed)))
        return [Member(label, fit, rows[label]) for label, fit in self.by_label.items()]

    def by_row(self, data: Data, output: Callable[[OneFit, Data, Positions], Any]) -> Any:
        """Join each fit's series or frame. `output` gets the fit, and its part of `data`."""
        if not self.by:
            return output(self.first, data, slice(None))
        grouping = self._split(data)
        table = grouping.table
        parts = []
        source = np.full(len(table.index), -1)  # each row's place in the parts, laid end to end
        start = 0
        with each_warning_once(), steady_arithmetic():  # entered once, for many groups
            for label, fitted in grouping.matches([*self.by_label, *self.failed]).items():
                if fitted in self.by_label:
                    rows = grouping.rows[label]
                    own = None if data is None else table.take(rows)
                    parts.append(output(self.by_label[fitted], own, rows))
                    kept = np.flatnonzero(grouping.own(label))
                    source[rows[kept]] = start + kept
                    start += len(rows)
        if not parts:
            raise DataError(f"The table has none of the fitted groups. Check its {grouping.name}.")
        lost = int(np.count_nonzero(source < 0))
        if lost and data is not None:
            wording = "{rows} of groups without a fit get NaN."
            warn(Doubt("rows-without-result", wording, rows=counted(lost, "row")))
        return pd.concat(parts, ignore_index=True).reindex(source).set_axis(table.index.copy())

    def series(self, name: str, data: Data, generate: Generated) -> pd.Series:
        """One number a row, each from its own group's model."""

        def output(fit: OneFit, own: Data, _: Positions) -> pd.Series:
            values, index = fit._by_row(own, lambda rows: generate(fit._model, rows.sample))
            return pd.Series(values, index=index, name=name)

        return self.by_row(data, output)

    def frame(
        self, data: Data, generate: Generated, columns: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Several numbers a row. By default there is a column for each input."""

        def output(fit: OneFit, own: Data, _: Positions) -> pd.DataFrame:
            values, index = fit._by_row(own, lambda rows: generate(fit._model, rows.sample))
            return pd.DataFrame(values, index=index, columns=list(columns or fit._inputs))

        return self.by_row(data, output)

    def as_arrays(self, arguments: Mapping[str, Variable], data: Data) -> dict[str, Variable]:
        """Variables in levels, read once on the whole table so that `on_rows` can split them."""
        return {
            name: None if x is None else measured(self.table(data), self.keys, x, name)
            for name, x in arguments.items()
        }

    def rows_in(self, data: Data) -> Ints:
        """Where `data`, which is the fit's table with further columns, has each of its rows."""
        table = self.table()
        new = Table(data)
        fitted = Panel(table, self.keys, unique=False)
        given = Panel(new, self.keys, unique=False)
        rows = _same_rows(fitted, given)
        if rows is None:
            raise DataError(
                "This is computed over the fit's own rows, and data= has other firms or periods. "
                "Pass the fit's table with its new columns, or fit again."
            )
        out = np.full(len(table.index), -1)
        out[fitted.order] = rows
        return out

    def on_own_rows(self, arguments: Mapping[str, Variable], data: Data) -> dict[str, Variable]:
        """`as_arrays` on the fit's rows, where `data` is its table with further columns."""
        found = self.as_arrays(arguments, data)
        if data is None:
            return found
        rows = self.rows_in(data)
        return {name: None if x is None else shifted(x, rows) for name, x in found.items()}

    def _split(self, data: Data = None) -> Grouping:
        if data is None:
            if self.grouping is None:
                raise DataError(NO_DATA)
            return self.grouping
        if self.window is None:
            return Grouping(Table(data), list(self.by))
        return Windows(Table(data), list(self.by[:-1]), self.keys, self.window)


def _same_rows(fitted: Panel, new: Panel) -> Ints | None:
    """Where the new table has each of the fit's sorted rows, or None if their rows differ.

    Labels of another type sort in another order, so the new rows are sorted by the fit's codes.
    """
    wanted = [fitted.firm, fitted.times[fitted.time]]
    found = [positions_among(fitted.firms, new.firms)[new.firm], new.times[new.time]]
    if fitted.product is not None and new.product is not None:
        products = positions_among(fitted.products, new.products)
        products[products < 0] = len(fitted.products)  # since -1 is a row with no product
        wanted.append(fitted.product)
        found.append(np.append(products, -1)[new.product])
    order = np.lexsort(found[::-1])
    if all(np.array_equal(old, own[order]) for old, own in zip(wanted, found, strict=True)):
        return new.order[order]
    return None


def input_named(argument: str, name: object, inputs: Sequence[str]) -> str:
    """An input's term as the fit spells it, which may have other spaces than the user typed."""
    squeezed = {"".join(term.split()): term for term in inputs}
    if isinstance(name, str) and name not in inputs:
        name = squeezed.get("".join(name.split()), name)
    require_choice(argument, name, inputs)
    return str(name)


def on_rows(arguments: Mapping[str, Variable], rows: Positions) -> dict[str, Variable]:
    """One fit's part of the arguments. A column's name or a term serves every fit as it is."""
    return {
        name: value[rows] if isinstance(value, np.ndarray) else value
        for name, value in arguments.items()
    }


@dataclass(frozen=True)
class DrawnTable:
    """A bootstrap draw of a fit's table."""

    table: Table
    source: Ints  # each row's position in the fit's table
    cluster: Hashable | None  # the column that tells a cluster's copies apart, unless ids do


class Analyzable(ABC):
    """A result, or the results of by=."""

    if TYPE_CHECKING:

        @property
        def nobs(self) -> int: ...

    @abstractmethod
    def _refitted(self, drawn: DrawnTable) -> Analyzable:
        """The same fit on a draw of its table. It raises DataError where there is none."""

    @abstractmethod
    def _as_list(self) -> Fits: ...
