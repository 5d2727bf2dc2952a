"""Each period's mean or quantile of markups or markdowns, with its interval."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._data.panel.panel import Panel
from .._diagnostics.arguments import is_number, require_alpha, require_choice
from .._diagnostics.doubt import Doubt, Doubts
from .._diagnostics.errors import FormulaError
from .._diagnostics.warn import warn
from .._inference.bootstrap import Resampling
from .extremes import EXTREME, Sway, explain_extremes, few_extremes, sway_doubts
from .fits import Fits
from .pooling import FEWEST_DRAWS, PooledRows, Pooling, with_intervals
from .quantiles import quantiles, require_trim, rows_by_code, untrimmed
from .withholding import CellRule


@dataclass(frozen=True)
class Aggregate:
    """A user's arguments. The measure that it pools has two columns: a value and its weight."""

    quantile: float | None  # None for the mean
    weights: str
    trim: float | None
    rule: CellRule
    alpha: float
    resampling: Resampling

    @classmethod
    def of(
        cls,
        statistic: str | float,
        weights: str | None,
        of_mean: str,
        trim: float | None,
        rule: CellRule,
        alpha: float,
        resampling: Resampling,
    ) -> Aggregate:
        """`of_mean` are the weights that a mean has by default."""
        if isinstance(statistic, str):
            require_choice("statistic", statistic, ["mean", "median"])
            quantile = 0.5 if statistic == "median" else None
        elif is_number(statistic) and 0 < statistic < 1:
            quantile = float(statistic)
        else:
            raise FormulaError(
                'statistic is "mean", "median" or one quantile, as 0.9 is for the 90th percentile, '
                f"not {statistic!r}."
            )
        if weights is None:
            weights = of_mean if quantile is None else "equal"
        require_choice("weights", weights, ["sales", "cost", "equal"])
        if rule.largest and weights == "equal":
            raise FormulaError('dominance= compares weights. Pass weights="sales" or "cost".')
        require_trim(trim)
        require_alpha(alpha)
        return cls(quantile, weights, trim, rule, alpha, resampling.checked(FEWEST_DRAWS))

    def table(
        self, fits: Fits, pooling: Pooling, name: str, given: Iterable[Doubt]
    ) -> pd.DataFrame:
        """`given` are the doubts about the input, which may account for extreme values."""
        periods = len(pooling.periods)
        kept = self._untrimmed(pooling.rows)
        rows = pooling.rows.only(kept)
        hidden = self._forbidden(fits, rows, periods)
        values = pooling.with_draws(partial(self._by_period, periods), self.resampling)
        if self.quantile is None and not explain_extremes(given):
            warn(*self._sway_doubts(fits, pooling, kept, hidden, name))
        table = with_intervals(values, name, pooling.periods, self.alpha)
        table["rows"] = np.bincount(rows.period, minlength=periods)
        seen = table.rows.to_numpy() > 0
        return self.rule.withhold(table[seen], hidden[seen])

    def _untrimmed(self, rows: PooledRows) -> Mask:
        return untrimmed(rows.values[:, 0], rows.count, rows.cell, self.trim)

    def _by_period(self, periods: int, rows: PooledRows) -> Array:
        if self.trim:
            rows = rows.only(self._untrimmed(rows))
        x = rows.values[:, 0]
        weight = _weights(rows)
        if self.quantile is None:
            total = np.bincount(rows.period, weight, periods)
            return np.bincount(rows.period, weight * x, periods) / total
        found = np.full(periods, np.nan)
        for period, own in enumerate(rows_by_code(rows.period)):
            if len(own := own[weight[own] > 0]):
                found[period] = quantiles(x[own], weight[own], np.array([self.quantile]))[0]
        return found

    def _forbidden(self, fits: Fits, rows: PooledRows, periods: int) -> Mask:
        if self.rule == CellRule():
            return np.zeros(periods, dtype=bool)
        table = fits.table()
        panel = Panel(table, fits.keys, unique=False)
        firm = np.empty(len(table.index), dtype=np.intp)
        firm[panel.order] = panel.firm
        return self.rule.forbids(rows.period, firm[rows.rows], _weights(rows), periods)

    def _sway_doubts(
        self, fits: Fits, pooling: Pooling, kept: Mask, hidden: Mask, name: str
    ) -> Doubts:
        rows = pooling.rows.only(kept)
        x = rows.values[:, 0]
        weight = _weights(rows)
        typical = pd.Series(x).groupby(rows.cell).transform("median").to_numpy()
        extreme = (x > EXTREME * typical) | (x < typical / EXTREME)
        pull = weight * abs(x - typical)
        sways = []
        for period, own in enumerate(rows_by_code(rows.period)):
            few = own[few_extremes(extreme[own] & (typical[own] > 0), pull[own])]
            if len(few) and not hidden[period]:
                rest = np.setdiff1d(own, few)
                with np.errstate(all="ignore"):
                    mean, without = (weight[i] @ x[i] / weight[i].sum() for i in (own, rest))
                    move = np.log(mean / without)
                label = f"the mean {name} in {pooling.periods[period]}"
                sways.append(Sway(label, few, mean, without, move))

        def survivors(trim: float) -> Mask:
            return replace(self, trim=trim)._untrimmed(pooling.rows)[kept]

        otherwise = 'pass statistic="median"'
        return sway_doubts(sways, fits.table(), rows.rows, self.trim, survivors, otherwise)


def _weights(rows: PooledRows) -> Array:
    return rows.values[:, 1] * rows.count
