"""The result of a scholz fit, which is a set and not a point."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from ..._core.arrays import Array
from ..._core.sample import Sample
from ..._data.design.design import Design
from ..._diagnostics.arguments import Named, require_alpha
from ..._diagnostics.check import Checks
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.warn import warn
from ..._diagnostics.wording import counted, listing
from ..._fit.estimation import Estimation
from ..._fit.facts import counts, data_lines, model_facts
from ..._inference.bootstrap import split_clusters, split_firms
from ..._inference.gmm import FEW_CLUSTERS
from ..._inference.parallel import steady_arithmetic
from ..._inference.region import Region
from ..._output.layout import Facts, Grid, Summary
from ..._records import UNSAVED, record
from ..._results.fitted import Fitted
from ..._results.groups import GroupResults
from ..._results.results import Results
from ..._results.sets import ParameterSet, coordinates
from .conduct import estimate_pvalue
from .doubts import stationarity_check
from .groups import comparable, sharing
from .inference import DRAWS, Tester
from .options import Scholz
from .outside import claims, names_in
from .parts import Parts, labeled
from .regions import Found, Search
from .space import Space
from .stationarity import Stationarity


@dataclass(frozen=True)
class _Working:
    """What tests and confidence sets need. It holds firms' data and is never saved."""

    parts: Parts
    estimates: dict[str, Found]
    center: Array  # the mean log inputs, from which CES shares are measured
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

    _working: _Working | None = field(default=None, metadata=UNSAVED)

    def identified_set(self) -> ParameterSet:
        """The technologies under which the sample is consistent with stationary productivity."""
        found = self._sets["identified"]
        if not self._diagnostics["grid_points"]:
            raise FormulaError(str(found.doubts[0]))
        return found

    def confidence_set(self, alpha: float = 0.05) -> ParameterSet:
        """The technologies whose `pvalue` exceeds alpha. It contains `identified_set()`.

        It covers the true technology, and its bounds cover all the true parameters at once, with
        probability 1 - alpha or more in large samples.
        """
        require_alpha(alpha)

        def search() -> Region:
            working = self._data
            found = working.parts.found(float(alpha), working.estimates)
            region = working.parts.region(found, float(alpha))
            return replace(region, doubts=region.doubts + working.doubts)

        return self._set(f"confidence {float(alpha)!r}", search)

    def pvalue(self, technology: Mapping[str, float] | Results) -> float:
        """Test that productivity is stationary under a technology.

        A mapping from parameter names to values is taken as exact. Another family's result is
        tested with allowance for its own sampling error, and a small p-value then speaks against
        its assumptions on demand and conduct. Members of `identified_set()` have a p-value of one.
        """
        working = self._data
        searches = working.parts.searches
        with steady_arithmetic():
            if isinstance(technology, Results):
                every = [
                    x for one in searches.values() for x in claims(technology, one, working.center)
                ]
                found = estimate_pvalue(every, next(iter(searches.values())).seed)
            else:
                each = [_pvalue(one, label, technology) for label, one in searches.items()]
                found = min(len(each) * min(each), 1.0)
        for doubt in working.doubts:
            warn(doubt)
        return found

    def summary(self) -> Summary:
        """The bounds of the set estimate and of each confidence set computed so far."""
        sets = sorted(self._sets.values(), key=lambda found: -(found.alpha or 1))
        grids = [x._grid(x._title) for x in sets if not np.isinf(x.bounds().to_numpy()).all()]
        doubts = dict.fromkeys([*self.doubts, *(text for found in sets for text in found.doubts)])
        title = f"{self.family._title} bounds on the production function"
        sections: list[Facts | Grid] = [*self._heading, *grids]
        if self._checks:
            sections.append(Facts(tuple(check.line for check in self._checks)))
        return Summary(title, tuple(sections), tuple(doubts))

    @property
    def _every_check(self) -> Checks:
        """A file that holds no checks has the set estimate, from which the verdict follows."""
        if self._checks is not None:
            return self._checks
        estimate = self._sets["identified"]._region
        accepted_points = self._diagnostics["accepted_points"]
        return (stationarity_check(estimate, accepted_points, self._diagnostics["grid_points"]),)

    @property
    def _data(self) -> _Working:
        self._require_data()
        assert self._working is not None
        return self._working

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if not name.startswith("_") and name in _OF_POINTS:
                raise _no_point_estimate(name)
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        found = self._sets["identified"]
        rows = found.bounds().itertuples()
        ranges = ", ".join(f"{name} in [{low:.3f}, {high:.3f}]" for name, low, high in rows)
        return f"<prodfn scholz bounds: {'empty' if found.empty else ranges}; see .summary()>"


class ScholzGroupResults(GroupResults, of=ScholzResults):
    """The fits of scholz with `by=` or `window=`."""

    def _as_list(self) -> NoReturn:
        raise _no_point_estimate("results by row")


def _no_point_estimate(name: str) -> AttributeError:
    return AttributeError(
        f"A scholz fit has no {name}: it bounds the technology and has no point "
        "estimate. Use identified_set().bounds(), confidence_set() or pvalue()."
    )


def _pvalue(search: Search, label: str, technology: Mapping[str, float]) -> float:
    """A parameter with no label serves for every connected group."""
    space = search.problem.space
    if label and isinstance(technology, Named):
        given = dict(technology.items())
        own = {
            name: given[labeled(name, label)]
            for name in space.names
            if labeled(name, label) in given
        }
        technology = given | own
    point = coordinates(technology, names_in(technology, space))
    return Tester(search.problem, search.seed).pvalue(space.checked(point))


_OF_POINTS = frozenset([*dir(Results), *Results.__dataclass_fields__])


def find_bounds(
    estimation: Estimation, design: Design, sample: Sample, cluster_doubts: Doubts
) -> ScholzResults:
    family = estimation.family
    given = estimation.resampling
    assert isinstance(family, Scholz)
    # Firms that are left out still link their products.
    shared = sharing(design.unscreened or sample, family.common)
    names = sample.names
    groups = comparable(sample, list(shared.values()) if family.common else None)
    searches = {}
    for label, products in shared.items():
        members = tuple(one for one in groups.members if one.products[0] in products)
        singles = tuple(one for one in groups.singles if one.products[0] in products)
        if members or singles:
            made = sorted({code for group in members for code in group.products})
            space = Space.of(family, names.inputs, tuple(names.products[code] for code in made))
            problem = Stationarity(space, members, family.trend, family.extremes, singles)
            searches[label] = Search(
                problem, names.products, given.seed, given.n_jobs, given.progress
            )
    parts = Parts(searches)
    estimates = parts.found(None, {})
    region = parts.region(estimates, None)
    on_grid = np.concatenate([x.on_grid for x in estimates.values()])
    diagnostics = counts(design, sample) | {
        "product_sets": len(groups.members),
        "single_product_rows": sum(len(one.rows) for one in groups.singles),
        "grid_points": len(on_grid),
        "accepted_points": int(on_grid.sum()),
    }
    linked = {x: tuple(names.products[j] for j in shared[x]) for x in searches if x}
    if family.common == "connected":
        diagnostics["connected_groups"] = linked
    test_doubts: Doubts = ()
    if cluster_doubts:
        test_doubts = (split_clusters(split_firms(sample), "tests"),)
    if diagnostics["clusters"] < FEW_CLUSTERS:
        wording = (
            "There are only {count} clusters. With fewer than {least}, "
            "p-values and confidence sets are unreliable."
        )
        count = diagnostics["clusters"]
        test_doubts += (Doubt("few-clusters", wording, count=count, least=FEW_CLUSTERS),)
    by = design.specification.cluster or design.entity
    alone = diagnostics["single_product_rows"]
    lines = (
        *data_lines(design, len(sample), diagnostics),
        ("Product sets", f"{len(groups.members):,}, each compared with itself across years"),
        *[("Equal means", f"of {alone:,} single-product firm-years")] * bool(alone),
        *(
            ("" if i else "Connected groups", f"[{x}]: {listing(linked[x])}")
            for i, x in enumerate(linked)
        ),
        (
            "Grid",
            f"{on_grid.sum():,} of {len(on_grid):,} points accepted"
            if len(on_grid)
            else "too large",
        ),
        (
            "Tests",
            f"multiplier bootstrap by {by} ({counted(diagnostics['clusters'], 'cluster')}); "
            f"{DRAWS} draws",
        ),
    )
    return ScholzResults(
        formula=estimation.formula,
        family=family,
        nobs=len(sample),
        doubts=design.doubts + region.doubts,
        _checks=parts.checks(estimates),
        _specification=design.specification,
        _sample_names=names,
        _heading=(model_facts(family, design), Facts(lines)),
        _diagnostics=diagnostics,
        _source=design,
        _sets={"identified": ParameterSet(region)},
        _working=_Working(parts, estimates, groups.center, test_doubts),
    )
