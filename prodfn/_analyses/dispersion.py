"""How far apart firms' productivities lie."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.design.variables import Variable
from .._data.panel.groups import By
from .._data.panel.keys import Keys
from .._data.table.table import Data
from .firms import FirmsByPeriod, PeriodRows, Periods, mean

_MOST_COPIES = 1e6  # of an average firm, beyond which the quantiles' sums would lose digits


def dispersion(
    productivity: Variable,
    data: Data = None,
    *,
    entity: Hashable | None = None,
    time: Hashable | None = None,
    by: By | None = None,
    kind: str = "net",
) -> pd.DataFrame:
    """The spread of log productivity across firms, by group and period.

    The arguments are those of `decompose`. A result's groups and products are always kept apart.
    Under a fit's sampling weights, the lightest firm of a group and period counts once and the
    others in proportion, so the weights' unit does not matter.

    Returns
    -------
    pandas.DataFrame
        The standard deviation `sd`, the interquartile range `iqr`, the gap `p90_p10` between the
        90th and 10th percentiles, and the number of `firms`. A single firm has no spread: NaN.
    """
    firms = FirmsByPeriod.of(productivity, None, data, Keys(entity, time, None), by, kind)
    return firms.table(_spreads, "productivity")


def _spreads(periods: Periods) -> PeriodRows:
    for t, firms in periods.items():
        found = dict.fromkeys(("sd", "iqr", "p90_p10"), np.nan)
        if len(firms) > 1:
            omega = firms.omega.to_numpy()
            count = _copies(firms["count"].to_numpy())
            variance = count @ (omega - mean(firms)) ** 2 / (count.sum() - 1)
            low, first, third, high = _quantiles(omega, count, np.array([0.1, 0.25, 0.75, 0.9]))
            found = {"sd": np.sqrt(variance), "iqr": third - first, "p90_p10": high - low}
        yield t, {**found, "firms": len(firms)}


def _copies(weights: Array) -> Array:
    """How many times each firm counts, from the weights' ratios alone."""
    return weights / max(weights.min(), weights.mean() / _MOST_COPIES)


def _quantiles(x: Array, count: Array, levels: Array) -> Array:
    """numpy's, for the values each repeated `count` times."""
    order = np.argsort(x)
    ends = np.r_[0, np.cumsum(count[order])]
    areas = np.r_[0, np.cumsum(count[order] * x[order])]
    start = levels * (ends[-1] - 1)
    return np.interp(start + 1, ends, areas) - np.interp(start, ends, areas)
