"""A first guess of the technologies, for the search and for the instruments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, columns, dense, group_means, placed, take
from ...._core.linear import solve_least_squares
from ...._core.search import lattice
from ..demand.market import Market
from ..groups import LineGroup
from ..production.layout import ParameterLayout


@dataclass(frozen=True)
class FirstGuess:
    """Cobb-Douglas, with inputs split by revenue shares."""

    free: Array  # (J, free inputs) from the spending shares
    others: Array  # (J, state inputs + controls) by least squares on what those leave of output
    productivity: Array  # (N,) the residual, from each product's mean

    @classmethod
    def of(cls, group: LineGroup, market: Market) -> FirstGuess:
        sample = group.sample
        kind = group.firms.kind
        free = _free_elasticities(group, market)
        log_s = np.log(market.revenue_shares)[:, None]
        net_output = sample.output - (take(free, kind) * (sample.free + log_s)).sum(axis=1)
        variables = columns(net_output, sample.state + log_s, sample.controls)
        within = columns(*(column - group_means(column, group.product) for column in variables.T))
        y = within[:, 0]
        x = within[:, 1:]
        others = np.array([solve_least_squares(x[rows], y[rows]) for rows in group.rows_by_kind])
        return cls(free, others, y - (take(others, kind) * x).sum(axis=1))

    def starts(self, layout: ParameterLayout, count: int) -> list[Array]:
        """The guess, then others with the state elasticities and substitution over their range."""
        states = layout.inputs - self.free.shape[1]
        guessed, controls = np.hsplit(self.others, [states])

        def point(state_elasticities: Array, theta: Array) -> Array:
            elasticities = np.hstack([self.free, state_elasticities])
            return layout.point(elasticities, theta, controls.mean(axis=0)).clip(*layout.box.T)

        points = [point(guessed.clip(0.03, 0.8), np.full(layout.kinds, 0.9))]
        grid = lattice(count - 1, layout.kinds * (states + 1))
        for unit in grid.reshape(-1, layout.kinds, states + 1):  # each entry is in (0, 1)
            theta = 0.9 * 10 ** (unit[:, 0] - 0.5)
            points.append(point(0.01 + 0.7 * unit[:, 1:] ** 2, theta))
        return points


def _free_elasticities(group: LineGroup, market: Market) -> Array:
    """(J, free inputs): least squares on spending_x / R = sum_j s_j a_j gamma_jx."""
    firms = group.firms
    shape = (len(firms.sizes), len(group.rows_by_kind))
    x = placed(market.weights, firms.owner, firms.kind, shape)
    gamma = solve_least_squares(dense(x.T @ x), x.T @ np.exp(market.log_shares))
    return gamma.clip(0.005, 1.2)
