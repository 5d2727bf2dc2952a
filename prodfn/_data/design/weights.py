"""weights=: how many firms each row stands for."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ..._core.arrays import Array, Ints
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError
from ..panel.keys import Keys
from ..table.table import Table
from ..terms.columns import Builder
from .variables import Variable, variable

_FEWEST_EFFECTIVE = 30


def read_weights(table: Table, keys: Keys, weights: Variable) -> Array:
    """In the table's order. They are one without `weights`, and NaN where they are missing."""
    if weights is None:
        return np.ones(len(table.index))
    values = variable(table, keys, weights, "weights")
    if len(wrong := np.flatnonzero((values < 0) | np.isinf(values))):
        raise DataError(
            f"weights must be finite and not negative, and are {values[wrong[0]]:g} in "
            f"{table.rows(wrong)}. If that is a code for missing, make those values missing.",
            reason="weights must be finite and not negative",
        )
    return values


def usable_weights(values: Array, order: Ints, name: Hashable, builder: Builder) -> Array:
    """In the panel's order, with a mean of one. Rows that have none are left out."""
    values = values[order]
    builder.leave_out(f"missing value in {name}", np.isnan(values))
    builder.leave_out(f"a weight of zero in {name}", values == 0)
    usable = builder.usable
    return np.where(usable, values / values[usable].mean(), 1.0) if usable.any() else values


def weight_doubts(values: Array, cluster: Ints) -> Doubts:
    """Kish's effective number of clusters, where weights and not the data make it small.

    With W_g the total weight of cluster g, it is (sum_g W_g)^2 / sum_g W_g^2.
    """
    totals = np.bincount(cluster, values)
    effective = totals.sum() ** 2 / (totals @ totals)
    count = np.count_nonzero(totals)
    if effective >= min(_FEWEST_EFFECTIVE, count / 2):
        return ()
    wording = (
        "The weights are so uneven that {count:,} clusters count as {effective:.0f}, and standard "
        "errors tend to be too small. Check the largest weights, or cap them."
    )
    return (Doubt("uneven-weights", wording, count=count, effective=effective),)
