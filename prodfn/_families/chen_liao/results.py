"""What a Chen-Liao fit adds: allocations, sets and economies of scope."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._core.arrays import Array
from ..._core.records import UNSAVED, record
from ..._design.design import Rows
from ..._design.table import Data
from ..._errors import counted, require_alpha, require_positive, require_whole, warn
from ..._inference.parallel import steady_arithmetic
from ..._results.sets import ParameterSet
from ..shared.allocations import AllocationResults
from .model import ProductLines
from .scope import mergers
from .sets import Sets
from .solution import ChenLiaoSolution


@record("results chen_liao")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChenLiaoResults(AllocationResults):
    """The results of the chen_liao family."""

    _model: ProductLines
    _working: ChenLiaoSolution | None = field(default=None, metadata=UNSAVED)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that cover with probability 1 - alpha, one-sided for an estimate at a bound."""
        interval, reach = super().conf_int(alpha), -ndtri(alpha) * self.bse
        for name, (low, high) in self._diagnostics["ranges"].items():
            side, value = self._diagnostics["at_bound"].get(name), self.params[name]
            if name.startswith("demand_elasticity") and side == "upper":
                # The inverse markup is what is normal, and its bound stands for price taking.
                interval.loc[name] = 1 / (1 / value + reach[name] / value**2), np.inf
            elif side:
                ends = (
                    (low, value + reach[name]) if side == "lower" else (value - reach[name], high)
                )
                interval.loc[name] = np.clip(ends, low, high)
        return interval

    def identified_set(
        self, *, c: float | None = None, progress: bool | None = None
    ) -> ParameterSet:
        """The parameters whose criterion is within c log(clusters) of its minimum.

        By default `c` is a quarter of the number of parameters, and at least one.
        """
        require_positive("c", c)
        key = "identified" if c is None else f"identified c={c:g}"
        return self._set(key, lambda: self._search(progress).identified(c))

    def confidence_set(
        self,
        alpha: float = 0.05,
        *,
        c: float | None = None,
        reps: int = 999,
        seed: int = 0,
        progress: bool | None = None,
    ) -> ParameterSet:
        """A set that covers the identified set with probability at least 1 - alpha.

        Its level is a multiplier bootstrap's quantile, from `reps` draws, plus c log(clusters). By
        default that `c` is the paper's, one over the log of the number of parameters.
        """
        require_alpha(alpha)
        require_positive("c", c)
        require_whole("reps", reps, 20, 10**5)
        require_whole("seed", seed, 0)
        key = f"confidence alpha={alpha:g} c={c} reps={reps} seed={seed}"
        return self._set(key, lambda: self._search(progress).confidence(alpha, c, reps, seed))

    def _search(self, progress: bool | None) -> Sets:
        self._require_data()
        assert self._working is not None
        return Sets(self._working, progress)

    def economies_of_scope(self) -> pd.DataFrame:
        """What representative single-product firms would earn by merging, with the same inputs.

        The rows are each product set's scenarios: "separate"; merged with the multi-product
        firms' "productivity" or their "technology"; and "overall", with both. The columns are the
        `gain` over separate firms as a fraction, total `revenue`, and each product's.
        """
        with steady_arithmetic():
            found = list(mergers(self._model, self._sample))
        index = pd.MultiIndex.from_tuples([row[:2] for row in found], names=["set", "scenario"])
        table = pd.DataFrame([row[2] for row in found], index=index)
        total = table.sum(axis=1)
        gain = total / total.groupby("set").transform("first") - 1
        by_product = table.rename(columns="revenue[{}]".format)
        return pd.concat([gain.rename("gain"), total.rename("revenue"), by_product], axis=1)

    def _by_row(self, data: Data, compute: Callable[[Rows], Array]) -> tuple[Array, pd.Index]:
        def checked(rows: Rows) -> Array:
            if unknown := int(np.isnan(self._model.productivity(rows.sample, "net")).sum()):
                warn(f"{counted(unknown, 'row')} of product sets or years not fitted get NaN.")
            return compute(rows)

        return super()._by_row(data, compute if data is None else checked)
