"""A firm's choice of inputs for each of its product lines, from the lines' cost functions.

Line j earns exp(appeal_j) F_j(X_j)^power_j in expectation, where F_j is an index of its inputs with
constant returns. The firm buys its flexible inputs at prices P, and divides the fixed ones:

    max  sum_j exp(appeal_j) F_j(X_j)^power_j - P' sum_j X_j,    with sum_j X_jm given if m is fixed

With a shadow price for each fixed input, every line solves its own problem in closed form. For the
log unit cost c_j of its index,

    log F_j = (appeal_j + log power_j - c_j) / (1 - power_j).

There are F firm-years, N lines and k inputs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, group_sums

_DIFFERENCE = 1e-6  # of log prices, for the Jacobian


@dataclass(frozen=True)
class SimulatedLines:
    owner: Ints  # (N,) each line's firm-year
    appeal: Array  # (N,)
    power: Array  # (N,)
    shares: Array  # (N, k) the CES weights of the index
    substitution: Array  # (N,)
    nested: int = 0  # if not zero, the index is Cobb-Douglas in a CES bundle of the first so many

    def optimum(self, prices: Array, fixed: list[int], totals: Array) -> tuple[Array, Array]:
        """Each line's inputs (N, k) and log index (N,), at the firms' log prices (F, k).

        Newton's method finds the shadow prices of the `fixed` inputs at which a firm's lines use
        exactly its log `totals` (F, len(fixed)). They overwrite those columns of `prices`.
        """

        def excess_demand(at: Array) -> Array:
            inputs, _ = self._input_demands(at)
            return np.log(group_sums(inputs[:, fixed], self.owner)) - totals

        nudges = _DIFFERENCE * np.eye(prices.shape[1])[fixed]
        for _ in range(100):
            excess = excess_demand(prices)
            if abs(excess).max() < 1e-12:
                break
            changes = [excess_demand(prices + nudge) - excess for nudge in nudges]
            jacobian = np.stack(changes, axis=-1) / _DIFFERENCE
            step = np.linalg.solve(jacobian, excess[..., None])[..., 0]
            prices[:, fixed] -= step.clip(-1, 1)
        return self._input_demands(prices)

    def _input_demands(self, prices: Array) -> tuple[Array, Array]:
        """Each line's inputs, X_m = (m's share of cost) F exp(c) / P_m, and its log index."""
        line_prices = prices[self.owner]
        unit_cost, cost_shares = self._unit_cost(line_prices)
        index = (self.appeal + np.log(self.power) - unit_cost) / (1 - self.power)
        inputs = np.exp((index + unit_cost)[:, None] - line_prices) * cost_shares
        return inputs, index

    def _unit_cost(self, prices: Array) -> tuple[Array, Array]:
        """The index's log unit cost (N,) and each input's share of it, at log prices (N, k)."""
        if not self.nested:
            return _ces_unit_cost(prices, self.shares, self.substitution)
        inside = slice(None, self.nested)
        outside = slice(self.nested, None)
        bundle_share = self.shares[:, inside].sum(axis=1, keepdims=True)
        bundle_price, within_bundle = _ces_unit_cost(
            prices[:, inside], self.shares[:, inside] / bundle_share, self.substitution
        )
        unit_cost = _cobb_douglas_unit_cost(
            np.c_[bundle_price, prices[:, outside]], np.c_[bundle_share, self.shares[:, outside]]
        )
        return unit_cost, np.c_[bundle_share * within_bundle, self.shares[:, outside]]


def _cobb_douglas_unit_cost(prices: Array, shares: Array) -> Array:
    """c = sum_m share_m (p_m - log share_m)."""
    return (shares * (prices - np.log(shares))).sum(axis=1)


def _ces_unit_cost(prices: Array, shares: Array, theta: Array) -> tuple[Array, Array]:
    """c = log(sum_m share_m^theta P_m^(1 - theta)) / (1 - theta), and each term's share."""
    if (theta == 1).all():
        return _cobb_douglas_unit_cost(prices, shares), shares
    terms = shares ** theta[:, None] * np.exp((1 - theta[:, None]) * prices)
    total = terms.sum(axis=1)
    return np.log(total) / (1 - theta), terms / total[:, None]
