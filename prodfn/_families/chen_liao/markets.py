"""A group's market, as a function of the demand estimates that it depends on."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._core.arrays import Array, group_sums
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from .demand import DemandFit
from .groups import Group
from .moments import Market, Moves


def mix(log_revenue: Array, group: Group) -> tuple[Array, Array]:
    """Revenue shares (F, J) and the log of total revenue (F,)."""
    logs = np.where(group.made, log_revenue, -np.inf)
    top = logs.max(axis=1, keepdims=True)
    levels = np.exp(logs - top)
    total = levels.sum(axis=1, keepdims=True)
    return levels / total, (top + np.log(total))[:, 0]


def observed_market(sample: Sample, group: Group) -> Market:
    """Where product revenue is the output, elasticities are those of revenue."""
    shares, total = mix(group.gather(sample.output), group)
    log_shares = sample.third[group.first] - total[:, None]
    return Market(shares, np.ones(len(group.products)), log_shares, True)


class EstimatedMarket:
    """`point` holds the demand parameters of the group's rows, and last log U = log E exp(u)."""

    def __init__(self, sample: Sample, group: Group, fit: DemandFit) -> None:
        self._group, self._fit, self._cluster = group, fit, sample.cluster[group.first]
        self._inputs = len(sample.names.inputs)
        years, rows = FirmYears(sample), group.rows[group.made]
        self._years = years.of_row[group.first]
        self._chosen = np.bincount(self._years, minlength=len(years)) > 0
        self._used = np.unique(np.r_[fit.slope_of[rows], fit.shifter_of[rows]])
        self._slopes = fit.slope_of[group.rows.max(axis=0)]
        self._log_shares = sample.third[group.first] - fit.share_base[self._years, None]
        self.point = np.r_[fit.point[self._used], np.log(fit.ratio[self._years].mean())]

    def __call__(self, point: Array) -> Market:
        full = self._fit.point.copy()
        full[self._used] = point[:-1]
        shares, _ = mix(self._fit.log_revenue(full, self._group.rows), self._group)
        return Market(shares, full[self._slopes], self._log_shares - point[-1], False)

    def moves(self, part: slice) -> Moves:
        """One for each of these coordinates of `point`."""
        fit, rows, market = self._fit, self._group.rows.T, self(self.point)
        units = np.eye(len(self.point))[part]
        full = np.zeros((len(units), len(fit.point)))
        full[:, self._used] = units[:, :-1]
        logs = full[:, fit.shifter_of[rows]] + full[:, fit.slope_of[rows]] * fit.output[rows]
        logs -= (logs * market.revenue_shares.T).sum(axis=1, keepdims=True)
        logs += (full[:, self._slopes] / market.inverse_markup)[:, :, None]
        return Moves(
            np.zeros((len(units), self._inputs + 2, len(rows))), logs, np.zeros(0), -units[:, -1]
        )

    @cached_property
    def influence(self) -> Array:
        """(G, len(point))."""
        demand, ratio = self._fit.influence, self._fit.ratio[self._years]
        own = group_sums(
            (ratio / ratio.sum() - 1 / len(ratio))[:, None], self._cluster, len(demand)
        )
        return np.column_stack(
            [demand[:, self._used], own[:, 0] + demand @ self._fit.ratio_slopes(self._chosen)]
        )
