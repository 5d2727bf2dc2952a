"""Array types, and small operations on matrices that hold one column a variable."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]  # always float64, which numpy's stubs often cannot tell
Sparse = Any  # a scipy.sparse.csr_array
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

_NARROW = 20
_ROWS_A_BLOCK = 2**14
_LONG = 2048  # rows that repay looking for runs of one group


def columns(*parts: Array) -> Array:
    """Vectors and matrices side by side, each column contiguous in memory."""
    blocks = [part[None, :] if part.ndim == 1 else part.T for part in parts]
    out = np.empty((sum(map(len, blocks)), len(parts[0])), np.result_type(float, *parts))
    return np.concatenate(blocks, out=out).T


def row_blocks(rows: int, step: int = 0) -> list[slice]:
    step = step or _ROWS_A_BLOCK
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def take(x: Array, rows: Ints) -> Array:
    """x[rows], keeping columns contiguous."""
    return x.T.take(rows, axis=-1).T


def shifted(x: Array, source: Ints) -> Array:
    """x[source], with NaN where source is -1."""
    out = take(x, source)
    out[source < 0] = np.nan
    return out


def transposed(x: Array) -> Array:
    """Each of a stack of matrices (..., p, q), transposed."""
    return x.swapaxes(-1, -2)


def centered(x: Array) -> Array:
    return x - x.mean(axis=0)


def complete(*parts: Array) -> Mask:
    """The rows on which every column of every part is finite. A mask stands for its own rows."""
    ok = np.ones(len(parts[0]), dtype=bool)
    for part in parts:
        if part.ndim == 2:
            ok &= np.isfinite(part).all(axis=1)
        else:
            ok &= part if part.dtype == bool else np.isfinite(part)
    return ok


def group_sums(x: Array, group: Ints, groups: int = 0) -> Array:
    """Column sums of x (rows, q) within each group: (groups, q)."""
    out = np.empty((groups or int(group.max()) + 1, x.shape[1]), order="F")
    for j in range(x.shape[1]):
        out[:, j] = np.bincount(group, weights=x[:, j], minlength=len(out))
    return out


def group_means(x: Array, group: Ints) -> Array:
    """For each entry of x (rows,), its group's mean."""
    return (np.bincount(group, x) / np.bincount(group).clip(1))[group]


def placed(values: Array, rows: Ints, cols: Ints, shape: tuple[int, int] | None = None) -> Sparse:
    """The sparse matrix with these entries. Repeated places add up."""
    return sparse.csr_array((values, (rows, cols)), shape=shape)


def indicators(codes: Ints, width: int, values: Array | None = None) -> Sparse:
    """(N, width): one in the columns that `codes` (N, f) name, or else `values` (N,) or (N, f).

    It may share its memory with both.
    """
    rows, factors = codes.shape
    data = np.ones(codes.shape) if values is None else values.reshape(rows, -1)
    if data.shape != codes.shape:
        data = data.repeat(factors, axis=1)
    index = np.int32 if max(codes.size, width) < 2**31 else np.int64
    starts = np.arange(0, codes.size + 1, factors, dtype=index)
    entries = (data.ravel(), codes.astype(index, order="C", copy=False).ravel(), starts)
    return sparse.csr_array(entries, shape=(rows, width))


class Pattern:
    """A matrix whose entries keep their places while their values change. Repeated places add up.

    It is dense if narrow, where a sparse one would cost more than it saves.
    """

    def __init__(self, rows: Ints, cols: Ints, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._place = rows.astype(np.int64) * shape[1] + cols
        self._dense = shape[1] <= _NARROW
        if not self._dense:
            cells, self._place = np.unique(self._place, return_inverse=True)
            self._matrix = placed(np.ones(len(cells)), *np.divmod(cells, shape[1]), shape)

    def __call__(self, values: Array) -> Array | Sparse:
        if self._dense:
            cells = np.bincount(self._place, values, self._shape[0] * self._shape[1])
            return cells.reshape(self._shape)
        data = np.bincount(self._place, values)
        places = self._matrix
        return sparse.csr_array((data, places.indices, places.indptr), shape=self._shape)


def dense(x: Sparse) -> Array:
    return x.toarray() if sparse.issparse(x) else x


def summing(weights: Array, group: Ints, groups: int) -> Sparse:
    """(groups, rows): the matrix that gives each group's weighted sum of rows."""
    return placed(weights, group, np.arange(len(group)), (groups, len(group)))


def add_group_sums(out: Array, x: Array, group: Ints) -> None:
    """Add a block of rows to `out`, at a cost that does not grow with the groups outside it."""
    if len(group) >= _LONG and (group[1:] >= group[:-1]).all():
        starts = np.concatenate([[0], np.flatnonzero(group[1:] != group[:-1]) + 1])
        if group[-1] - group[0] == len(starts) - 1:
            out.T[:, group[0] : group[-1] + 1] += np.add.reduceat(x.T, starts, axis=1)
            return
    low = group.min()
    sums = group_sums(x, group - low)
    out[low : low + len(sums)] += sums


def summing_block(weights: Array, group: Ints) -> tuple[slice, Sparse]:
    """The run of groups that a block of rows lies in, and `summing` for those groups alone."""
    low = int(group.min())
    high = int(group.max()) + 1
    return slice(low, high), indicators(group[:, None] - low, high - low, weights).T.tocsr()


def thinned(rows: int, most: int) -> Ints:
    """At most so many rows, spread over all. The irrational step follows no pattern in time."""
    if rows <= most:
        return np.arange(rows)
    chosen = np.sort((np.arange(most) * 0.6180339887498949 % 1 * rows).astype(np.intp))
    return chosen[np.diff(chosen, prepend=-1) > 0]


def determines(codes: Ints, values: Array) -> bool:
    """Whether rows with the same code have the same values."""
    first = np.zeros((codes.max(initial=0) + 1, *values.shape[1:]), dtype=values.dtype)
    first[codes] = values
    return bool((first[codes] == values).all())


def renumber(codes: Ints) -> Ints:
    """The same grouping, numbered 0, 1, ... in the same order with no number unused."""
    used = np.bincount(codes) > 0
    return codes if used.all() else (np.cumsum(used) - 1)[codes]
