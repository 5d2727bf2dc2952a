"""The rows of a panel on which an autoregression can be fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns, determines, take
from ..._core.pairs import Pairs
from ..._core.sample import Sample


@dataclass(frozen=True)
class LaggedRows:
    """The n rows that have p lags, and the categories to absorb from their quasi-differences."""

    dates: tuple[Ints, ...]  # p + 1 arrays (n,): the sample's rows at t, t - 1, ..., t - p
    absorber: Absorber

    @classmethod
    def of(cls, sample: Sample, order: int, *needed: Array) -> LaggedRows:
        """The rows with `order` lags, and with a value in each column of the `needed` arrays."""
        oldest = sample.output
        for _ in range(order):
            oldest = sample.lag(oldest)
        pairs = Pairs.of(sample, oldest, *needed)
        dates = [pairs.current, pairs.previous]
        if order == 1:
            return cls(tuple(dates), pairs.absorber)
        while len(dates) <= order:
            dates.append(sample.previous[dates[-1]])
        return cls(tuple(dates), Absorber(_categories(sample, dates), pairs.absorber.weights))

    @property
    def current(self) -> Ints:
        return self.dates[0]

    @property
    def previous(self) -> Ints:
        return self.dates[1]

    def series(self, y: Array, x: Array) -> list[Array]:
        """[y, X] at each date, (n, 1 + k), from the whole sample's y (N,) and X (N, k)."""
        both = columns(y, x)
        return [take(both, rows) for rows in self.dates]

    def net(self, values: Array) -> Array:
        """Values (n, q) net of the categories, and scaled by the roots of the weights."""
        return self.absorber.weights.root(self.absorber.demean(values))


def _categories(sample: Sample, dates: list[Ints]) -> Ints:
    """A category's effect enters at each date. For years or a fixed trait, one date says it all."""
    now = sample.effects[dates[0]]
    codes = [now]
    for rows in dates[1:]:
        before = sample.effects[rows]
        changes = [not determines(a, b) for a, b in zip(now.T, before.T, strict=True)]
        codes.append(before[:, changes])
    return np.hstack(codes)
