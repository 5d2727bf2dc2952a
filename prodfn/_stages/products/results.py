"""The results of the families that split a firm's inputs among its products."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..._data.table.table import Data
from ..._diagnostics.errors import DataError
from ..._output.by_product import ByProduct
from ..._results.analyses import Analyses
from ..._results.results import Results


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProductResults(Results):
    """A fit whose products may have their own parameters."""

    def by_product(self, *, std_err: bool = False) -> pd.DataFrame:
        """The estimates, or their standard errors, with a row for each product and product set.

        The set is "" where it makes no difference. `rows` counts those behind each estimate.

        Parameters
        ----------
        std_err
            Whether to give the standard errors in place of the estimates.

        Returns
        -------
        pandas.DataFrame
            A column for each parameter, and `rows`.
        """
        return self._product_table.frame(self._with_motion()[bool(std_err)])

    @property
    def _product_table(self) -> ByProduct:
        if self._by_product is None:
            raise DataError("This result has no table by product. Its estimates are in .params.")
        return self._by_product


class AllocationAnalyses(Analyses):
    """What chen_liao and dgkp both add, to one fit and to the fits of by=."""

    def allocations(self, data: Data = None) -> pd.DataFrame:
        """The fraction of each input on each row's product line, one column an input.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.

        Returns
        -------
        pandas.DataFrame
            Fractions of the firm's totals, between zero and one. With the table's index and order,
            and NaN where undefined.
        """
        return self._as_list().frame(data, lambda model, sample: model.allocations(sample))
