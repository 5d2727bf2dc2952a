"""Results of the huang_hu family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data.table.table import Data
from ..._diagnostics.arguments import RandomSeed, require_choice
from ..._diagnostics.check import Test
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.warn import warn
from ..._inference.bootstrap import Resampling, failed_draws, split_firms
from ..._inference.hypothesis import wald
from ..._inference.parallel import steady_arithmetic
from ..._inference.profile_intervals import ends
from ..._output.canvas import Axes
from ..._records import record
from ..._results.analyses import Analyses
from ..._results.groups import GroupResults
from ..._results.results import Results
from .comparison import compare
from .model import NoisyProxies
from .options import HuangHu
from .plots import draw_densities, draw_slope_maps, draw_slopes

_FEWEST_DRAWS = 20


@dataclass(frozen=True, repr=False)
class MeasurementErrorTest(Test):
    """A test, with the two sets of elasticities that it compares.

    Attributes
    ----------
    estimates
        The elasticities under the two families.
    failed_draws
        The number of draws on which a fit failed.
    """

    estimates: pd.DataFrame
    failed_draws: int


class HuangHuAnalyses(Analyses):
    """What huang_hu adds, to one fit and to the fits of by=."""

    def posterior(self, data: Data = None) -> pd.DataFrame:
        """The `mean` and `sd` of log productivity, given a row's inputs, output and proxies.

        A row that lacks output or a proxy gets the posterior given the rest.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.

        Returns
        -------
        pandas.DataFrame
            The columns `mean` and `sd`, in logs. With the table's index and order, and NaN where
            undefined.
        """
        return self._as_list().frame(
            data, lambda model, sample: np.column_stack(model.posterior(sample)), ["mean", "sd"]
        )

    def proxy_slopes(self, data: Data = None) -> pd.DataFrame:
        """Each proxy's derivative in log productivity at a row's inputs. It should be positive.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.

        Returns
        -------
        pandas.DataFrame
            A column for each proxy. With the table's index and order, and NaN where undefined.
        """
        fits = self._as_list()
        return fits.frame(data, NoisyProxies.slopes, fits.first._sample_names.proxies)


@record("results huang_hu")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HuangHuResults(Results, HuangHuAnalyses):
    """Results with two noisy proxies. `productivity()` is the mean of each row's posterior."""

    family: HuangHu
    _model: NoisyProxies

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that cover with probability 1 - alpha, in columns `lower` and `upper`.

        With ``timing="current"``, those of imprecise elasticities come from the profile likelihood.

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
        for j, profile in enumerate(self._model.profiles if self._draws is None else ()):
            found.iloc[j] = ends(profile, alpha)
        return found

    @property
    def noise_shares(self) -> pd.Series:
        """The share of each proxy's variance, given the inputs, that is not productivity."""
        return pd.Series(self._diagnostics["noise_shares"], name="noise_share")

    def measurement_error_test(
        self,
        proxy: str | None = None,
        *,
        reps: int = 200,
        seed: RandomSeed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> MeasurementErrorTest:
        """Test that a proxy is free of error, by comparing with acf.

        Both families are consistent if it is, and only this one otherwise. The covariance of their
        difference comes from draws of whole clusters, each fitted by both.

        Parameters
        ----------
        proxy
            Its term in the formula. By default, the first proxy.
        reps
            The number of bootstrap draws.
        seed
            The draws' seed: a whole number or a numpy Generator.
        n_jobs
            The number of workers, as for `prodfn.fit`.
        progress
            Whether to show a bar. By default, only for long work in a terminal or notebook.

        Returns
        -------
        MeasurementErrorTest
            With `statistic`, `df`, `pvalue`, the two fits' `estimates` and `failed_draws`.
        """
        proxies = self._sample_names.proxies
        proxy = proxies[0] if proxy is None else proxy
        require_choice("proxy", proxy, proxies)
        resampling = Resampling(reps, seed, n_jobs, progress).checked(_FEWEST_DRAWS)
        sample = self._sample
        count = len(self._inputs)
        if not self.converged:
            raise DataError("This fit did not converge, so it cannot be compared with acf.")
        if split_firms(sample):
            raise DataError("The test draws whole firms. Give each firm one value of cluster=.")
        assert self._refit is not None
        terms = self._model.terms
        which = proxies.index(proxy)
        with steady_arithmetic():
            acf, draws = compare(self.family, terms, self._refit, sample, which, resampling)
            own = self._values[:count]
            other = acf.params.values[:count]
            covariance = draws.covariance(slice(count))
            test = wald(f"no measurement error in {proxy}", own - other, covariance)
        for doubt in acf.doubts:
            warn(doubt._within("In the acf fit that the test compares with: {doubt}"))
        failed = failed_draws(draws.failed, reps, ", so the test's p-value is doubtful.", "draws")
        warn(*failed)
        if not failed and draws.dominated(count):
            wording = "A few extreme draws dominate the test's covariance, so it has little power."
            warn(Doubt("extreme-draws", wording))
        columns = {"huang_hu": own, "acf": other, "difference": own - other}
        estimates = pd.DataFrame(columns, index=list(self._inputs), copy=True)
        estimates["std err"] = np.sqrt(np.diag(covariance))
        return MeasurementErrorTest(test.null, test.statistic, test.df, estimates, draws.failed)

    def plot_densities(self, ax: Axes = None) -> Axes:
        """Draw the fitted density of each equation's error, standardized, beside the normal.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return draw_densities(self._model.densities, ax)

    def plot_slopes(
        self, against: str | Sequence[str] | None = None, data: Data = None, ax: Axes = None
    ) -> Axes:
        """Draw each proxy's slope in productivity against an input, by default the first, or two.

        Against one, lines follow the median within each regime, and bands hold the middle 80% of
        rows, which differ in their other inputs. Against a list of two, as in the paper's Figures
        1 to 3, a map for each proxy and regime colors the mean slope wherever there are firms.
        The result, and `ax`, are then an array of axes with a row for each proxy.

        Parameters
        ----------
        against
            An input's term, or a list of two. By default, the first input.
        data
            Another table with the same columns. By default, the fit's.
        ax
            The matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        against = self._inputs[0] if against is None else against
        chosen: list[Any] = list(against) if isinstance(against, list | tuple) else [against]
        for name in chosen:
            require_choice("against", name, self._inputs)
        if not 1 <= len(chosen) == len(set(chosen)) <= 2:
            raise FormulaError(f"against takes one input or two different ones, not {against!r}.")
        positions = [self._inputs.index(name) for name in chosen]
        terms = self._model.terms
        values, _ = self._by_row(
            data,
            lambda rows: np.column_stack(
                [
                    rows.sample.inputs[:, positions],
                    terms.regime(rows.sample),
                    self._model.slopes(rows.sample),
                ]
            ),
        )
        values = values[np.isfinite(values).all(axis=1)]
        proxies = self._sample_names.proxies
        if len(chosen) == 1:
            return draw_slopes(values, chosen[0], proxies, terms.regimes, ax)
        if not len(values):
            raise DataError("No row has all the inputs, so there are no slopes to draw.")
        return draw_slope_maps(values, chosen, proxies, terms.regimes, ax)


class HuangHuGroupResults(GroupResults, HuangHuAnalyses, of=HuangHuResults):
    """The fits of huang_hu with `by=` or `window=`."""
