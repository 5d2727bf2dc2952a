"""A simulated firm's choice of inputs for its N product lines, from their cost functions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Ints, group_sums


def _unit_cost(prices: Array, shares: Array, theta: Array) -> tuple[Array, Array]:
    """Of a CES bundle at log prices (N, k): its log, and each input's part of it."""
    if (theta == 1).all():
        return (shares * (prices - np.log(shares))).sum(axis=1), shares
    weights = shares ** theta[:, None] * np.exp((1 - theta[:, None]) * prices)
    return np.log(weights.sum(axis=1)) / (1 - theta), weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Lines:
    """A line's expected revenue is exp(appeal) times its index of inputs to the `power`."""

    owner: Ints
    appeal: Array
    power: Array
    shares: Array  # (N, k)
    substitution: Array
    nested: int = 0  # if not zero, the index is Cobb-Douglas in a bundle of the first so many

    def _cost(self, prices: Array) -> tuple[Array, Array]:
        if not (n := self.nested):
            return _unit_cost(prices, self.shares, self.substitution)
        bundle = self.shares[:, :n].sum(axis=1, keepdims=True)
        price, inner = _unit_cost(prices[:, :n], self.shares[:, :n] / bundle, self.substitution)
        outer = np.c_[bundle, self.shares[:, n:]]
        cost, _ = _unit_cost(np.c_[price, prices[:, n:]], outer, np.ones(1))
        return cost, np.c_[bundle * inner, outer[:, 1:]]

    def _demands(self, prices: Array) -> tuple[Array, Array]:
        cost, parts = self._cost(prices[self.owner])
        index = (self.appeal + np.log(self.power) - cost) / (1 - self.power)
        return np.exp((index + cost)[:, None] - prices[self.owner]) * parts, index

    def optimum(self, prices: Array, given: list[int], fixed: Array) -> tuple[Array, Array]:
        """Each line's inputs and log index, at the firms' log prices (F, k).

        At given prices each line maximizes its own profit in closed form. The firm's internal
        prices of the `given` inputs, which go into `prices`, make its lines use exactly `fixed`.
        """

        def excess(at: Array) -> Array:
            return np.log(group_sums(self._demands(at)[0][:, given], self.owner)) - fixed

        for _ in range(100):
            gap = excess(prices)
            if abs(gap).max() < 1e-12:
                break
            steps = 1e-6 * np.eye(prices.shape[1])[given]
            slopes = np.stack([excess(prices + step) - gap for step in steps], axis=-1)
            prices[:, given] -= np.linalg.solve(slopes / 1e-6, gap[..., None])[..., 0].clip(-1, 1)
        return self._demands(prices)
