"""The results of the families that recover materials from spending."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
import pandas as pd

from ..._analyses.fits import Generated
from ..._contract.estimate import Model
from ..._core.arrays import Array
from ..._core.sample import Sample
from ..._data.table.table import Data
from ..._results.analyses import Analyses
from ..._results.results import Results


class Materials(Model, Protocol):
    def input_prices(self, sample: Sample) -> Array: ...

    def input_quantities(self, sample: Sample) -> Array: ...


def _input_price(model: Materials, sample: Sample) -> Array:
    return model.input_prices(sample)


def _input_quantity(model: Materials, sample: Sample) -> Array:
    return model.input_quantities(sample)


class MaterialsAnalyses(Analyses):
    """What glz and ccl both add, to one fit and to the fits of by=."""

    _generated: ClassVar[Mapping[str, Generated]] = {"input_price": _input_price}

    def input_prices(self, data: Data = None) -> pd.Series:
        """The log price of materials, for the amount that is their geometric mean in the fit.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.

        Returns
        -------
        pandas.Series
            In logs of the money that spending is in. With the table's index and order, and NaN
            where undefined.
        """
        return self._as_list().series("input_price", data, _input_price)

    def input_quantities(self, data: Data = None) -> pd.Series:
        """The log quantity of materials, relative to its geometric mean in the fit.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.

        Returns
        -------
        pandas.Series
            In logs. With the table's index and order, and NaN where undefined.
        """
        return self._as_list().series("input_quantity", data, _input_quantity)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MaterialsResults(Results, MaterialsAnalyses):
    """A fit with an elasticity of substitution."""

    _model: Materials

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that cover with probability 1 - alpha, in columns `lower` and `upper`.

        That of `substitution` is built on 1 - 1 / substitution, whose estimate is closer to normal.
        It is positive, and may have no upper end.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its `lower` and `upper` ends.
        """
        found = super().conf_int(alpha)
        for name in self._built_on_reciprocals:
            value = self.params[name]
            ends = found.loc[name].to_numpy()
            # With s the estimate, an end e maps to g = 1 - 1 / s + (e - s) / s^2, and 1 / (1 - g).
            with np.errstate(divide="ignore"):
                found.loc[name] = value / np.maximum(2 - ends / value, 0)
        return found

    @property
    def _built_on_reciprocals(self) -> tuple[str, ...]:
        return ("substitution",) if "substitution" in self._names else ()
