"""The results of the families that recover materials from spending."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from ..._design.table import Data
from ..._results.results import Results
from .side import WithMaterials


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MaterialsResults(Results):
    """What glz and ccl both add."""

    _model: WithMaterials
    _row_outputs: ClassVar[tuple[str, ...]] = ("input_prices", "input_quantities")

    def input_prices(self, data: Data = None) -> pd.Series:
        """The log price of materials, for the amount that is their geometric mean in the fit."""
        return self._series_of("input_price", data, self._model.input_prices)

    def input_quantities(self, data: Data = None) -> pd.Series:
        """The log quantity of materials, relative to its geometric mean in the fit."""
        return self._series_of("input_quantity", data, self._model.input_quantities)
