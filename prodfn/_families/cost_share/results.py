"""What a cost_share fit returns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._data.panel.calendar import time_label
from ..._data.table.table import Data
from ..._records import record
from ..._results.analyses import Analyses
from ..._results.groups import GroupResults
from ..._results.results import Results
from ..._storage.disclosure.levels import Memory
from ..._storage.disclosure.rule import DisclosureRule
from .model import IndexModel, split


class CostShareAnalyses(Analyses):
    """What cost_share adds, to one fit and to the fits of by=."""

    def shares(self, data: Data = None) -> pd.DataFrame:
        """Each row's own shares, which sum to the returns to scale.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.

        Returns
        -------
        pandas.DataFrame
            A column for each input. With the table's index and order, and NaN where undefined.
        """
        return self._as_list().frame(data, IndexModel.shares)


@record("results cost_share")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CostShareResults(Results, CostShareAnalyses):
    """A cost_share fit. `params` are the mean shares, and `elasticities()` each period's."""

    _model: IndexModel

    @property
    def by_period(self) -> pd.DataFrame:
        """Each period's elasticities, and the log `productivity` of its average firm."""
        model = self._model
        keys = self._specification.keys
        index = pd.Index(
            [time_label(time, keys.unit) for time in model.times.tolist()], name=keys.time
        )
        found = pd.DataFrame(split(model.means).shares, index, list(self._inputs), copy=True)
        return found.assign(productivity=model.levels)

    def _without_thin_figures(self, rule: DisclosureRule, memory: Memory) -> Results:
        res = super()._without_thin_figures(rule, memory)
        sample = rule.sample
        model = res._model
        assert isinstance(model, IndexModel)
        thin = rule.thin(sample.time, len(sample.names.times))[np.unique(sample.time)]
        rule.note("the means of {}", thin.sum(), "period")
        means = np.where(thin[:, None], np.nan, model.means)
        levels = np.where(thin, np.nan, model.levels)
        return replace(res, _model=replace(model, means=means, levels=levels))


class CostShareGroupResults(GroupResults, CostShareAnalyses, of=CostShareResults):
    """The fits of cost_share with `by=` or `window=`."""
