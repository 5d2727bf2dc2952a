"""The results of by=: a mapping from each group to its fit."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .._analyses.markdowns import Markdowns, Member
from .._analyses.markups import MarkupRequest, aggregate, checked
from .._analyses.regress.regress import Regress
from .._analyses.totals import from_data
from .._core.arrays import Ints
from .._data.design.variables import Variable, variable
from .._data.panel.groups import Grouping
from .._data.panel.windows import Windows
from .._data.table.table import Data, Table
from .._diagnostics.errors import DataError, FormulaError
from .._diagnostics.warn import each_warning_once, warn
from .._diagnostics.wording import counted, listing, suggestion
from .._inference.bootstrap import Resampling
from .._output.layout import Summary
from .._records import UNSAVED, record
from .._storage.disclosure.censor import without_examples
from .._storage.disclosure.rule import FEWEST_FIRMS, withheld_doubt, withheld_facts
from .._storage.files import save
from .alternatives import Alternatives, medians
from .fitted import NO_DATA, Fitted, KeptTable, Pool
from .group_files import released_failures, released_fits
from .group_summary import side_by_side


@record("groups")
@dataclass(frozen=True, eq=False, repr=False)
class GroupResults(Mapping[Hashable, Any], Markdowns, Regress):
    """One fit for each group, as `prodfn.fit` returns with `by=` or `window=`.

    `res[group]` is that group's result. Row outputs cover the whole table, with NaN for a group
    that failed. They include the family's own, such as `allocations()`. For ccl, `spillovers()`
    and `counterfactual()` pool the groups.

    Attributes
    ----------
    by
        The columns that define the groups. With a window, the last is that of the periods.
    window
        The number of periods in each fit, if `fit` was given one.
    doubts
        The warnings that the fit gave. Each group has its own too.
    withheld
        For a loaded result, what `save` left out because too few firms were behind it.
    """

    __module__ = "prodfn"

    by: tuple[Hashable, ...]
    doubts: tuple[str, ...]
    _fits: dict[Hashable, Any]
    _failures: dict[Hashable, str]
    _source: Grouping | None = field(default=None, metadata=UNSAVED)
    withheld: tuple[str, ...] = ()
    window: int | None = None
    _nobs: int | None = None  # in a file of windows, whose own counts overlap

    def __getstate__(self) -> dict[str, Any]:
        """The table is stored once, and not again as each group's or window's rows."""
        if self._source is None:
            return vars(self)
        fits = {label: res._with_table(None) for label, res in self.items()}
        return vars(self) | {"_fits": fits}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if (grouping := self._source) is not None:
            vars(self)["_fits"] = {
                label: res._with_table(grouping.table.take(grouping.rows[label]))
                for label, res in self.items()
            }

    @classmethod
    def _of(
        cls,
        grouping: Grouping,
        outcomes: Mapping[Hashable, Fitted | str],
        given: tuple[str, ...] = (),
    ) -> GroupResults:
        """From each group's result, or the reason that it has none. `given` are further doubts."""
        failures = {label: why for label, why in outcomes.items() if isinstance(why, str)}
        fits = {label: res for label, res in outcomes.items() if not isinstance(res, str)}
        if not fits:
            label, why = next(iter(failures.items()))
            raise DataError(f"No group of {grouping.name} could be fitted. For {label!r}: {why}")
        doubts = list(given)
        if count := len(grouping.missing):
            doubts.append(f"{counted(count, 'row')} with no {grouping.name} left out.")
        doubts += _group_doubts(fits, failures)
        window = grouping.length if isinstance(grouping, Windows) else None
        return cls(grouping.columns, tuple(doubts), fits, failures, grouping, window=window)

    def __getitem__(self, group: Hashable) -> Any:
        if group in self._failures:
            raise KeyError(f"The fit failed for {group!r}: {self._failures[group]}")
        if group not in self._fits:
            raise KeyError(f"There is no group {group!r}. {suggestion(group, list(self))}")
        return self._fits[group]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def failures(self) -> dict[Hashable, str]:
        """Why each group without a fit has none."""
        return dict(self._failures)

    @property
    def _first(self) -> Fitted:
        return next(iter(self._fits.values()))

    @property
    def _grouping(self) -> Grouping:
        if self._source is None:
            raise DataError(NO_DATA)
        return self._source

    @property
    def _table(self) -> Table:
        return KeptTable(self._grouping.table)

    def _frame(self, rows: list[pd.Series]) -> pd.DataFrame:
        return pd.DataFrame(rows).set_axis(pd.Index(list(self)).set_names(list(self.by)))

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, a row a group."""
        return self._frame([res.params for res in self.values()])

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors, a row a group."""
        return self._frame([res.bse for res in self.values()])

    @property
    def nobs(self) -> int:
        """The number of rows used, over all groups. Windows count a row once."""
        if self._nobs is not None:
            return self._nobs
        if self.window and self._source:
            return sum(int((res._design.usable & res._design.own).sum()) for res in self.values())
        return sum(res.nobs for res in self.values())

    @property
    def dropped(self) -> pd.Series:
        """The reason for each row that was left out, under its label in the table."""
        grouping = self._grouping
        reasons = np.full(len(grouping.table.index), "the group's fit failed", dtype=object)
        reasons[grouping.missing] = f"missing value in {grouping.name}"
        for label, res in self.items():
            found = res._design.reasons
            own = grouping.own(label)
            labels = np.array([*found.labels, ""], dtype=object)
            reasons[grouping.rows[label][own]] = labels[found.codes[own]]
        return pd.Series(reasons, grouping.table.index, name="dropped", dtype=str)[reasons != ""]

    def alternatives(self) -> Alternatives[GroupResults]:
        """The neighboring specifications, each fitted by group. See `Results.alternatives`.

        A neighbor that only some groups have, such as another root, holds only those.
        """
        grouping = self._grouping
        found = Alternatives(self)
        each = {group: res.alternatives() for group, res in self.items()}
        for own in each.values():
            found.assumptions |= own.assumptions
        for label in found.assumptions:
            outcomes = {
                group: own[label] if label in own else own.failures[label]
                for group, own in each.items()
                if label in own.assumptions
            }
            try:
                found[label] = self._of(grouping, outcomes | self._failures)
            except DataError as error:
                found.failures[label] = str(error)
        return found

    def _overview(self) -> dict[str, tuple[str, str]]:
        quiet = sum(not res.doubts for res in self.values())
        counts = {"groups": (f"{len(self):,}", ""), "no warning": (f"{quiet:,}", "")}
        return medians(self.params[list(self._first._inputs)]) | counts

    def productivity(self, data: Data = None, kind: str = "net") -> pd.Series:
        """Log productivity, each row under its group's technology."""
        return self._by_row("productivity", data=data, kind=kind)

    def predict(self, data: Data = None) -> pd.Series:
        """The left side of the formula without the ex-post shock."""
        return self._by_row("predict", data=data)

    def forecast(self, horizon: int = 1, data: Data = None) -> pd.Series:
        """Expected log productivity `horizon` periods after each row."""
        return self._by_row("forecast", horizon=horizon, data=data)

    def elasticities(self, data: Data = None) -> pd.DataFrame:
        """Each row's output elasticities, one column an input."""
        return self._by_row("elasticities", data=data)

    def markups(
        self, input: str | None = None, *, data: Data = None, **arguments: Variable
    ) -> pd.Series:
        """Each row's markup. The arguments are those of `Results.markups`."""
        table = self._grouping.table if data is None else Table(data)
        doubts = list[str]()
        given = self._read(table, arguments)
        return checked(self._by_row("_markups", data, doubts=doubts, input=input, **given), doubts)

    def aggregate_markups(
        self,
        input: str | None = None,
        *,
        weights: str = "sales",
        alpha: float = 0.05,
        reps: int = 200,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
        data: Data = None,
        **arguments: Variable,
    ) -> pd.DataFrame:
        """Weighted markups over all groups together. See `Results.aggregate_markups`."""
        table = self._table
        keys = self._first._specification.keys
        given = self._read(
            table, {k: from_data(table, keys, data, x, k) for k, x in arguments.items()}
        )
        parts = [
            (MarkupRequest(res, model, input, **_part(given, rows)), refit)
            for res, model, refit, rows in self._members()
        ]
        return aggregate(parts, weights, alpha, Resampling(reps, seed, n_jobs, progress))

    def _members(self) -> list[Member]:
        rows = self._grouping.rows
        if self._failures:
            warn(f"This leaves out groups whose fit failed: {listing(self._failures)}.")
        return [(res, res._model, res._refit, rows[label]) for label, res in self.items()]

    def _read(self, table: Table, arguments: dict[str, Variable]) -> dict[str, Variable]:
        """Values given row by row become arrays, to be split as the table is."""
        keys = self._first._specification.keys
        return {
            name: variable(table, keys, value, name) if np.ndim(value) else value
            for name, value in arguments.items()
        }

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if not name.startswith("_") and name in self._first._row_outputs:
            return partial(self._by_row, name)
        if not name.startswith("_") and name in self._first._pooled:
            return partial(self._pool, name)
        raise AttributeError(f"Grouped results have no {name!r}. Ask one group: res[group].{name}")

    def _pool(self, analysis: str, *args: object, **arguments: object) -> Any:
        grouping = self._grouping
        if self.window:
            raise FormulaError(
                f"Windows overlap, so {analysis}() cannot pool them. Ask one of them."
            )
        if self._failures:
            warn(f"This leaves out groups whose fit failed: {listing(self._failures)}.")
        pool = Pool(self._fits, [grouping.rows[label] for label in self], grouping.table.index)
        return self._first._pooled[analysis](pool, *args, **arguments)

    def _regrouped(self, table: Table) -> Grouping:
        if self.window is None:
            return Grouping(table, list(self.by))
        return Windows(table, list(self.by[:-1]), self._first._specification.keys, self.window)

    def _by_row(
        self, method: str, data: Data = None, **arguments: Variable
    ) -> pd.Series | pd.DataFrame:
        grouping = self._grouping if data is None else self._regrouped(Table(data))
        table = grouping.table
        parts = []
        with each_warning_once():
            for label, fitted in grouping.matches([*self._fits, *self._failures]).items():
                if fitted in self._fits:
                    rows = grouping.rows[label]
                    own = None if data is None else table.take(rows)
                    part = getattr(self[fitted], method)(data=own, **_part(arguments, rows))
                    parts.append(part.set_axis(rows)[grouping.own(label)])
        if not parts:
            raise DataError(f"The table has none of the fitted groups. Check its {grouping.name}.")
        if data is not None and (lost := len(table.index) - sum(map(len, parts))):
            warn(f"{counted(lost, 'row')} of groups without a fit get NaN.")
        return pd.concat(parts).reindex(range(len(table.index))).set_axis(table.index.copy())

    def summary(self) -> Summary:
        """Every group's estimates side by side, with a mark on those that need a second look."""
        facts = [("Groups", f"{len(self)} fitted, {len(self._failures)} failed")]
        spec = self._first._specification
        unit = spec.keys.unit
        form = spec.keys.form
        period = (
            f"{spec.keys.period:g}" + f" {unit}" * bool(unit) + f", read as {form}" * bool(form)
        )
        facts.append(("Period of one lag", period))
        facts += [("Window", f"{self.window} periods, fewer at the ends")] * bool(self.window)
        facts += [("Weights", str(spec.weights))] * (spec.weights is not None)
        facts += [(f"Failed: {label}", why) for label, why in self._failures.items()]
        facts += withheld_facts(self.withheld, self._first._min_firms).rows * bool(self.withheld)
        return side_by_side(self._fits, ", ".join(map(str, self.by)), facts, self._own_doubts)

    @property
    def _own_doubts(self) -> tuple[str, ...]:
        """Those that are about the table, and no one group's fit."""
        return tuple(doubt for doubt in self.doubts if not doubt.startswith("The fit "))

    def save(self, path: str | PathLike[str], *, min_firms: int = FEWEST_FIRMS) -> None:
        """Write every group's result to one file. See `Results.save`.

        A group that could not be saved by itself is left out, with its label.
        """
        with each_warning_once():
            fits, notes, terms = released_fits(self._fits, min_firms)
        if self._source is None:
            return save(self, path)
        table = self._source.table
        keys = self._first._specification.keys
        failures = released_failures(self._failures, self._source, keys, min_firms)
        if lost := len(self) - len(fits) + len(self._failures) - len(failures):
            why = f" (some for a coefficient of {listing(terms)})" if terms else ""
            notes = (f"the labels and fits of {counted(lost, 'group')}{why}", *notes)
        own = without_examples(self._own_doubts, table, keys, self._own_doubts)
        notes += ("the examples in warnings",) * (own != self._own_doubts)
        doubts = (*own, *_group_doubts(fits, failures))
        nobs = replace(self, _fits=fits).nobs if self.window else None
        released = GroupResults(
            self.by, doubts, fits, failures, withheld=notes, window=self.window, _nobs=nobs
        )
        save(released, path)
        if notes:
            warn(withheld_doubt(notes, min_firms))

    def __repr__(self) -> str:
        counts = f"{counted(len(self), 'group')}, {len(self._failures)} failed"
        return f"<prodfn.GroupResults {self._first.family._name}: {counts}; see .summary()>"


def _part(arguments: Mapping[str, Variable], rows: Ints) -> dict[str, Variable]:
    return {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in arguments.items()}


def _group_doubts(fits: Mapping[Hashable, Fitted], failures: Iterable[Hashable]) -> Iterator[str]:
    if failed := listing(map(repr, failures)):
        yield f"The fit failed for {failed}. See .failures for why."
    if doubtful := [label for label, res in fits.items() if res.doubts]:
        yield (
            f"The fit is doubtful for {listing(map(repr, doubtful))}; the summary has every "
            f"reason. For {doubtful[0]!r}: {fits[doubtful[0]].doubts[0]}"
        )
