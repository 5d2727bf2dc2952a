"""A first guess of the technologies, for the search and for the instruments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, columns, dense, group_means, placed, take
from ...._core.linear import solve_least_squares
from ...._core.search import lattice
from ..demand.market import Market
from ..groups import LineGroup
from .layout import ParameterLayout


@dataclass(frozen=True)
class FirstGuess:
    """Cobb-Douglas, with inputs split by revenue shares."""

    free: Array  # (J, free inputs) from the spending shares
    others: Array  # (J, state inputs + controls) by least squares on what those leave of output
    productivity: Array  # (N,) the residual, from each product's mean

    @classmethod
    def of(cls, group: LineGroup, market: Market) -> FirstGuess:
        sample = group.sample
        firms = group.firms
        count = len(group.rows_by_kind)
        mix = placed(market.weights, firms.owner, firms.kind, (len(firms.sizes), count))
        free = solve_least_squares(dense(mix.T @ mix), mix.T @ np.exp(market.log_shares))
        free = free.clip(0.005, 1.2)
        part = np.log(market.revenue_shares)[:, None]
        net = sample.output - (take(free, firms.kind) * (sample.free + part)).sum(axis=1)
        both = columns(net, sample.state + part, sample.controls)
        both = columns(*(x - group_means(x, group.product) for x in both.T))
        others = np.array(
            [solve_least_squares(both[rows, 1:], both[rows, 0]) for rows in group.rows_by_kind]
        )
        return cls(free, others, both[:, 0] - (take(others, firms.kind) * both[:, 1:]).sum(axis=1))

    def starts(self, layout: ParameterLayout, count: int) -> list[Array]:
        """The guess, then others with the state elasticities and substitution over their range."""
        states = layout.inputs - self.free.shape[1]
        state, controls = np.hsplit(self.others, [states])
        grid = lattice(count - 1, layout.kinds * (states + 1)).reshape(-1, layout.kinds, states + 1)
        tried = [(state.clip(0.03, 0.8), np.full(layout.kinds, 0.9))]
        tried += [(0.01 + 0.7 * cell[:, 1:] ** 2, 0.9 * 10 ** (cell[:, 0] - 0.5)) for cell in grid]
        return [
            layout.point(np.hstack([self.free, own]), theta, controls.mean(axis=0)).clip(
                *layout.box.T
            )
            for own, theta in tried
        ]
