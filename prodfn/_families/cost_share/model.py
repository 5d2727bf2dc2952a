"""Caves, Christensen and Diewert's (1982) index, chained as in Good, Nadiri and Sickles (1997).

    productivity = (y - mean y) - (share + mean share)'(x - mean x) / 2 + the means' own growth

Means are those of the row's period.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, columns, complete, shifted
from ..._core.motion import LawOfMotion, required
from ..._core.sample import Sample
from ..._records import record


def of_cost(sample: Sample) -> bool:
    """Whether every input has its spending. If not, shares are of revenue."""
    return sample.spending.shape[1] == len(sample.names.inputs)


def row_shares(sample: Sample, returns: float) -> Array:
    """(N, inputs), which sum to `returns`."""
    if of_cost(sample):
        spending = np.exp(sample.spending - sample.spending.max(axis=1, keepdims=True))
        return returns * spending / spending.sum(axis=1, keepdims=True)
    revenue = sample.output if sample.revenue is None else sample.revenue
    paid = np.exp(sample.spending - revenue[:, None])
    return columns(paid, returns - paid.sum(axis=1))


def split(means: Array) -> tuple[Array, Array, Array]:
    """Shares, log inputs and log output."""
    count = means.shape[1] // 2
    return means[:, :count], means[:, count:-1], means[:, -1]


def chained(means: Array) -> Array:
    """(periods,): the productivity of each period's average firm, which starts at zero."""
    shares, x, y = split(means)
    growth = np.diff(y) - ((shares[1:] + shares[:-1]) * np.diff(x, axis=0)).sum(axis=1) / 2
    return np.r_[0, np.cumsum(growth)]


@record("cost_share model")
@dataclass(frozen=True)
class IndexModel:
    returns: float
    times: Array  # (periods,)
    means: Array  # (periods, 2 inputs + 1), as `split` takes them
    levels: Array  # (periods,), as `chained` gives them
    law: LawOfMotion | None = None

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total")

    def _own(self, values: Array, sample: Sample) -> Array:
        """By row, with NaN in a period that the fit lacks."""
        times = np.array(sample.names.times)
        place = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        return shifted(values, np.where(self.times[place] == times, place, -1)[sample.time])

    def shares(self, sample: Sample) -> Array:
        return row_shares(sample, self.returns)

    def productivity(self, sample: Sample, kind: str) -> Array:
        shares, x, y = split(self._own(self.means, sample))
        inputs = ((self.shares(sample) + shares) * (sample.inputs - x)).sum(axis=1) / 2
        return sample.output - y - inputs + self._own(self.levels, sample)

    def predict(self, sample: Sample) -> Array:
        """An index knows no shock."""
        return sample.output

    def elasticities(self, sample: Sample) -> Array:
        shares = split(self._own(self.means, sample))[0]
        return np.where(complete(sample.inputs)[:, None], shares, np.nan)

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        return required(self.law).forecast(self.productivity(sample, "net"), motion, horizon)
