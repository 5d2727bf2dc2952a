"""The user's table, with its clusters drawn again."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Ints, Mask, columns, renumber
from ..._data.panel.groups import Grouping
from ..._data.table.labels import categories, combinations
from ..._data.table.table import Table
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted
from ..._inference.bootstrap import ONE_CLUSTER, ClusterPicker
from ..fits import DrawnTable, Fits

_EXACT = 2**52  # below it, whole numbers survive as floats
_CLUSTER = "cluster of the draw"


@dataclass(frozen=True)
class _Ids:
    """Where a table names its firms. Of several columns, it is the one with the most labels."""

    name: Hashable
    level: int | None  # of the index, if that has them
    first: int  # beyond the table's own, so that no look-up by id finds another firm

    @classmethod
    def of(cls, table: Table, column: pd.Series, labels: pd.Index) -> _Ids:
        levels = [table.level(i).name for i in range(table.index_levels)]
        level = levels.index(column.name) if column.name in levels else None
        numbered = pd.api.types.is_numeric_dtype(labels) and abs(labels.max()) < _EXACT
        return cls(column.name, level, int(labels.max()) + 1 if numbered else 0)

    def write(self, frame: pd.DataFrame, firm: Ints, known: Mask) -> None:
        ids = self.first + firm if known.all() else np.where(known, self.first + firm, np.nan)
        if self.level is None or self.name in frame.columns:
            frame[self.name] = ids
        index = frame.index
        if self.level is not None:
            levels = index.to_frame(index=False, name=list(range(index.nlevels)))
            levels[self.level] = ids
            frame.index = levels.set_index(list(levels)).index.set_names(index.names)
        elif index.names == [None]:
            frame.index = pd.RangeIndex(len(frame))


class TableResampler:
    """Draws whole clusters of a table, with the rows that the fit left out.

    Under by=, a cluster is drawn among those of its group. The clusters that span several groups
    are drawn among themselves.
    """

    def __init__(self, fits: Fits, frame: pd.DataFrame, seed: int) -> None:
        table = Table(frame)
        entity, time = fits.keys.columns(table)
        parts = [categories(column) for column in entity]
        finest = int(np.argmax([len(labels) for _, labels in parts]))
        self.frame = frame
        self._ids = _Ids.of(table, entity[finest], parts[finest][1])
        firm = combinations(parts)[0]
        self._has_firm = firm >= 0
        self._firm = _with_codes_of_their_own(firm)

        column = fits.first._specification.cluster
        self._has_cluster = None
        self._cluster = self._firm
        if column is not None:
            codes = categories(table.column(column))[0]
            self._has_cluster = codes >= 0
            self._cluster = _clusters_of_whole_firms(codes, self._firm)

        by = [name for name in fits.by if name != time.name]
        self._strata = _strata(Grouping(table, by) if by else None, self._cluster)
        names = [column, *(one.name for one in entity)]
        ranks = _ranks(fits, frame.drop(columns=names, errors="ignore"), self._cluster)
        self._picker = ClusterPicker(ranks, seed, self._strata)
        self._order = np.argsort(ranks)
        self._rows = np.argsort(self._cluster, kind="stable")
        self._sizes = np.bincount(self._cluster)

    @property
    def clusters(self) -> int:
        return len(self._sizes)

    def counts(self, draw: int) -> Ints:
        """How often the draw holds each cluster."""
        return self._picker.counts(draw)

    def drawn_with(self, rows: Ints) -> Mask:
        """The clusters that share a stratum with any of these rows."""
        return np.isin(self._strata, self._strata[self._cluster[rows]])

    def __call__(self, counts: Ints) -> tuple[pd.DataFrame, DrawnTable]:
        """The table that holds each cluster so many times, for the user and for the fit."""
        picks = np.repeat(self._order, counts[self._order])
        sizes = self._sizes[picks]
        copy = np.repeat(np.arange(len(picks)), sizes)
        starts = np.cumsum(self._sizes) - self._sizes
        offsets = starts[picks] - (np.cumsum(sizes) - sizes)
        source = self._rows[np.arange(len(copy)) + offsets[copy]]

        frame = self.frame.take(source)
        firm = pd.factorize(copy * len(self._firm) + self._firm[source])[0]
        self._ids.write(frame, firm, self._has_firm[source])
        if self._has_cluster is None:
            return frame, DrawnTable(Table(frame).snapshot(), source, None)
        # The column of clusters may also be a control, so it keeps its labels.
        fitted = frame.assign(**{_CLUSTER: np.where(self._has_cluster[source], copy, np.nan)})
        return frame, DrawnTable(Table(fitted).snapshot(), source, _CLUSTER)


def _with_codes_of_their_own(codes: Ints) -> Ints:
    """Each -1 becomes a new code."""
    return renumber(np.where(codes >= 0, codes, codes.max() + np.cumsum(codes < 0)))


def _clusters_of_whole_firms(codes: Ints, firm: Ints) -> Ints:
    """A row without a cluster goes with its firm, and a firm without one stands alone."""
    of_firm = np.full(firm.max() + 1, -1)
    np.maximum.at(of_firm, firm, codes)
    if split := len(np.unique(firm[(codes >= 0) & (codes != of_firm[firm])])):
        raise DataError(
            "The bootstrap draws whole firms, but the cluster changes within "
            f"{counted(split, 'firm')}. {ONE_CLUSTER}"
        )
    return _with_codes_of_their_own(of_firm)[firm]


def _strata(grouping: Grouping | None, cluster: Ints) -> Ints:
    """Each cluster's group, or -1 if it has none or several."""
    if grouping is None:
        return np.zeros(cluster.max() + 1, dtype=np.intp)
    groups = pd.Series(grouping.codes).groupby(cluster)
    return np.where(groups.min() == groups.max(), groups.max(), -1)


def _ranks(fits: Fits, others: pd.DataFrame, cluster: Ints) -> Ints:
    """Each cluster's rank by its data, so that the draws depend on neither ids nor row order.

    The fit's variables decide. The table's `others` part the clusters that lack those.
    """
    fitted = np.full((len(cluster), 2 + len(fits.first._sample_names.inputs)), np.nan)
    for member in fits.members():
        rows = member.fit._design.rows
        sample = rows.sample
        period = np.array(sample.names.times)[sample.time]
        fitted[member.rows[rows.order]] = columns(period, sample.output, sample.inputs)
    numbers = others.select_dtypes(["integer", "floating"], exclude="timedelta")
    values = columns(numbers.to_numpy(dtype=float, na_value=np.nan), fitted)
    largest = pd.DataFrame(values).groupby(cluster).max().to_numpy()
    return np.argsort(np.lexsort([np.bincount(cluster), *largest.T]))
