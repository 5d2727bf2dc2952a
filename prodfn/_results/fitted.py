"""What every fit has, with a point estimate or without."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._core.arrays import Ints
from .._core.records import UNSAVED
from .._core.sample import Names, Sample
from .._design.design import Design, Specification
from .._design.table import Table
from .._errors import DataError, warn
from .._inference.parallel import steady_arithmetic
from .._inference.region import Region
from .._output.files import save
from .._output.layout import Facts, Summary
from .disclosure import unnamed, without_lone_levels
from .estimate import Diagnostics
from .family import Family
from .sets import ParameterSet

NO_DATA = (
    "This result was loaded from a file, which holds no firm's data. Pass a table as data= where "
    "the method takes one, or else fit the model again."
)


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

    _row_outputs: ClassVar[tuple[str, ...]] = ()  # its own methods that grouped results join
    _pooled: ClassVar[Mapping[str, Callable[..., Any]]] = {}  # analyses of a Pool, by name

    @abstractmethod
    def summary(self) -> Summary: ...

    @property
    def _inputs(self) -> tuple[str, ...]:
        """Every input's name. One whose quantity is unobserved comes last, as its spending."""
        names = self._sample_names
        return names.inputs + (names.third[-1:] if self._specification.needs.unobserved else ())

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
        return self._design.table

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
        reasons = self._design.reasons
        rows = np.flatnonzero(reasons.codes >= 0)
        labels = np.array(reasons.labels, dtype=object)[reasons.codes[rows]]
        return pd.Series(labels, index=self._design.rows.index[rows], name="dropped", dtype=str)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a JSON file that `prodfn.load` reads, in this release and every later one.

        It holds the specification, the estimates and the sets computed so far, and no firm's
        data, id or effect.
        """
        save(self._without_firms(), path)

    def _without_firms(self) -> Fitted:
        sets = {k: ParameterSet(replace(x._region, accepts=None)) for k, x in self._sets.items()}
        res = self if self._source is None else self._without_lone_levels()
        return replace(res, doubts=unnamed(self.doubts), _sets=sets)

    def _without_lone_levels(self) -> Fitted:
        return replace(self, _specification=without_lone_levels(self._design, None)[0])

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
