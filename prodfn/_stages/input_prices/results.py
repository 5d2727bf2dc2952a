"""The results of the families that recover materials from spending."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from ..._contract.estimate import Model
from ..._core.arrays import Array
from ..._core.sample import Sample
from ..._data.table.table import Data
from ..._results.results import Results


class Materials(Model, Protocol):
    def input_prices(self, sample: Sample) -> Array: ...

    def input_quantities(self, sample: Sample) -> Array: ...


def _input_price(model: Materials, sample: Sample) -> Array:
    return model.input_prices(sample)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MaterialsResults(Results):
    """What glz and ccl both add."""

    _model: Materials
    _row_outputs: ClassVar[tuple[str, ...]] = ("input_prices", "input_quantities")
    _generated: ClassVar[Mapping[str, Callable[[Any, Sample], Array]]] = {
        "input_price": _input_price
    }

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that cover with probability 1 - alpha, in columns `lower` and `upper`.

        That of `substitution` is built on 1 - 1 / substitution, whose estimate is closer to normal.
        It is positive, and may have no upper end.
        """
        found = super().conf_int(alpha)
        if "substitution" in found.index:
            value = self.params["substitution"]
            ends = found.loc["substitution"].to_numpy()
            with np.errstate(divide="ignore"):
                found.loc["substitution"] = value / np.maximum(2 - ends / value, 0)
        return found

    def input_prices(self, data: Data = None) -> pd.Series:
        """The log price of materials, for the amount that is their geometric mean in the fit."""
        return self._series_of("input_price", data, self._model.input_prices)

    def input_quantities(self, data: Data = None) -> pd.Series:
        """The log quantity of materials, relative to its geometric mean in the fit."""
        return self._series_of("input_quantity", data, self._model.input_quantities)
