"""The results of the dgkp family."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core.arrays import Ints
from ..._core.firm_years import FirmYears
from ..._data.table.table import Data
from ..._diagnostics.arguments import require_choice
from ..._records import record
from ..._results.groups import GroupResults
from ..._results.results import Results
from ..._stages.products.results import AllocationAnalyses, ProductResults
from ..._storage.disclosure.levels import Memory
from ..._storage.disclosure.rule import DisclosureRule
from .model import LineTechnology, MultiProduct
from .prices import single_product_rows


class DGKPAnalyses(AllocationAnalyses):
    """What dgkp adds, to one fit and to the fits of by=."""

    def marginal_costs(self, data: Data = None, *, log: bool = False) -> pd.Series:
        """Each line's price over its markup: money for one unit of the product, or its `log`.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.
        log
            Whether to give logs.

        Returns
        -------
        pandas.Series
            With the table's index and order, and NaN where undefined.
        """
        require_choice("log", log, [False, True])
        costs = self._as_list().series("marginal_cost", data, MultiProduct.marginal_costs)
        return np.log(costs.where(costs > 0)) if log else costs


@record("results dgkp")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DGKPResults(ProductResults, DGKPAnalyses):
    """A dgkp fit. A firm-year has one productivity, which is repeated on its products' rows.

    `productivity(kind="product")` is instead each line's log output less what its inputs make,
    in that product's own units. `allocations()` gives a line the same fraction of every input.
    """

    _model: MultiProduct

    def _without_thin_figures(self, rule: DisclosureRule, memory: Memory) -> Results:
        model = self._model
        sample = rule.sample
        alone = single_product_rows(FirmYears(sample))
        thin = set[int]()
        # A product whose technology failed has estimates, and no part in the model.
        for row in self._by_product.rows if self._by_product else ():
            code = sample.names.products.index(row.product)
            if rule.forbids(np.flatnonzero(alone & (sample.product == code))):
                rule.withhold_equation(row.product)
                thin.add(code)
        if not self._by_product and rule.forbids(np.flatnonzero(alone)):
            rule.names.update(self._names)
        markets = next((part.signals.markets for part in model.parts), None)
        if markets is not None:
            markets = replace(markets, log_sizes=rule.by_market(markets.log_sizes))

        def trimmed(part: LineTechnology, rows: Ints) -> LineTechnology:
            prices = rule.by_product(part.signals.mean_prices, rows=rows)
            return replace(
                part,
                signals=replace(part.signals, mean_prices=prices, markets=markets),
                constants=rule.by_product(part.constants, part.products, rows),
            )

        pairs = zip(model.parts, model.effect_rows(sample), strict=True)
        parts = tuple(trimmed(part, rows) for part, rows in pairs if part.products[0] not in thin)
        model = replace(model, parts=parts, level=model.center if thin else None)
        return Results._without_thin_figures(replace(self, _model=model), rule, memory)


class DGKPGroupResults(GroupResults, DGKPAnalyses, of=DGKPResults):
    """The fits of dgkp with `by=` or `window=`."""
