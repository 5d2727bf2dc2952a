"""Which rows are a firm's last before it closes."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array, Ints, Mask
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted
from ..panel.panel import Panel
from ..table.table import Table


def last_times(panel: Panel, present: Mask) -> Ints:
    """For each row, the code of the last period in which its firm is present."""
    last = np.zeros(len(panel.firms), dtype=np.intp)
    np.maximum.at(last, panel.firm[present], panel.time[present])
    return last[panel.firm]


def exits(
    source: str | bool, table: Table, panel: Panel, sample: Sample, stays: Mask | None
) -> Array:
    """1 on a firm's last period before it closes, 0 if it goes on, NaN if that is unknown.

    Rows that the fit leaves out still show that the firm was there.
    """
    present = np.isfinite(sample.output) | np.isfinite(sample.inputs).any(axis=1)
    last_period = panel.time == panel.time[present].max(initial=0)
    if source is True:
        leaves = panel.time == last_times(panel, present)
        if stays is not None:
            leaves &= ~stays[panel.order]
        return np.where(last_period, np.nan, leaves)
    flags = table.numbers(table.column(source))[panel.order]
    rule = "It must be 1 on a firm's last period before it closes, and 0 on its other rows."
    if len(wrong := np.flatnonzero(~np.isnan(flags) & (flags != 0) & (flags != 1))):
        where = table.rows(panel.order[wrong])
        raise DataError(
            f"The exit column {source!r} is {flags[wrong[0]]:g} in {where}. {rule}",
            reason=f"The exit column {source!r} has values other than 0 and 1",
        )
    # A firm's exit may also be marked a period later, on a row that has no accounts.
    gone = np.flatnonzero((flags == 1) & ~present & (sample.back > 0))
    flags[sample.previous[gone]] = 1
    flags[gone] = np.nan
    before = sample.previous[present & (sample.back > 0)]
    if len(wrong := before[flags[before] == 1]):
        raise DataError(
            f"The exit column {source!r} marks {counted(len(wrong), 'exit')} of firms that are "
            f"still there a period later, in {table.rows(panel.order[wrong])}. {rule}",
            reason=f"The exit column {source!r} marks firms that are still there a period later",
        )
    # With no exit marked in the last period, its zeros mean "not known yet".
    return np.where(last_period & ~(flags[last_period] == 1).any(), np.nan, flags)
