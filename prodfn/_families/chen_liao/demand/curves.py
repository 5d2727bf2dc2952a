"""The estimated demand curves, which apply to any table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array
from ...._core.sample import Sample
from ...._records import record


@record("chen_liao demand")
@dataclass(frozen=True)
class DemandCurves:
    """Arrays by product code, with NaN for what the fit never saw."""

    inverse_markup: Array  # (products,) a_j; all NaN where a column of the table gives the markups
    times: tuple[float, ...]
    shifter: Array  # (times, products) delta_jt
    complete: bool = True  # whether the curve leaves only the ex-post shock, and no quality

    def log_revenue(self, sample: Sample) -> Array:
        """(N,): delta_jt + a_j q_j."""
        known = {time: code for code, time in enumerate(self.times)}
        time = np.array([known.get(time, -1) for time in sample.names.times])[sample.time]
        delta = np.where(time >= 0, self.shifter[time, sample.product], np.nan)
        return delta + self.inverse_markup[sample.product] * sample.output

    def inverse_markups(self, sample: Sample) -> Array:
        """(N,): a_j, from the table's column of markups if the fit had one."""
        markups = sample.extra("markups")
        if markups is not None:
            return np.where(markups > 0, 1 / markups, np.nan)
        return self.inverse_markup[sample.product]
