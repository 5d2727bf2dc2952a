"""The results of the families that split a firm's inputs among its products."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from ..._design.table import Data
from ..._results.estimate import WithAllocations
from ..._results.results import Results


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AllocationResults(Results):
    """What chen_liao and dgkp both add."""

    _row_outputs: ClassVar[tuple[str, ...]] = ("allocations",)

    def allocations(self, data: Data = None) -> pd.DataFrame:
        """The fraction of each input on each row's product line, one column an input."""
        assert isinstance(self._model, WithAllocations)
        return self._frame_of(self._inputs, data, self._model.allocations)
