"""What the demand side tells a group."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._core.arrays import Array, centered
from ..groups import LineGroup
from .fit import DemandFit


@dataclass(frozen=True)
class Market:
    revenue_shares: Array  # (N,)
    inverse_markup: Array  # (N,)
    log_shares: Array  # (F, free inputs) of spending in revenue
    shock: Array | None  # (F,) u, from its mean; None where only the share equations reveal it
    shock_in_output: bool

    @classmethod
    def of(cls, group: LineGroup, demand: DemandFit | None) -> Market:
        """With no `demand`, revenue is the output, and elasticities are those of revenue."""
        sample = group.sample
        rows = group.rows
        first = group.years.first
        if demand is None:
            log_shares = sample.spending[first] - group.years.log_total(sample.output)[:, None]
            return cls(
                group.revenue_shares(sample.output), np.ones(len(rows)), log_shares, None, True
            )
        return cls(
            group.revenue_shares(demand.log_revenue[rows]),
            demand.inverse_markups(demand.slopes)[rows],
            sample.spending[first] - demand.log_total[rows[first], None],
            None if demand.shock is None else centered(demand.shock[rows[first]]),
            False,
        )

    @cached_property
    def weights(self) -> Array:
        return self.revenue_shares * self.inverse_markup
