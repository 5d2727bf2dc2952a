"""The results of the dgkp family."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._core.records import record
from ..._design.table import Data
from ..._errors import require_choice
from ..shared.allocations import AllocationResults
from .model import MultiProduct


@record("results dgkp")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DGKPResults(AllocationResults):
    """A dgkp fit. A firm-year has one productivity, which is repeated on its products' rows.

    `productivity(kind="product")` is instead each line's log output less what its inputs make,
    in that product's own units. `allocations()` gives a line the same fraction of every input.
    """

    _model: MultiProduct
    _row_outputs: ClassVar[tuple[str, ...]] = ("allocations", "marginal_costs")

    def marginal_costs(self, data: Data = None, *, log: bool = False) -> pd.Series:
        """Each line's price over its markup: money for one unit of the product, or its `log`."""
        require_choice("log", log, [False, True])
        costs = self._series_of("marginal_cost", data, self._model.marginal_costs)
        return np.log(costs.where(costs > 0)) if log else costs
