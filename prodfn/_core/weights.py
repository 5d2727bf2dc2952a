"""Sampling weights, with no cost to a fit that has none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array, Ints, Mask, group_sums


@dataclass(frozen=True)
class Weights:
    """Positive, and about one on average. Each method takes a vector or columns, (n,) or (n, q)."""

    values: Array | None = None

    def __getitem__(self, rows: slice | Ints | Mask) -> Weights:
        return self if self.values is None else Weights(self.values[rows])

    def times(self, x: Array) -> Array:
        return x if self.values is None else (x.T * self.values).T

    def over(self, x: Array) -> Array:
        return x if self.values is None else (x.T / self.values).T

    def root(self, x: Array) -> Array:
        """Rows whose plain cross products are the weighted ones."""
        return x if self.values is None else (x.T * np.sqrt(self.values)).T

    def gram(self, x: Array) -> Array:
        scaled = self.root(x)
        return scaled.T @ scaled

    def mean(self, x: Array) -> Array:
        return x.mean(axis=0) if self.values is None else self.values @ x / self.values.sum()

    def centered(self, x: Array) -> Array:
        return x - self.mean(x)

    def variance(self, x: Array) -> Array:
        return self.mean(self.centered(x) ** 2)

    def quantile(self, x: Array, level: float) -> float:
        """The least value of a vector that has this share of the weight at or below it."""
        if self.values is None:
            return float(np.quantile(x, level, method="inverted_cdf"))
        order = np.argsort(x)
        mass = np.cumsum(self.values[order])
        return float(x[order[mass.searchsorted(level * mass[-1] * (1 - 1e-12))]])

    def shares(self, x: Array) -> Array:
        """Each row's part of the mean."""
        return x / len(x) if self.values is None else self.times(x) / self.values.sum()

    def sums(self, x: Array, group: Ints, groups: int = 0) -> Array:
        """(groups, q)."""
        return group_sums(self.times(x), group, groups)

    def as_copies(self, totals: Array, cluster: Ints, firm: Ints) -> Array:
        """Clusters' totals (G, q), with the cross products that copies of the firms would give.

        Efficient weights made from these give a weighted fit the estimates of such a table.
        """
        if self.values is None or len(np.unique(firm)) > len(np.unique(cluster)):
            return totals
        rows = np.bincount(cluster, minlength=len(totals)).clip(1)
        mean = np.bincount(cluster, self.values, len(totals)) / rows
        return totals / np.sqrt(np.where(mean > 0, mean, 1))[:, None]


EQUAL = Weights()
