"""Which cells of a table would disclose a firm: those with few firms, or a few large ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array, Ints, Mask
from .._diagnostics.arguments import is_number, require_whole
from .._diagnostics.doubt import Doubt
from .._diagnostics.errors import FormulaError
from .._diagnostics.warn import warn
from .._diagnostics.wording import counted

Dominance = float | tuple[int, float] | None


@dataclass(frozen=True)
class CellRule:
    """A cell needs `least` firms, and its `largest` may hold at most `share` of its size."""

    least: int = 0
    largest: int = 0
    share: float = 1.0

    @classmethod
    def of(cls, min_firms: int | None, dominance: Dominance) -> CellRule:
        if min_firms is not None:
            require_whole("min_firms", min_firms, 1)
        if dominance is None:
            return cls(min_firms or 0)
        pair = dominance if isinstance(dominance, tuple | list) else (1, dominance)
        if len(pair) != 2 or not (is_number(pair[1]) and 0 < pair[1] < 1):
            raise FormulaError(
                "dominance takes a number of firms and the share that they may hold, as (2, 0.85) "
                f"does for the largest two and 85%, not {dominance!r}."
            )
        require_whole("dominance's number of firms", pair[0], 1)
        return cls(min_firms or 0, *pair)

    def forbids(self, cell: Ints, firm: Ints, size: Array, cells: int) -> Mask:
        """(cells,), from rows. A firm's rows count together, and an empty cell hides nothing."""
        if not (self.least or self.largest):
            return np.zeros(cells, dtype=bool)
        firms, pairs = pd.factorize(firm.astype(np.int64) * cells + cell)
        cell = pairs % cells
        size = np.bincount(firms, size)
        # A firm without size adds nothing to a weighted figure, and so hides no other.
        count = np.bincount(cell, size > 0, cells)
        forbidden = (np.bincount(cell, minlength=cells) > 0) & (count < self.least)
        if self.largest:
            rank = pd.Series(size).groupby(cell).rank(method="first", ascending=False).to_numpy()
            of_largest = np.bincount(cell, size * (rank <= self.largest), cells)
            forbidden |= of_largest > self.share * np.bincount(cell, size, cells)
        return forbidden

    def withhold(self, table: pd.DataFrame, hidden: Mask | pd.DataFrame) -> pd.DataFrame:
        """The table with NaN on the `hidden` rows or figures, and a warning that counts them."""
        if not isinstance(hidden, pd.DataFrame):
            hidden = pd.DataFrame(dict.fromkeys(table, hidden), table.index)
        if not (rows := int(hidden.any(axis=1).sum())):
            return table
        reasons = []
        if self.least:
            reasons.append(f"fewer than {counted(self.least, 'firm')} stand behind them")
        if self.largest:
            reasons.append(f"over {self.share:.0%} falls to {counted(self.largest, 'firm')}")
        wording = "Figures on {rows} are withheld as NaN, since {reasons}. Pool the small cells."
        warn(Doubt("withheld", wording, rows=counted(rows, "row"), reasons=" or ".join(reasons)))
        return table.mask(hidden)
