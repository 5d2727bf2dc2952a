"""What step 1 hands to one group of step 2."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._core.arrays import Array, centered
from ..groups import LineGroup
from .fit import DemandFit


@dataclass(frozen=True)
class Market:
    revenue_shares: Array  # (N,) s_j
    inverse_markup: Array  # (N,) a_j
    log_shares: Array  # (F, free inputs) log(spending_x / R)
    shock: Array | None  # (F,) u, from its mean; None where only the share equations reveal it
    shock_in_output: bool  # as it is where revenue is the output

    @classmethod
    def of(cls, group: LineGroup, demand: DemandFit | None) -> Market:
        """With no `demand`, revenue is the output, and elasticities are those of revenue."""
        sample = group.sample
        rows = group.rows
        first = group.years.first
        if demand is None:
            return cls(
                revenue_shares=group.revenue_shares(sample.output),
                inverse_markup=np.ones(len(rows)),
                log_shares=sample.spending[first] - group.years.log_total(sample.output)[:, None],
                shock=None,
                shock_in_output=True,
            )
        return cls(
            revenue_shares=group.revenue_shares(demand.log_revenue[rows]),
            inverse_markup=demand.inverse_markups(demand.slopes)[rows],
            log_shares=sample.spending[first] - demand.log_total[rows[first], None],
            shock=None if demand.shock is None else centered(demand.shock[rows[first]]),
            shock_in_output=False,
        )

    @cached_property
    def weights(self) -> Array:
        """(N,): s_j a_j, which weighs a line in (8), (11) and (12)."""
        return self.revenue_shares * self.inverse_markup
