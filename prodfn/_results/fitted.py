"""What every fit has, with a point estimate or without."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, ClassVar

import pandas as pd

from .._contract.estimate import Diagnostics
from .._contract.family import Family
from .._core.arrays import Ints
from .._core.sample import Names, Sample
from .._data.design.design import Design, Specification
from .._data.table.labels import level_label
from .._data.table.table import Table
from .._diagnostics.arguments import require_whole
from .._diagnostics.errors import DataError, UnknownColumnError
from .._diagnostics.warn import warn
from .._inference.parallel import steady_arithmetic
from .._inference.region import Region
from .._output.layout import Facts, Summary
from .._records import UNSAVED
from .._storage.disclosure.censor import Censor, without_examples
from .._storage.disclosure.levels import Memory, masked, shown_products, without_levels
from .._storage.disclosure.rule import (
    FEWEST_FIRMS,
    DisclosureRule,
    require_firms,
    withheld_doubt,
    withheld_facts,
)
from .._storage.files import save
from .sets import ParameterSet

NO_DATA = (
    "This result was loaded from a file, which holds no firm's data. Row outputs take a table as "
    "data=. For anything else, fit the model again."
)


class KeptTable(Table):
    """The table that a result holds, which the user's own may have outgrown."""

    def column(self, name: Hashable) -> pd.Series:
        try:
            return super().column(name)
        except UnknownColumnError as error:
            if not isinstance(name, Hashable):
                raise
            raise UnknownColumnError(
                f"{error} A result holds the table as it was at the time of the fit. For a column "
                "added since, pass the table as data=."
            ) from None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fitted(ABC):
    formula: str
    family: Family
    nobs: int
    doubts: tuple[str, ...]
    _specification: Specification
    _sample_names: Names
    _heading: tuple[Facts, ...]  # the top of the summary: roles and data
    _diagnostics: Diagnostics
    _source: Design | None = field(default=None, metadata=UNSAVED)
    _working: object = field(default=None, metadata=UNSAVED)  # what the family's analyses need
    _sets: dict[str, ParameterSet] = field(default_factory=dict)  # those computed so far
    withheld: tuple[str, ...] = ()
    _min_firms: int = FEWEST_FIRMS  # of the file that it was loaded from

    _row_outputs: ClassVar[tuple[str, ...]] = ()  # its own methods that grouped results join
    _pooled: ClassVar[Mapping[str, Callable[..., Any]]] = {}  # analyses of a Pool, by name
    # What a second step may name beside productivity and markups, from the model and a sample.
    _generated: ClassVar[Mapping[str, Callable[[Any, Sample], Any]]] = {}

    @abstractmethod
    def summary(self) -> Summary: ...

    @property
    def _inputs(self) -> tuple[str, ...]:
        """Every input's name. One whose quantity is unobserved comes last, as its spending."""
        names = self._sample_names
        return names.inputs + (
            names.third_part[-1:] if self._specification.needs.unobserved else ()
        )

    @property
    def _solved(self) -> bool:
        return True

    @property
    def _design(self) -> Design:
        return self._require_data()

    def _require_data(self) -> Design:
        if self._source is None:
            raise DataError(NO_DATA)
        return self._source

    @property
    def _table(self) -> Table:
        assert self._design.table is not None
        return KeptTable(self._design.table)

    def _with_table(self, table: Table | None) -> Fitted:
        """This result on another copy of its rows, or on none while they are stored elsewhere."""
        return replace(self, _source=replace(self._design, table=table))

    @property
    def _sample(self) -> Sample:
        """The rows that the fit used."""
        return self._design.sample

    @property
    def diagnostics(self) -> Diagnostics:
        """Counts, test statistics and checks, by name."""
        return copy.deepcopy(self._diagnostics)

    @property
    def dropped(self) -> pd.Series:
        """The reason for each row that was left out, under its label in the table."""
        return self._design.reasons.series(self._design.rows.index)

    def save(self, path: str | PathLike[str], *, min_firms: int = FEWEST_FIRMS) -> None:
        """Write a JSON file that `prodfn.load` reads, in this release and every later one.

        It holds the specification, the estimates and the sets computed so far, and no firm's
        data, id or effect. A figure or label with fewer than `min_firms` firms behind it is left
        out. A warning says what was, and so do the loaded result's `withheld` and its summary.

        Raises
        ------
        DataError
            If the fit as a whole, or the coefficient of one of its terms, rests on too few firms.
        """
        res = self._released(min_firms)
        save(res, path)
        if res.withheld and self._source is not None:
            warn(withheld_doubt(res.withheld, min_firms))

    def _released(self, least: int) -> Fitted:
        """This result as a file may hold it."""
        require_whole("min_firms", least, FEWEST_FIRMS)
        if self._source is None:
            if least > self._min_firms:
                raise DataError(
                    f"This result was loaded from a file saved with min_firms={self._min_firms}, "
                    "and has no data to count firms in. Fit the model again, and save that."
                )
            return self
        design = self._source
        rule = DisclosureRule(self._sample, least)
        require_firms(design, rule)
        memory = dict(design.specification.memory)
        names = self._sample_names
        if names.products:
            memory["products 0"] = masked(memory["products 0"], shown_products(design, rule))
            names = replace(names, products=tuple(map(level_label, memory["products 0"])))
        res = self._without_thin_figures(rule, memory)
        sources = design.doubts + design.misplaced
        doubts = without_examples(res.doubts, self._table, design.specification.keys, sources)
        rule.note("the examples in {}", len(set(res.doubts) - set(doubts)), "warning")
        res = replace(
            res,
            doubts=doubts,
            _specification=replace(design.specification, memory=memory),
            _sample_names=names,
            _sets={k: ParameterSet(replace(x._region, accepts=None)) for k, x in res._sets.items()},
        )
        if rule.names or rule.labels:
            res = res._censored(Censor(rule))
        heading = res._heading + (withheld_facts(rule.notes, least),) * bool(rule.notes)
        return replace(res, withheld=rule.notes, _heading=heading, _min_firms=int(least))

    def _without_thin_figures(self, rule: DisclosureRule, memory: Memory) -> Fitted:
        """What a family extends to withhold figures of its own, such as a product set's."""
        without_levels(None, memory, rule, [])
        return self

    def _censored(self, censor: Censor) -> Fitted:
        family = censor.options(self.family)
        heading = (censor.facts(facts, {"Family": repr(family)}) for facts in self._heading)
        return replace(
            self,
            family=family,
            doubts=tuple(map(censor.text, self.doubts)),
            _heading=tuple(heading),
            _diagnostics=censor.values(self._diagnostics),
            _sets={k: ParameterSet(censor.region(x._region)) for k, x in self._sets.items()},
        )

    def _set(self, key: str, search: Callable[[], Region]) -> ParameterSet:
        """A set, searched for once. `key` names it with every option that changes it."""
        if key not in self._sets:
            with steady_arithmetic():
                self._sets[key] = ParameterSet(search())
            for doubt in self._sets[key].doubts:
                warn(doubt)
        return self._sets[key]


@dataclass(frozen=True)
class Pool:
    """The fits of by=, for an analysis of all groups together."""

    fits: Mapping[Hashable, Any]
    rows: list[Ints]  # each fit's, in the whole table
    index: pd.Index
