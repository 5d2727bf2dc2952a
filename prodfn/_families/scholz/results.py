"""The result of a scholz fit, which is a set and not a point."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from ..._core.arrays import Array
from ..._diagnostics.arguments import Named, require_alpha
from ..._diagnostics.check import Checks
from ..._diagnostics.doubt import Doubts
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.warn import warn
from ..._inference.parallel import steady_arithmetic
from ..._inference.region import Region
from ..._output.layout import Facts, Grid, Summary
from ..._records import UNSAVED, record
from ..._results.fitted import Fitted
from ..._results.groups import GroupResults
from ..._results.results import Results
from ..._results.sets import ParameterSet, coordinates
from .inference.conduct import pvalue_of_estimates
from .inference.other_fits import estimated_technologies, names_in
from .inference.pvalue import StationarityTest
from .sets.connected import joint_confidence_set, labeled
from .sets.doubts import stationarity_check
from .sets.search import SearchedSet, SetSearch

_ATTRIBUTES_OF_POINT_ESTIMATES = frozenset([*dir(Results), *Results.__dataclass_fields__])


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
    """

    _working: ScholzWorking | None = field(default=None, metadata=UNSAVED)

    def identified_set(self) -> ParameterSet:
        """The technologies under which the sample is consistent with stationary productivity."""
        estimate = self._sets["identified"]
        if not self._diagnostics["grid_points"]:
            raise FormulaError(str(estimate.doubts[0]))
        return estimate

    def confidence_set(self, alpha: float = 0.05) -> ParameterSet:
        """The technologies whose `pvalue` exceeds alpha. It contains `identified_set()`.

        It covers the true technology, and its bounds cover all the true parameters at once, with
        probability 1 - alpha or more in large samples.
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
        """
        working = self._data
        with steady_arithmetic():
            if isinstance(technology, Results):
                pvalue = _pvalue_of_fit(working, technology)
            else:
                pvalue = _pvalue_of_mapping(working, technology)
        warn(*working.doubts)
        return pvalue

    def summary(self) -> Summary:
        """The bounds of the set estimate and of each confidence set computed so far."""
        sections: list[Facts | Grid] = list(self._heading)
        doubts = list(self.doubts)
        # The set estimate comes first, and then ever wider confidence sets.
        for each in sorted(self._sets.values(), key=lambda each: -(each.alpha or 1)):
            was_searched = not np.isinf(each.bounds().to_numpy()).all()
            if was_searched:
                sections.append(each._grid(each._title))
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
