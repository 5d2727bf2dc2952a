"""The results of by=: a mapping from each group to its fit."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from .._analyses.fits import DrawnTable, Fits
from .._contract.estimate import agreeing_refits
from .._data.panel.groups import Grouping
from .._data.panel.windows import Windows
from .._data.table.kept import NO_DATA
from .._data.table.labels import as_text
from .._diagnostics.doubt import Doubt, Doubts, summing_up
from .._diagnostics.errors import DataError
from .._diagnostics.warn import each_warning_once, warn
from .._diagnostics.wording import counted, listing, suggestion
from .._output.layout import Summary
from .._records import UNSAVED, record
from .._storage.disclosure.examples import without_examples
from .._storage.disclosure.rule import FEWEST_FIRMS, ExamplesNote, withheld_doubt, withheld_facts
from .._storage.files import save
from .alternatives import Alternatives, medians
from .analyses import Analyses
from .fitted import Fitted
from .group_files import released_failures, released_fits
from .group_summary import side_by_side

_GROUPED: dict[type[Fitted], type[GroupResults]] = {}


@record("groups")
@dataclass(frozen=True, eq=False, repr=False)
class GroupResults(Mapping[Hashable, Any], Analyses):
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
    doubts: Doubts
    _fits: dict[Hashable, Any]
    _failures: dict[Hashable, str]
    _source: Grouping | None = field(default=None, metadata=UNSAVED)
    withheld: tuple[str, ...] = ()
    window: int | None = None
    _nobs: int | None = None  # in a file of windows, whose own counts overlap

    def __init_subclass__(cls, *, of: type[Fitted] | None = None) -> None:
        """A family with methods of its own subclasses this, and names its single result as `of`."""
        if of is not None:
            _GROUPED[of] = cls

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
        given: Doubts = (),
    ) -> GroupResults:
        """From each group's result, or the reason that it has none. `given` are further doubts."""
        failures = {label: why for label, why in outcomes.items() if isinstance(why, str)}
        fits = {label: res for label, res in outcomes.items() if not isinstance(res, str)}
        if not fits:
            label, why = next(iter(failures.items()))
            raise DataError(f"No group of {grouping.name} could be fitted. For {label!r}: {why}")
        doubts = list(given)
        if count := len(grouping.missing):
            wording = "{rows} with no {by} left out."
            rows = counted(count, "row")
            doubts.append(Doubt("rows-left-out", wording, rows=rows, by=grouping.name))
        doubts += _group_doubts(fits, failures)
        window = grouping.length if isinstance(grouping, Windows) else None
        grouped = cls(grouping.columns, tuple(doubts), fits, failures, grouping, window=window)
        return grouped._of_family()

    def _of_family(self) -> GroupResults:
        """The same results in the class that has their family's own methods."""
        return _GROUPED.get(type(self._first), GroupResults)(**vars(self))

    def __getitem__(self, group: Hashable) -> Any:
        if isinstance(group, bytes):
            (group,) = as_text([group.strip()])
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

    def alternatives(self, *, investment: str | None = None) -> Alternatives[GroupResults]:
        """The neighboring specifications, each fitted by group. See `Results.alternatives`.

        A neighbor that only some groups have, such as another root, holds only those.

        Parameters
        ----------
        investment
            As for `Results.alternatives`.

        Returns
        -------
        Alternatives
            From a short label to the groups' fits.
        """
        grouping = self._grouping
        found = Alternatives(self)
        each = {group: res.alternatives(investment=investment) for group, res in self.items()}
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

    def checks(self) -> pd.DataFrame:
        """Each group's `Results.checks`, indexed by group and code.

        Returns
        -------
        pandas.DataFrame
            With the columns `assumption`, `statistic`, `pvalue`, `move` and `verdict`.
        """
        return pd.concat({label: res.checks() for label, res in self.items()}, names=list(self.by))

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each group's `Results.to_frame`, indexed by group and term.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            Indexed by group and term, with the columns `estimate`, `std_err`, `statistic`,
            `pvalue`, `lower` and `upper`.
        """
        frames = {label: res.to_frame(alpha) for label, res in self.items()}
        return pd.concat(frames, names=list(self.by))

    def _as_list(self) -> Fits:
        failed = tuple(self._failures)
        return Fits(self._fits, self.doubts, self.by, self.window, failed, self._source)

    def _refitted(self, drawn: DrawnTable) -> GroupResults:
        """A group without a fit has none in a draw either, so that the draws cover the same."""
        grouping = self._as_list()._split(drawn.table)
        tables = {}
        for label, rows in grouping.rows.items():
            if label in self._fits:
                source = self._grouping.rows[label].searchsorted(drawn.source[rows])
                tables[label] = DrawnTable(grouping.table.take(rows), source, drawn.cluster)
        fits = self._agreeing_on(tables)
        outcomes: dict[Hashable, Fitted | str] = {}
        for label in grouping.rows:
            if label not in fits:
                outcomes[label] = self._failures[label]
                continue
            try:
                outcomes[label] = fits[label]._refitted(tables[label])
            except DataError as error:
                outcomes[label] = str(error)
        return self._of(grouping, outcomes)

    def _agreeing_on(self, tables: Mapping[Hashable, DrawnTable]) -> dict[Hashable, Any]:
        """The fits, whose refits on this draw give one value to what they have in common."""
        draws = {}
        for label, table in tables.items():
            res = self._fits[label]
            if res.family._pools:
                with suppress(DataError):  # its own refit will say so
                    draws[label] = res._refit, res._estimation.drawn_design(res, table)[1]
        agreed = agreeing_refits(draws)
        return self._fits | {g: replace(self._fits[g], _refit=one) for g, one in agreed.items()}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            raise AttributeError(
                f"Grouped results have no {name!r}. Ask one group: res[group].{name}"
            )

    def summary(self) -> Summary:
        """Every group's estimates side by side, with a mark on those that need a second look.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
        facts = [("Groups", f"{len(self)} fitted, {len(self._failures)} failed")]
        spec = self._first._specification
        period = f"{spec.keys.period:g}"
        if spec.keys.unit:
            period += f" {spec.keys.unit}"
        if spec.keys.form:
            period += f", read as {spec.keys.form}"
        facts.append(("Period of one lag", period))
        if self.window:
            facts.append(("Window", f"{self.window} periods, fewer at the ends"))
        if spec.weights is not None:
            facts.append(("Weights", str(spec.weights)))
        facts += [(f"Failed: {label}", why) for label, why in self._failures.items()]
        if self.withheld:
            facts += withheld_facts(self.withheld, self._first._min_firms).rows
        return side_by_side(self._fits, ", ".join(map(str, self.by)), facts, self._own_doubts)

    @property
    def _own_doubts(self) -> Doubts:
        """Those that are about the table. The ones that sum up the groups' fits come after them."""
        return self.doubts[: len(self.doubts) - len(_group_doubts(self._fits, self._failures))]

    def save(self, path: str | PathLike[str], *, min_firms: int = FEWEST_FIRMS) -> None:
        """Write every group's result to one file. See `Results.save`.

        A group that could not be saved by itself is left out, with its label.

        Parameters
        ----------
        path
            The file to write.
        min_firms
            The fewest firms that may stand behind anything in the file.
        """
        with each_warning_once():
            fits, notes, terms = released_fits(self._fits, min_firms)
        if self._source is None:
            return save(GroupResults(**vars(self)), path)
        keys = self._first._specification.keys
        failures = released_failures(self._failures, self._source, keys, min_firms)
        if lost := len(self) - len(fits) + len(self._failures) - len(failures):
            why = f" (some for a coefficient of {listing(terms)})" if terms else ""
            notes = (f"the labels and fits of {counted(lost, 'group')}{why}", *notes)
        own = tuple(without_examples(doubt, min_firms) for doubt in self._own_doubts)
        if own != self._own_doubts:
            notes += (ExamplesNote("the examples in warnings"),)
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


def _group_doubts(fits: Mapping[Hashable, Fitted], failures: Iterable[Hashable]) -> Doubts:
    doubts = []
    if failed := listing(map(repr, failures)):
        wording = "The fit failed for {groups}. See .failures for why."
        doubts.append(Doubt("group-failed", wording, groups=failed))
    if doubtful := [label for label, res in fits.items() if res.doubts]:
        doubt = Doubt(
            "doubtful-groups",
            "The fit is doubtful for {groups}; the summary has every reason. For {first}: {doubt}",
            groups=listing(map(repr, doubtful)),
            first=repr(doubtful[0]),
            doubt=fits[doubtful[0]].doubts[0],
        )
        doubts.append(summing_up((x for res in fits.values() for x in res.doubts), doubt))
    return tuple(doubts)
