"""The results of the families that recover materials from spending."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._results.results import Results


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MaterialsResults(Results):
    """What glz and ccl both add."""

    def _recovered(self, method: str, name: str, data: Any, *arguments: str) -> pd.Series:
        compute = getattr(self._model, method)
        values, index = self._by_row(data, lambda rows: compute(rows.sample, *arguments))
        return pd.Series(values, index=index, name=name)

    def input_prices(self, data: Any = None) -> pd.Series:
        """The log price of materials, for the amount that is their geometric mean in the fit."""
        return self._recovered("input_prices", "input_price", data)

    def input_quantities(self, data: Any = None) -> pd.Series:
        """The log quantity of materials, relative to its geometric mean in the fit."""
        return self._recovered("input_quantities", "input_quantity", data)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GLZResults(MaterialsResults):
    """A glz fit: `Results`, with the price and quantity of materials on every row."""
