"""The results of the dgkp family."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import pandas as pd

from .._families.dgkp.model import MultiProduct
from .results import Results


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DGKPResults(Results):
    """A dgkp fit. A firm-year has one productivity, which is repeated on its products' rows.

    `productivity(kind="product")` is instead each line's log output less what its inputs make,
    in that product's own units.
    """

    def allocations(self, data: Any = None) -> pd.DataFrame:
        """The fraction of each of the firm's inputs on each product line, one column an input.

        The method gives a line the same fraction of every input.
        """
        model = cast(MultiProduct, self._model)
        values, index = self._by_row(data, lambda rows: model.allocations(rows.sample))
        return pd.DataFrame(values, index=index, columns=list(self._inputs))

    def marginal_costs(self, data: Any = None) -> pd.Series:
        """Each line's price over its markup, in levels: money for one unit of the product."""
        model = cast(MultiProduct, self._model)
        values, index = self._by_row(data, lambda rows: model.marginal_costs(rows.sample))
        return pd.Series(values, index=index, name="marginal_cost")
