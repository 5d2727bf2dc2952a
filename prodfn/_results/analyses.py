"""The methods that a result and the results of by= share. `_analyses` does their work."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import pandas as pd

from .._analyses import markdowns, markups
from .._analyses.aggregates import Aggregate
from .._analyses.bootstrap.analysis import UserStatistic, bootstrap
from .._analyses.bootstrap.results import BootstrapResults
from .._analyses.fits import Analyzable, Generated
from .._analyses.markdowns import Spending
from .._analyses.regress.clusters import Cluster
from .._analyses.regress.regress import DEFAULT_REPS, regress
from .._analyses.regress.results import RegressionResults
from .._analyses.row_outputs import elasticities, forecast, productivity
from .._analyses.withholding import CellRule, Dominance
from .._data.design.variables import Variable
from .._data.table.table import Data
from .._diagnostics.arguments import RandomSeed
from .._inference.bootstrap import Resampling


class Analyses(Analyzable):
    """What follows any fit with a point estimate. Under by=, each row gets its group's model."""

    # What a formula of `regress` may name, beside productivity and markups.
    _generated: ClassVar[Mapping[str, Generated]] = {}

    def productivity(self, data: Data = None, kind: str = "net") -> pd.Series:
        """Log productivity, on the fit's table or on another.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.
        kind
            "net" leaves out the ex-post shock where the model tells the two apart, and "total"
            includes it. A model with firm effects also has "effect", and a family's result may name
            more.

        Returns
        -------
        pandas.Series
            In logs of the output's units, with the constant. With the table's index and order, and
            NaN where undefined.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.lp(firms=200, periods=5)
        >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
        >>> df["tfp"] = res.productivity()
        >>> bool(df.tfp.corr(df.omega) > 0.9)
        True
        """
        return productivity(self._as_list(), data, kind)

    def predict(self, data: Data = None) -> pd.Series:
        """The left side of the formula without the ex-post shock.

        It is no counterfactual. Productivity is read again from each row of `data`, from its proxy
        or its output, so more of an input alone implies lower productivity. For what an input adds
        at given productivity, multiply its change by `elasticities()`.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.

        Returns
        -------
        pandas.Series
            In logs. With the table's index and order, and NaN where undefined.
        """
        fits = self._as_list()
        output = fits.first._sample_names.output
        return fits.series(output, data, lambda model, sample: model.predict(sample))

    def forecast(self, horizon: int = 1, data: Data = None) -> pd.Series:
        """Expected log productivity `horizon` periods after each row, given what is known then.

        Parameters
        ----------
        horizon
            The number of periods ahead.
        data
            Another table with the same columns. By default, the fit's.

        Returns
        -------
        pandas.Series
            In the units of `productivity`, on the row from which it is forecast.
        """
        return forecast(self._as_list(), data, horizon)

    def elasticities(self, data: Data = None) -> pd.DataFrame:
        """Each row's output elasticities, one column an input.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.

        Returns
        -------
        pandas.DataFrame
            The derivative of log output in each log input. With the table's index and order, and
            NaN where undefined.
        """
        return elasticities(self._as_list(), data)

    def markups(
        self,
        input: str | None = None,
        *,
        spending: Variable = None,
        revenue: Variable = None,
        share: Variable = None,
        correct: bool = True,
        quantity: bool = False,
        data: Data = None,
    ) -> pd.Series:
        """Each row's price over marginal cost.

        With no arguments, a family that models demand gives its own markups. Otherwise this is De
        Loecker and Warzynski's (2012) ratio of an input's elasticity to its share of revenue.

        Parameters
        ----------
        input
            The term of an input that firms adjust freely. By default, the only free input.
        spending, revenue, share
            Nominal spending on it and revenue, or their ratio. Each is in levels: a column, a
            term such as ``"exp(w + l)"``, or a series.
        correct
            Whether to take the ex-post shock out of revenue, where the model tells it apart.
        quantity
            Whether the output is a physical quantity. If not, there is a warning.
        data
            Another table.

        Returns
        -------
        pandas.Series
            In levels, so that 1.2 is a price 20% above marginal cost. With the table's index and
            order, and NaN where undefined.

        References
        ----------
        De Loecker and Warzynski (2012). Markups and firm-level export status. American Economic
        Review 102, 2437-2471. Known at second hand.
        """
        given = {"spending": spending, "revenue": revenue, "share": share}
        return markups.by_row(self._as_list(), data, input, given, correct, quantity)

    def aggregate_markups(
        self,
        input: str | None = None,
        *,
        spending: Variable = None,
        revenue: Variable = None,
        share: Variable = None,
        correct: bool = True,
        quantity: bool = False,
        weights: str | None = None,
        alpha: float = 0.05,
        reps: int = 200,
        seed: RandomSeed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        data: Data = None,
        statistic: str | float = "mean",
        trim: float | None = None,
        min_firms: int | None = None,
        dominance: Dominance = None,
    ) -> pd.DataFrame:
        """Each period's mean or quantile of `markups` over the rows used, with its interval.

        Under by=, it is over all groups together. The interval is a percentile bootstrap's, which
        draws clusters and fits the model again.

        Parameters
        ----------
        input, spending, revenue, share, correct, quantity
            As for `markups`.
        weights
            "sales", "equal", or "cost": spending on the input, or for a model's own markups sales
            over the markup. By default, "sales" for a mean and "equal" for a quantile.
        alpha
            One minus the intervals' level.
        reps, seed, n_jobs, progress
            As for `prodfn.fit`.
        data
            The fit's table with columns that were added since.
        statistic
            "mean", "median", or a quantile such as 0.9.
        trim
            The share of rows to cut from each tail of each group and period, such as 0.01.
        min_firms, dominance
            As for `prodfn.decompose`.

        Returns
        -------
        pandas.DataFrame
            By period: `markup`, `std_err`, `lower`, `upper` and the number of `rows`.
        """
        given = {"spending": spending, "revenue": revenue, "share": share}
        resampling = Resampling(reps, seed, n_jobs, progress)
        rule = CellRule.of(min_firms, dominance)
        how = Aggregate.of(statistic, weights, "sales", trim, rule, alpha, resampling)
        return markups.aggregate(self._as_list(), data, input, given, correct, quantity, how)

    def markdowns(
        self,
        input: str | None = None,
        reference: str | None = None,
        *,
        spending: Spending = None,
        data: Data = None,
    ) -> pd.Series:
        """Each row's marginal revenue product of an input over its price.

        This is the markup that `input` implies over the one that `reference` implies (Yeh,
        Macaluso and Hershbein 2022). Above one, the input is paid less than it brings in.

        Parameters
        ----------
        input
            The term of a free input whose price the firm may set, such as labor.
        reference
            That of one whose price it takes, such as materials. By default, the only other one.
        spending
            Nominal spending on the two, as a pair in that order or a mapping from their terms.
            Each is in levels: a column, a term or a series. Their shares of revenue serve as
            well. What a formula has as spending need not be given again.
        data
            Another table.

        Returns
        -------
        pandas.Series
            In levels, so that one means no markdown. With the table's index and order, and NaN
            where undefined.

        References
        ----------
        Yeh, Macaluso and Hershbein (2022). Monopsony in the US labor market. American Economic
        Review 112, 2099-2138. Known at second hand.
        """
        fits = self._as_list()
        pair = markdowns.InputPair(fits.first, input, reference, spending)
        return markdowns.by_row(fits, data, pair)

    def aggregate_markdowns(
        self,
        input: str | None = None,
        reference: str | None = None,
        *,
        spending: Spending = None,
        revenue: Variable = None,
        weights: str | None = None,
        alpha: float = 0.05,
        reps: int = 200,
        seed: RandomSeed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        data: Data = None,
        statistic: str | float = "mean",
        trim: float | None = None,
        min_firms: int | None = None,
        dominance: Dominance = None,
    ) -> pd.DataFrame:
        """Each period's mean or quantile of `markdowns` over the rows used, with its interval.

        Parameters
        ----------
        input, reference, spending
            As for `markdowns`.
        revenue
            In levels, for weights by "sales".
        weights
            "cost", which is spending on `input` and a mean's default, "sales" or "equal".
        alpha, reps, seed, n_jobs, progress, data, statistic, trim, min_firms, dominance
            As for `aggregate_markups`.

        Returns
        -------
        pandas.DataFrame
            By period: `markdown`, `std_err`, `lower`, `upper` and the number of `rows`.
        """
        fits = self._as_list()
        pair = markdowns.InputPair(fits.first, input, reference, spending)
        resampling = Resampling(reps, seed, n_jobs, progress)
        rule = CellRule.of(min_firms, dominance)
        how = Aggregate.of(statistic, weights, "cost", trim, rule, alpha, resampling)
        return markdowns.aggregate(fits, data, pair, revenue, how)

    def compare_markups(
        self,
        input: str | None = None,
        reference: str | None = None,
        *,
        spending: Spending = None,
        revenue: Variable = None,
        correct: bool = True,
        alpha: float = 0.05,
        reps: int = 200,
        seed: RandomSeed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        data: Data = None,
    ) -> pd.DataFrame:
        """Raval's (2023) check: two inputs imply one markup if neither has a markdown.

        Parameters
        ----------
        input, reference, spending
            As for `markdowns`.
        revenue, correct
            As for `markups`.
        alpha, reps, seed, n_jobs, progress, data
            As for `aggregate_markups`.

        Returns
        -------
        pandas.DataFrame
            The rows are statistics of the two log markups, the first less or over the second: the
            "mean gap", the "change in gap" from the first period to the last, and within periods
            and groups their "correlation", the "slope" of the first on the second and the "sd
            ratio". The columns are `estimate`, `std_err`, `lower`, `upper`, and the value
            `if_equal`.

        References
        ----------
        Raval (2023). Testing the production approach to markup estimation. Review of Economic
        Studies 90, 2592-2611. Known at second hand.
        """
        fits = self._as_list()
        pair = markdowns.InputPair(fits.first, input, reference, spending)
        resampling = Resampling(reps, seed, n_jobs, progress)
        return markdowns.compare(fits, data, pair, revenue, correct, alpha, resampling)

    def bootstrap(
        self,
        func: UserStatistic,
        reps: int = 200,
        seed: RandomSeed = 0,
        n_jobs: int | None = 1,
        *,
        progress: bool | None = None,
        data: Data = None,
    ) -> BootstrapResults:
        """Standard errors for whatever is computed from this fit, which carry the fit's own.

        Each draw takes the table's clusters with replacement, fits the model again and calls
        `func`. Under by=, clusters are drawn within their groups.

        Parameters
        ----------
        func
            ``func(fit, table)`` returns a number, a Series or a DataFrame. `table` is a pandas
            frame with the columns of the fitted one. In a draw every firm has a new id, and one
            that is drawn twice has two. Take estimates from `fit`, never from a column.
        reps, seed, n_jobs, progress
            As for `prodfn.fit`.
        data
            The fit's table with columns that were added since.

        Returns
        -------
        BootstrapResults
            With `params`, which is `func` on this fit, `bse`, `conf_int()` and `draws`.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.lp(200, 4)
        >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
        >>> def size_premium(fit, table):
        ...     return fit.productivity().corr(table.K)
        >>> list(res.bootstrap(size_premium, reps=20).conf_int())
        ['lower', 'upper']
        """
        return bootstrap(self, func, data, Resampling(reps, seed, n_jobs, progress))

    def regress(
        self,
        formula: str,
        data: Data = None,
        *,
        instruments: str | None = None,
        endogenous: str | None = None,
        weights: Variable = None,
        cluster: Cluster = None,
        kind: str = "net",
        cov: str | None = None,
        reps: int | None = None,
        seed: RandomSeed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **options: Variable,
    ) -> RegressionResults:
        """A regression on this fit's estimates, with standard errors that carry its error.

        Parameters
        ----------
        formula
            Such as ``"productivity ~ export + C(year)"``. Any term may name `productivity`,
            `markup` or `markdown`, and `quality` or `input_price` where the family has them. The
            categories after a bar, as in ``"... ~ treated*post | firm + year"``, are absorbed, and
            without a bar those in ``C()``. ``C(since, base=-1)`` chooses the level to leave out.
            A row that is alone in a level of an absorbed effect, a singleton, is left out.
        data
            A table with further columns, matched to the fit's rows by firm, period and product.
        instruments, endogenous
            Terms for two-stage least squares: the excluded instruments, and the regressors that
            they are for. The second may be left out where there is one regressor. A term that
            holds an endogenous variable is endogenous too, as ``x:big`` and ``I(x**2)`` hold `x`.
            ``lag(x)`` does not.
        weights
            A column, a term or values. By default, the fit's.
        cluster
            A column, or a list of two for two-way clusters. By default, the fit's clusters. Those
            stay as a further dimension beside a column that cuts across them, such as
            industry-years.
        kind
            Of productivity.
        cov
            "clustered" for analytic errors, or "bootstrap" to draw clusters and repeat both steps.
            By default the first, where it exists: for productivity as the outcome alone, after
            ols, fe, op, lp, acf, wooldridge, gnr or cost_share.
        reps, seed, n_jobs, progress
            As for `prodfn.fit`. There are 200 draws by default.
        **options
            The arguments of `markups` or `markdowns`, where the formula names `markup` or
            `markdown`.

        Returns
        -------
        RegressionResults
            Its `bse` carry the fit's error, and its `naive_bse` do not.

        Notes
        -----
        The analytic errors are equations (5) and (6) on the manual's notation page.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.lp(firms=200, periods=5)
        >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
        >>> df["export"] = df.firm % 2
        >>> reg = res.regress("productivity ~ export | year", df)
        >>> reg.params.index.tolist(), reg.nobs
        (['export'], 1000)
        """
        return regress(
            self._as_list(),
            formula,
            data,
            instruments=instruments,
            endogenous=endogenous,
            weights=weights,
            cluster=cluster,
            kind=kind,
            cov=cov,
            resampling=Resampling(DEFAULT_REPS if reps is None else reps, seed, n_jobs, progress),
            reps_given=reps is not None,
            options=options,
            generated=self._generated,
        )
