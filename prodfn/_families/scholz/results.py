"""The result of a scholz fit, which is a set and not a point."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._diagnostics.arguments import Named, require_alpha, require_choice, require_whole
from ..._diagnostics.check import Checks
from ..._diagnostics.doubt import Doubts
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.warn import warn
from ..._diagnostics.wording import counted, listing
from ..._inference.parallel import steady_arithmetic
from ..._inference.region import Region
from ..._output.canvas import Axes
from ..._output.layout import Facts, Grid, Summary, number
from ..._records import UNSAVED, record
from ..._results.fitted import Fitted
from ..._results.groups import GroupResults
from ..._results.results import Results
from ..._results.sets import ParameterSet, coordinates, listed_sides
from .inference.conduct import pvalue_of_estimates
from .inference.other_fits import estimated_technologies, names_in
from .inference.pvalue import StationarityTest
from .options import WITH_REVENUE, Scholz
from .plots import bounds_against_ratio, sets_against_horizon
from .product_sets import require_own_revenue
from .sets.checks import MATTERS, Bounds, widening
from .sets.connected import by_labeled_name, cartesian_product, joint_confidence_set, labeled
from .sets.doubts import named_sides, stationarity_check
from .sets.paper_rule import CORNERS, paper_set
from .sets.search import SearchedSet, SetSearch

_ATTRIBUTES_OF_POINT_ESTIMATES = frozenset([*dir(Results), *Results.__dataclass_fields__])
_RATIOS = (1.0, 1.1, 1.25, 1.5, 2.0, 3.0)


@dataclass(frozen=True)
class ScholzWorking:
    """What tests and confidence sets need. It holds firms' data and is never saved."""

    searches: dict[str, SetSearch]  # by the label of the connected group, or "" for all products
    estimates: dict[str, SearchedSet]  # the set estimates, by the same labels
    mean_inputs: Array  # (k,) the mean log inputs, from which CES shares are measured
    doubts: Doubts  # about every test


@record("results scholz")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScholzResults(Fitted):
    """Bounds on a production function, as `prodfn.fit` returns them for the scholz family.

    Attributes
    ----------
    formula
        The formula as it was written.
    family
        The family with its options.
    nobs
        The number of rows used.
    doubts
        The warnings that the fit gave.
    withheld
        For a loaded result, what `save` left out because too few firms were behind it.
    """

    _working: ScholzWorking | None = field(default=None, metadata=UNSAVED)

    def identified_set(self) -> ParameterSet:
        """The technologies under which the sample is consistent with stationary productivity.

        Returns
        -------
        ParameterSet
            With `bounds()`, `points`, `contains()` and `plot()`.
        """
        estimate = self._sets["identified"]
        if not self._diagnostics["grid_points"]:
            raise FormulaError(str(estimate.doubts[0]))
        return estimate

    def confidence_set(self, alpha: float = 0.05) -> ParameterSet:
        """The technologies whose `pvalue` exceeds alpha. It contains `identified_set()`.

        It covers the true technology, and its bounds cover all the true parameters at once, with
        probability 1 - alpha or more in large samples.

        Parameters
        ----------
        alpha
            One minus the set's level.

        Returns
        -------
        ParameterSet
            With `bounds()`, `points`, `contains()` and `plot()`.
        """
        require_alpha(alpha)

        def search() -> Region:
            working = self._data
            region = joint_confidence_set(working.searches, working.estimates, float(alpha))
            return replace(region, doubts=region.doubts + working.doubts)

        return self._set(f"confidence {float(alpha)!r}", search)

    def pvalue(self, technology: Mapping[str, float] | Results) -> float:
        """Test that productivity is stationary under a technology.

        A mapping from parameter names to values is taken as exact. Another family's result is
        tested with allowance for its own sampling error, and a small p-value then speaks against
        its assumptions on demand and conduct. Members of `identified_set()` have a p-value of one.

        Parameters
        ----------
        technology
            A mapping from parameter names to values, or another family's result.

        Returns
        -------
        float
            Between zero and one. A small value rejects the technology.
        """
        working = self._data
        with steady_arithmetic():
            if isinstance(technology, Results):
                pvalue = _pvalue_of_fit(working, technology)
            else:
                pvalue = _pvalue_of_mapping(working, technology)
        warn(*working.doubts)
        return pvalue

    def bounds_by_markup_ratio(self, ratios: Iterable[float] = _RATIOS) -> pd.DataFrame:
        """The bounds of the set estimate under each of several values of `markup_ratio`.

        The formula needs each product's revenue. The fit's own ratio, if it has one, plays no part.

        Parameters
        ----------
        ratios
            The values of `markup_ratio`.

        Returns
        -------
        pandas.DataFrame
            `lower` and `upper`, indexed by `markup_ratio` and `parameter`. They are NaN where the
            data reject the ratio. The last ratio is infinite, and leaves markups free.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.scholz(300)
        >>> formula = "log(Q) | log(R) ~ log(L) + log(M) | log(K)"
        >>> res = prodfn.fit(formula, df, prodfn.Scholz(step=0.25), **df.attrs["arguments"])
        >>> res.bounds_by_markup_ratio([1.5]).index.unique("markup_ratio").tolist()
        [1.5, inf]
        """
        searches = self._data.searches
        if self._sample_names.revenue is None:
            raise FormulaError(
                "A bound on markups needs each product's revenue. "
                f'Fit again with a formula like "{WITH_REVENUE}".'
            )
        assert isinstance(self.family, Scholz)
        ascending = set()
        for ratio in _listed("ratios", ratios, "[1.1, 1.5, 2]"):
            replace(self.family, markup_ratio=ratio)  # refuses what the option would
            if ratio is not None:
                ascending.add(float(ratio))
        self.identified_set()  # refuses a grid that is too large

        by_ratio: dict[float, dict[str, Bounds]] = {x: {} for x in [*sorted(ascending), np.inf]}
        with steady_arithmetic():
            for label, search in searches.items():
                problem = search.problem
                require_own_revenue(problem.product_sets, self._sample_names)
                free = self._data.estimates[label]
                if problem.markup_panels:
                    free = search.of(problem.with_markup_ratio(None)).set_estimate()
                by_ratio[np.inf][label] = free.region.bounds
                for ratio in ascending:
                    bounded = search.of(problem.with_markup_ratio(ratio))
                    by_ratio[ratio][label] = bounded.set_estimate(free.on_grid).region.bounds
        rows = {
            (ratio, name): ends
            for ratio, by_label in by_ratio.items()
            for name, ends in by_labeled_name(by_label).items()
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=["markup_ratio", "parameter"])
        return pd.DataFrame(list(rows.values()), index, ["lower", "upper"])

    def plot_markup_ratio(
        self,
        ratios: Iterable[float] = _RATIOS,
        *,
        ax: Axes = None,
        mark: Mapping[str, float] | None = None,
    ) -> Axes:
        """Draw `bounds_by_markup_ratio`.

        Dashed lines are the bounds with markups free, and a ratio that the data reject is left
        blank.

        Parameters
        ----------
        ratios
            The values of `markup_ratio`.
        ax
            One matplotlib axes for each parameter. By default, those of a new figure.
        mark
            A technology to show beside the bounds, such as another fit's `params`.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes of each parameter.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.scholz(300)
        >>> formula = "log(Q) | log(R) ~ log(L) + log(M) | log(K)"
        >>> res = prodfn.fit(formula, df, prodfn.Scholz(step=0.25), **df.attrs["arguments"])
        >>> axes = res.plot_markup_ratio([1.1, 1.5], mark=df.attrs["truth"])
        """
        return bounds_against_ratio(self.bounds_by_markup_ratio(ratios), ax, mark)

    def paper_set(self, *, corners: str = "maxima", periods: int | None = None) -> ParameterSet:
        """The points of the grid that the paper's own rule accepts, for comparison.

        The rule is the inequality (10) for multi-product firms, with no allowance for noise, no
        equalities, no trend and no bound on markups. It can exclude the truth by chance.

        Parameters
        ----------
        corners
            ``"maxima"`` combines each year's highest residuals, as in the paper's Figure 4.
            ``"percentiles"`` combines percentiles of the residuals over all of the fit's periods,
            whichever are compared, as in its Figure 5.
        periods
            Compare only the first so many periods.

        Returns
        -------
        ParameterSet
            With `bounds()`, `points`, `contains()` and `plot()`.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.scholz(300)
        >>> family = prodfn.Scholz(step=0.25)
        >>> res = prodfn.fit(df.attrs["formula"], df, family, **df.attrs["arguments"])
        >>> list(res.paper_set().points)
        ['log(L)', 'log(M)', 'log(K)']
        """
        require_choice("corners", corners, CORNERS)
        searches = self._data.searches
        times = np.array(self._sample_names.times)[np.unique(self._sample.time)]
        if periods is None:
            periods = len(times)
        require_whole("periods", periods, 2, len(times))

        def search() -> Region:
            until = times[periods - 1]
            regions = {label: paper_set(each, corners, until) for label, each in searches.items()}
            horizon = f", {periods} periods" if periods < len(times) else ""
            count = sum(len(region.points) for region in regions.values())
            title = f"Paper's rule at the {corners}{horizon}: {counted(count, 'point')}"
            return replace(cartesian_product(regions, None), title=title)

        return self._set(f"paper {corners} {int(periods)}", search)

    def plot_horizons(
        self, periods: Iterable[int], *names: str, mark: Mapping[str, float] | None = None
    ) -> Axes:
        """Draw the paper's Figure 5: its set over ever more periods, with the corners held fixed.

        Each panel is ``paper_set(corners="percentiles", periods=...)``.

        Parameters
        ----------
        periods
            For each panel, the number of periods to compare.
        *names
            One to three parameters, if the set has more.
        mark
            A point to show beside the set, such as an estimate.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes of the panels.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.scholz(300, 6)
        >>> family = prodfn.Scholz(step=0.25)
        >>> res = prodfn.fit(df.attrs["formula"], df, family, **df.attrs["arguments"])
        >>> axes = res.plot_horizons([3, 6], mark=df.attrs["truth"])
        """
        names = names or self.identified_set()._region.names
        if len(names) > 3:
            raise FormulaError(f"Name at most three parameters to draw, of {listing(names)}.")
        sets = {}
        for count in _listed("periods", periods, "[5, 10, 20]"):
            require_whole("periods", count, 2)
            sets[count] = self.paper_set(corners="percentiles", periods=count)
        return sets_against_horizon(dict(sorted(sets.items())), names, mark)

    def summary(self) -> Summary:
        """The bounds of the set estimate and of each other set computed so far.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
        sections: list[Facts | Grid] = list(self._heading)
        doubts = list(self.doubts)
        # The set estimate comes first, then ever wider confidence sets, then the paper's.
        for each in sorted(
            self._sets.values(), key=lambda x: (x._region.title != "", -(x.alpha or 1))
        ):
            was_searched = not np.isinf(each.bounds().to_numpy()).all()
            if was_searched:
                sections += each._sections(each._title)
            if each is self._sets["identified"]:
                for option, wider in self._diagnostics.get("bounds_without", {}).items():
                    sections += _sections_without(option, each._region.bounds, wider)
            doubts += each.doubts
        if self._checks:
            sections.append(Facts(tuple(check.line for check in self._checks)))
        title = f"{self.family._title} bounds on the production function"
        return Summary(title, tuple(sections), tuple(dict.fromkeys(doubts)))

    @property
    def _every_check(self) -> Checks:
        """A file that holds no checks has the set estimate, from which the verdict follows."""
        if self._checks is not None:
            return self._checks
        estimate = self._sets["identified"]._region
        accepted_points = self._diagnostics["accepted_points"]
        return (stationarity_check(estimate, accepted_points, self._diagnostics["grid_points"]),)

    @property
    def _data(self) -> ScholzWorking:
        self._require_data()
        assert self._working is not None
        return self._working

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if not name.startswith("_") and name in _ATTRIBUTES_OF_POINT_ESTIMATES:
                raise _no_point_estimate(name)
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        estimate = self._sets["identified"]
        rows = estimate.bounds().itertuples()
        ranges = ", ".join(f"{name} in [{low:.3f}, {high:.3f}]" for name, low, high in rows)
        return f"<prodfn scholz bounds: {'empty' if estimate.empty else ranges}; see .summary()>"


class ScholzGroupResults(GroupResults, of=ScholzResults):
    """The fits of scholz with `by=` or `window=`."""

    def _as_list(self) -> NoReturn:
        raise _no_point_estimate("results by row")


def _sections_without(option: str, bounds: Bounds, wider: Bounds) -> tuple[Grid | Facts, ...]:
    """The bounds without an option's restrictions, and which of the set's own it sets."""
    moves = widening(bounds, wider)
    rows = tuple((name, number(low), number(high)) for name, (low, high) in wider.items())
    grid = Grid((f"Without {option}", "lower", "upper"), rows)
    if np.isnan(moves).any():  # one of the sets is empty
        return (grid,)
    if sides := named_sides(list(bounds), moves > MATTERS):
        return grid, Facts(((f"Set by {option}", listed_sides(sides)),))
    return (Facts(((f"Set by {option}", "no bound"),)),)


def _listed(argument: str, values: Iterable[Any], example: str) -> list[Any]:
    listed = list(values) if np.iterable(values) and not isinstance(values, str) else []
    if not listed:
        raise FormulaError(f"{argument} must list numbers, such as {example}, not {values!r}.")
    return listed


def _no_point_estimate(name: str) -> AttributeError:
    return AttributeError(
        f"A scholz fit has no {name}: it bounds the technology and has no point "
        "estimate. Use identified_set().bounds(), confidence_set() or pvalue()."
    )


def _pvalue_of_fit(working: ScholzWorking, other: Results) -> float:
    """The p-value of another family's estimate, with allowance for its sampling error."""
    searches = list(working.searches.values())
    estimates = []
    for search in searches:
        estimates += estimated_technologies(
            other, search.problem, search.labels, working.mean_inputs
        )
    return pvalue_of_estimates(estimates, searches[0].seed)


def _pvalue_of_mapping(working: ScholzWorking, technology: Mapping[str, float]) -> float:
    """Bonferroni's p-value over the connected groups, for a technology that is taken as exact."""
    pvalues = [
        _pvalue_of_group(search, label, technology) for label, search in working.searches.items()
    ]
    return min(len(pvalues) * min(pvalues), 1.0)


def _pvalue_of_group(search: SetSearch, label: str, technology: Mapping[str, float]) -> float:
    """The p-value in one connected group. A parameter with no label serves for every group."""
    space = search.problem.space
    if label and isinstance(technology, Named):
        given = dict(technology.items())
        for name in space.names:
            if labeled(name, label) in given:
                given[name] = given[labeled(name, label)]
        technology = given
    point = space.checked(coordinates(technology, names_in(technology, space)))
    return StationarityTest(search.problem, search.seed).pvalue(point)
