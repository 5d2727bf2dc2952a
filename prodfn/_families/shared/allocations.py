"""The results of the families that split a firm's inputs among its products."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._results.results import Results


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AllocationResults(Results):
    """What chen_liao and dgkp both add."""

    def allocations(self, data: Any = None) -> pd.DataFrame:
        """The fraction of each input on each row's product line, one column an input."""
        model: Any = self._model
        values, index = self._by_row(data, lambda rows: model.allocations(rows.sample))
        return pd.DataFrame(values, index=index, columns=list(self._inputs))
