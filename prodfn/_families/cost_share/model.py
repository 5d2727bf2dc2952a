"""Caves, Christensen and Diewert's (1982) index, chained as in Good, Nadiri and Sickles (1997).

    productivity = (y - mean y) - (share + mean share)'(x - mean x) / 2 + the means' own growth

Means are those of the row's period.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, columns, complete, shifted
from ..._core.motion import LawOfMotion, required
from ..._core.sample import Sample
from ..._records import record


def of_cost(sample: Sample) -> bool:
    """Whether every input has its spending. If not, shares are of revenue."""
    return sample.spending.shape[1] == len(sample.names.inputs)


def row_shares(sample: Sample, returns: float) -> Array:
    """(N, inputs): each row's shares, which sum to `returns`.

    Shares of cost are scaled to that sum. With shares of revenue, the last input takes the rest.
    """
    if of_cost(sample):
        # Relative to the row's largest, so that nothing overflows.
        spending = np.exp(sample.spending - sample.spending.max(axis=1, keepdims=True))
        return returns * spending / spending.sum(axis=1, keepdims=True)
    revenue = sample.output if sample.revenue is None else sample.revenue
    paid = np.exp(sample.spending - revenue[:, None])
    return columns(paid, returns - paid.sum(axis=1))


class IndexVariables(NamedTuple):
    """What the index reads, for each row or each period."""

    shares: Array  # (., inputs)
    x: Array  # (., inputs), in logs
    y: Array  # (.,), in logs


def split(stacked: Array) -> IndexVariables:
    """The parts of an array (., 2 inputs + 1) that has them side by side."""
    inputs = stacked.shape[1] // 2
    return IndexVariables(stacked[:, :inputs], stacked[:, inputs:-1], stacked[:, -1])


def chained_levels(means: Array) -> Array:
    """(periods,): the productivity of each period's average firm, which starts at zero.

    It grows by y_t - y_{t-1} - (s_t + s_{t-1})'(x_t - x_{t-1}) / 2, in the periods' means.
    """
    shares, x, y = split(means)
    input_growth = ((shares[1:] + shares[:-1]) * np.diff(x, axis=0)).sum(axis=1) / 2
    return np.r_[0, np.cumsum(np.diff(y) - input_growth)]


@record("cost_share model")
@dataclass(frozen=True)
class IndexModel:
    """Each period's average firm, with which the index compares a row."""

    returns: float
    times: Array  # (periods,)
    means: Array  # (periods, 2 inputs + 1): of the shares, the log inputs and log output
    levels: Array  # (periods,), from `chained_levels`
    law: LawOfMotion | None = None

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total")

    def _of_own_period(self, values: Array, sample: Sample) -> Array:
        """For each row, its period's values, with NaN in a period that the fit lacks."""
        times = np.array(sample.names.times)
        place = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        place = np.where(self.times[place] == times, place, -1)
        return shifted(values, place[sample.time])

    def shares(self, sample: Sample) -> Array:
        return row_shares(sample, self.returns)

    def productivity(self, sample: Sample, kind: str) -> Array:
        mean = split(self._of_own_period(self.means, sample))
        inputs = ((self.shares(sample) + mean.shares) * (sample.inputs - mean.x)).sum(axis=1) / 2
        return sample.output - mean.y - inputs + self._of_own_period(self.levels, sample)

    def predict(self, sample: Sample) -> Array:
        """An index knows no shock."""
        return sample.output

    def elasticities(self, sample: Sample) -> Array:
        shares = split(self._of_own_period(self.means, sample)).shares
        return np.where(complete(sample.inputs)[:, None], shares, np.nan)

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        return required(self.law).forecast(self.productivity(sample, "net"), motion, horizon)
