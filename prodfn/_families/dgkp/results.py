"""The results of the dgkp family."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import pandas as pd

from ..shared.allocations import AllocationResults
from .model import MultiProduct


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DGKPResults(AllocationResults):
    """A dgkp fit. A firm-year has one productivity, which is repeated on its products' rows.

    `productivity(kind="product")` is instead each line's log output less what its inputs make,
    in that product's own units. `allocations()` gives a line the same fraction of every input.
    """

    def marginal_costs(self, data: Any = None) -> pd.Series:
        """Each line's price over its markup, in levels: money for one unit of the product."""
        model = cast(MultiProduct, self._model)
        values, index = self._by_row(data, lambda rows: model.marginal_costs(rows.sample))
        return pd.Series(values, index=index, name="marginal_cost")
