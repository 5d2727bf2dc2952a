"""What a Chen-Liao fit adds: allocations, sets, tables and economies of scope."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._core.arrays import Array
from ..._data.design.design import Rows
from ..._data.table.table import Data
from ..._diagnostics.arguments import (
    RandomSeed,
    require_alpha,
    require_choice,
    require_positive,
    whole_seed,
)
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.warn import warn
from ..._diagnostics.wording import counted
from ..._inference.bootstrap import require_reps
from ..._inference.parallel import steady_arithmetic
from ..._records import UNSAVED, record
from ..._results.groups import GroupResults
from ..._results.results import Results
from ..._results.sets import ParameterSet
from ..._stages.products.results import AllocationAnalyses, ProductResults
from ..._storage.disclosure.levels import Memory
from ..._storage.disclosure.rule import DisclosureRule
from .analyses.comparison import counterparts, differences, side_by_side
from .analyses.product_sets import firm_year_counts
from .analyses.scope import mergers
from .analyses.sets import SetEstimator, profiles
from .diagnostics.proposition_5 import PROPOSITION_5
from .fitted.model import ProductLines
from .fitted.withholding import released
from .gmm.estimates import Estimates
from .options import ChenLiao

_WITH_INTERVAL = ["estimate", "lower", "upper"]


@record("results chen_liao")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChenLiaoResults(ProductResults, AllocationAnalyses):
    """The results of the chen_liao family."""

    family: ChenLiao
    _model: ProductLines
    _working: Estimates | None = field(default=None, metadata=UNSAVED)

    @property
    def _estimates(self) -> Estimates:
        self._require_data()
        assert self._working is not None
        return self._working

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that cover with probability 1 - alpha, one-sided for an estimate at a bound.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its `lower` and `upper` ends.
        """
        interval = super().conf_int(alpha)
        margins = -ndtri(alpha) * self.bse
        values = self.params
        for name, side in self._diagnostics["at_bound"].items():
            low, high = self._diagnostics["ranges"][name]
            value = values[name]
            margin = margins[name]
            if side == "lower":
                interval.loc[name] = np.clip((low, value + margin), low, high)
            elif name.startswith("demand_elasticity"):
                # The inverse markup is what is normal, and its bound stands for price taking.
                interval.loc[name] = (1 / (1 / value + margin / value**2), np.inf)
            else:
                interval.loc[name] = np.clip((value - margin, high), low, high)
        return interval

    def identified_set(
        self, *, c: float | None = None, progress: bool | None = None, motion: bool = False
    ) -> ParameterSet:
        """The parameters whose criterion is within c log(clusters) of its minimum.

        That holds for each product set's technologies and each demand elasticity by itself. By
        default `c` is a quarter of their number and at least one, and the level rises by twice the
        log of the number of such parts. With `motion`, the bounds also hold the persistence of
        productivity, as in Algorithm 1.

        Parameters
        ----------
        c
            The constant in the criterion's cutoff.
        progress
            Whether to show a bar. By default, only for long work in a terminal or notebook.
        motion
            Whether the bounds also hold the persistence of productivity.

        Returns
        -------
        ParameterSet
            With `bounds()`, `points`, `contains()` and `plot()`.
        """
        require_positive("c", c)
        require_choice("motion", motion, [False, True])
        key = "identified"
        if c:
            key += f" c={c:g}"
        if motion:
            key += " motion"
        return self._set(key, lambda: SetEstimator(self._estimates, progress, motion).identified(c))

    def confidence_set(
        self,
        alpha: float = 0.05,
        *,
        c: float | None = None,
        reps: int = 999,
        seed: RandomSeed = 0,
        progress: bool | None = None,
        motion: bool = False,
    ) -> ParameterSet:
        """A set that covers the identified set, all at once, with probability at least 1 - alpha.

        Each product set's technologies and each demand elasticity have their own level: a
        multiplier bootstrap's quantile, from `reps` draws, plus c log(clusters). By default that
        `c` is the paper's, one over the log of the number of parameters. With `motion`, the bounds
        also hold the persistence of productivity. For one parameter, `profile_bounds` is narrower.

        Parameters
        ----------
        alpha
            One minus the set's level.
        c
            The constant in the criterion's cutoff.
        reps
            The number of bootstrap draws.
        seed
            The draws' seed: a whole number or a numpy Generator.
        progress
            Whether to show a bar. By default, only for long work in a terminal or notebook.
        motion
            Whether the bounds also hold the persistence of productivity.

        Returns
        -------
        ParameterSet
            With `bounds()`, `points`, `contains()` and `plot()`.
        """
        require_alpha(alpha)
        require_positive("c", c)
        require_reps(reps, 20)
        seed = whole_seed(seed)
        require_choice("motion", motion, [False, True])
        key = f"confidence alpha={alpha:g} c={c} reps={reps} seed={seed}"
        if motion:
            key += " motion"
        return self._set(
            key,
            lambda: SetEstimator(self._estimates, progress, motion).confidence(
                alpha, c, reps, seed
            ),
        )

    def profile_bounds(
        self,
        names: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        *,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Intervals for one parameter at a time, which hold up where identification is weak.

        Each spans the values that the criterion does not reject when the other parameters are
        free. `names` come from `params` or `motion.params`, and are by default all of `params`.
        The columns are `lower` and `upper`. A law's constant gets its usual interval.

        Parameters
        ----------
        names
            One parameter's name, or several.
        alpha
            One minus the intervals' level.
        progress
            Whether to show a bar. By default, only for long work in a terminal or notebook.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its `lower` and `upper` ends.
        """
        require_alpha(alpha)
        if names is None:
            names = self._names
        wanted = [names] if isinstance(names, str) else list(names)
        constants = {name for own in self._estimates.constant_names_by_group for name in own}
        profiled = [name for name in wanted if name not in constants]
        with steady_arithmetic():
            found = profiles(self._estimates, profiled, alpha, progress)
        bounds = dict(zip(profiled, found, strict=True))
        if self.motion and constants.intersection(wanted):
            usual = self.motion.conf_int(alpha)
            bounds |= {name: tuple(usual.loc[name]) for name in constants}
        rows = [bounds[name] for name in wanted]
        return pd.DataFrame(rows, index=wanted, columns=["lower", "upper"], dtype=float)

    def side_by_side(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each product's estimates in each of its product sets, as in the paper's Table 2.

        The rows are the technology, the law of motion, `mean_exp_shock` and demand. Under each
        product and set stand the `estimate` and its interval, `lower` and `upper`.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, and columns by product and product set.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.grain()
        >>> res = prodfn.fit(df.attrs["formula"], df, "chen_liao", **df.attrs["arguments"])
        >>> list(res.side_by_side()["rice", "rice"].dropna().index)[2:6]
        ['log(K)', 'constant', 'lag(productivity[rice])', 'mean_exp_shock']
        """
        params = self.conf_int(alpha).assign(estimate=self.params)[_WITH_INTERVAL]
        assert self.motion is not None  # a product's row goes with its persistence
        laws = self.motion.conf_int(alpha).assign(estimate=self.motion.params)[_WITH_INTERVAL]
        errors = self._diagnostics.get("mean_exp_shock_se", {})
        shocks = {}
        for label, value in self._diagnostics["mean_exp_shock"].items():
            margin = -ndtri(alpha / 2) * errors.get(label, np.nan)
            shocks[label] = pd.Series([value, value - margin, value + margin], _WITH_INTERVAL)
        return side_by_side(self._product_table, params, laws, shocks)

    def equal_technologies(self) -> pd.DataFrame:
        """Test whether firms that make a product beside others use another technology for it.

        A row is one parameter of a product in a set of several, or in the rest. It has the
        `difference` from the firms that make the product alone, with its `std_err` and `pvalue`.
        `adjusted` is Holm's p-value, which allows for the number of rows: the technologies differ
        at 5% if any is below 0.05.

        Returns
        -------
        pandas.DataFrame
            With the columns `difference`, `std_err`, `pvalue` and `adjusted`.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.grain()
        >>> res = prodfn.fit(df.attrs["formula"], df, "chen_liao", **df.attrs["arguments"])
        >>> bool(res.equal_technologies().adjusted.min() < 0.05)
        True
        """
        return differences(self._product_table, self.params, self.cov_params())

    def single_product_params(self) -> pd.Series:
        """`params`, with each product's technology in every set as it is when made alone.

        This is the point that the paper marks in its Figures 6 and 7. Give it to a set's `plot` as
        `mark`, or to its `contains`.

        Returns
        -------
        pandas.Series
            With the index of `params`.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.grain()
        >>> res = prodfn.fit(df.attrs["formula"], df, "chen_liao", **df.attrs["arguments"])
        >>> point = res.single_product_params()
        >>> bool(point["log(M)[rice|feed+rice]"] == res.params["log(M)[rice|rice]"])
        True
        """
        params = self.params
        point = params.copy()
        for pair in counterparts(self._product_table):
            point[pair.name] = params[pair.alone]
        return point

    def product_sets(self) -> pd.DataFrame:
        """The firm-years of each period and product set, as in Table 1, and their totals.

        Under each set, "all" counts them and "effective" counts those with a lag. The sets with
        fewer than `min_obs` of the latter stand together as "rest".

        Returns
        -------
        pandas.DataFrame
            Counts of firm-years.
        """
        sample = self._sample
        times, counts = firm_year_counts(sample, self.family.min_obs)
        periods = [self._design.time_labels[sample.names.times[code]] for code in times]
        index = pd.Index([*periods, "total"], dtype=object, name=self._design.time)
        table = pd.DataFrame({key: np.r_[x, x.sum()] for key, x in counts.items()}, index)
        return table.rename_axis(columns=["set", None])

    def economies_of_scope(self, alpha: float = 0.05) -> pd.DataFrame:
        """What representative single-product firms would earn by merging, with the same inputs.

        The rows are each product set's scenarios: "separate"; merged with the multi-product
        firms' "productivity" or their "technology"; and "overall", with both. The columns are the
        `gain` over separate firms as a fraction, total `revenue` and each product's, and then the
        gain's `std_err`, `lower` and `upper`, by the delta method over all stages. Last
        come each line's `quantity`, `productivity` and inputs, the latter in levels.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            A row for each product set and scenario.
        """
        require_alpha(alpha)
        with steady_arithmetic():
            scenarios = list(mergers(self._estimates))
        labels = [(scenario.set, scenario.name) for scenario in scenarios]
        index = pd.MultiIndex.from_tuples(labels, names=["set", "scenario"])
        revenues = pd.DataFrame([scenario.revenues for scenario in scenarios], index=index)
        total = revenues.sum(axis=1)
        ratio = total / total.groupby("set").transform("first")  # over the separate firms'
        log_error = np.array([scenario.error for scenario in scenarios])
        factor = np.exp(-ndtri(alpha / 2) * log_error)
        parts = (
            (ratio - 1).rename("gain"),
            total.rename("revenue"),
            revenues.rename(columns="revenue[{}]".format),
        )
        gains = pd.concat(parts, axis=1).assign(
            std_err=ratio * log_error, lower=ratio / factor - 1, upper=ratio * factor - 1
        )
        return gains.join(pd.DataFrame([scenario.lines for scenario in scenarios], index=index))

    def _without_thin_figures(self, rule: DisclosureRule, memory: Memory) -> Results:
        res = replace(self, _model=released(self._model, self._estimates, rule))
        if rule.names:  # each of these is one product set's, and does not say whose
            unnamed = ("largest_root", "proposition_5")
            diagnostics = {key: x for key, x in res.diagnostics.items() if key not in unnamed}
            checks = tuple(x for x in res._every_check if x.assumption != PROPOSITION_5)
            res = replace(res, _diagnostics=diagnostics, _checks=checks)
        return Results._without_thin_figures(res, rule, memory)

    def _by_row(self, data: Data, compute: Callable[[Rows], Array]) -> tuple[Array, pd.Index]:
        def checked(rows: Rows) -> Array:
            lacking = np.isnan(self._model.productivity(rows.sample, "net"))
            if unknown := int((lacking & ~np.isnan(rows.sample.output)).sum()):
                wording = "{rows} of product sets or years not fitted get NaN."
                warn(Doubt("rows-without-result", wording, rows=counted(unknown, "row")))
            return compute(rows)

        return super()._by_row(data, compute if data is None else checked)


class ChenLiaoGroupResults(GroupResults, AllocationAnalyses, of=ChenLiaoResults):
    """The fits of chen_liao with `by=` or `window=`."""
