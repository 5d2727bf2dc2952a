"""Firms whose products compete with each other.

Alone, product j would earn R*_j = (Y_j exp(tfpr_j))^a_j. With S = sum_j R*_j, it earns
R*_j S^-nesting, and the firm earns S^(1 - nesting). So each product's marginal revenue is
(1 - nesting) S^-nesting times its own, and at the optimum the firm acts as one without such
competition whose demand is lower by that factor.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._core.arrays import Array
from ...._diagnostics.errors import FormulaError
from ..._firms.input_prices import FirmStates, InputAggregator, OptimalInputs, optimum

_DIFFERENCE = 1e-5  # in log S, for the derivative


def competing_optimum(
    aggregator: InputAggregator, firms: FirmStates, levels: Array, nesting: float
) -> tuple[OptimalInputs, Array]:
    """The firms' choices and log S (F,), by Newton's method on the S that they lead to."""
    a = firms.inverse_markup

    def choices(log_s: Array, start: OptimalInputs | None) -> tuple[OptimalInputs, Array]:
        factor = np.log1p(-nesting) - nesting * log_s
        lowered = replace(firms, tfpr=firms.tfpr + factor[firms.owner] / a)
        chosen = optimum(aggregator, lowered, levels, start)
        alone = np.exp(a * (chosen.capacity + firms.tfpr))
        return chosen, np.log(np.bincount(firms.owner, alone)) - log_s

    log_s = np.zeros(len(firms.capital))
    chosen = None
    for _ in range(50):
        chosen, gap = choices(log_s, chosen)
        if abs(gap).max() < 1e-9:
            return chosen, log_s
        d_gap = (choices(log_s + _DIFFERENCE, chosen)[1] - gap) / _DIFFERENCE
        log_s = log_s - gap / d_gap
    raise FormulaError("Some firms have no optimum in this economy. Use a lower nesting.")
