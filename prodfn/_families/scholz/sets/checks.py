"""What each restriction beyond the paper's does to the set, found by searching again without it.

A restriction fails if the set is empty with it and not without. A set that is not empty seldom
confirms one, since the technology can absorb much of a violation. So the verdict is mostly "cannot
tell", and the move says how much rests on it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...._core.arrays import Array
from ...._diagnostics.check import Assumption, Check, Checks, Test
from ...._diagnostics.doubt import Doubt
from ..options import Scholz
from ..pattern_search import local_minimum
from ..restrictions.criterion import StationarityCriterion
from ..restrictions.equalities import equal_means_test, no_growth_test
from ..restrictions.problem import StationarityProblem
from .doubts import stationarity_check
from .search import SearchedSet, SetSearch

NO_GROWTH = Assumption(
    "productivity-growth", "Slow growth", "productivity grows too slowly to affect the bounds"
).declared()
EQUAL_MEANS = Assumption(
    "equal-means",
    "Equal means",
    "single-product firms share no yearly shocks to productivity",
).declared()
MARKUP_RATIO = Assumption(
    "markup-ratio", "Markup ratio", "a firm's markups differ by at most markup_ratio"
).declared()

MATTERS = 0.05  # a move in a bound
_NEARLY_ALL = 0.9  # of a wider set's points
_MOST_STARTS = 200  # members that are tried as the start of a search for the most favorable

Bounds = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class CheckedSet:
    estimate: SearchedSet  # with the warning of a failed check among its doubts
    checks: Checks
    bounds_without: dict[str, Bounds]  # by the option that was left out


def checked(search: SetSearch, estimate: SearchedSet, family: Scholz, further: bool) -> CheckedSet:
    """The checks of one problem's set estimate. All but stationarity take a `further` search."""
    problem = search.problem
    accepted_points = int(estimate.on_grid.sum())
    checks = [stationarity_check(estimate.region, accepted_points, len(estimate.on_grid))]
    without = {}
    if further and len(estimate.on_grid):
        if problem.single_products and not problem.trend:
            checks.append(_growth_check(search, estimate, family))
        if problem.markup_panels:
            without["markup_ratio"] = search.of(problem.with_markup_ratio(None)).set_estimate()
            checks.append(_markup_check(estimate, without["markup_ratio"], family))
        if problem.single_products:
            without["equalities"] = search.of(problem.without_equalities()).set_estimate()
            checks.append(_equalities_check(problem, estimate, without["equalities"], family))

    # The first failure names the mildest remedy, and stands in for the warning of an empty set.
    if causes := [check.doubt for check in checks if check.doubt is not None]:
        others = () if estimate.empty else estimate.region.doubts
        estimate = replace(estimate, region=replace(estimate.region, doubts=(causes[0], *others)))
    bounds = {option: wider.region.bounds for option, wider in without.items()}
    return CheckedSet(estimate, tuple(check.quiet() for check in checks), bounds)


def widening(bounds: Bounds, wider: Bounds) -> Array:
    """(names, 2): how far each bound moves outward. It is NaN if either set is empty."""
    change = np.array([wider[name] for name in bounds]) - np.array(list(bounds.values()))
    return (change * [-1, 1]).clip(min=0)


def _move(estimate: SearchedSet, wider: SearchedSet) -> float:
    """The farthest that a bound moves outward, or NaN if a set is empty or was not searched for."""
    move = float(widening(estimate.region.bounds, wider.region.bounds).max())
    return move if math.isfinite(move) else math.nan


def _growth_check(search: SetSearch, estimate: SearchedSet, family: Scholz) -> Check:
    """The inequalities of multi-product firms allow slow growth at most, which the others test.

    The search with a trend is slow, and is made only if the set is empty or every member has one.
    """
    problem = search.problem
    test = None
    if not estimate.empty:
        test = _most_favorable(no_growth_test, problem, problem, estimate.members)
        if test is None or test.pvalue >= NO_GROWTH.level:
            return NO_GROWTH.judged(test, None).without_power()

    growing = search.of(problem.with_trend()).set_estimate()
    move = _move(estimate, growing)
    if not len(growing.members):
        return NO_GROWTH.judged(test, None).without_power()
    remedy = family._call(trend=True)
    doubt = None
    if estimate.empty:
        wording = (
            "The set estimate is empty, but not if productivity may grow. "
            "Allow a trend in every restriction with {remedy}."
        )
        doubt = Doubt(NO_GROWTH.code, wording, remedy=remedy)
    elif move > MATTERS:
        wording = (
            "Single-product firms show a trend in productivity under every technology in the set "
            "({test}), and a bound moves by {move:.2f} if every restriction allows any trend. "
            "Allow that with {remedy}."
        )
        doubt = Doubt(NO_GROWTH.code, wording, test=test, move=move, remedy=remedy)
    return NO_GROWTH.judged(test, doubt, move)


def _markup_check(estimate: SearchedSet, wider: SearchedSet, family: Scholz) -> Check:
    if estimate.empty and not wider.empty:
        wording = (
            "The set estimate is empty with markup_ratio={ratio:g}, and not without it. Either "
            "firms' markups differ by more, or revenue is not each product's own. Raise the ratio: "
            "bounds_by_markup_ratio() shows which ones the data allow."
        )
        doubt = Doubt(MARKUP_RATIO.code, wording, ratio=family.markup_ratio)
        return MARKUP_RATIO.judged(None, doubt)
    return _unrefuted(MARKUP_RATIO, None, estimate, wider)


def _equalities_check(
    problem: StationarityProblem, estimate: SearchedSet, wider: SearchedSet, family: Scholz
) -> Check:
    """The test is that of the over-identifying restrictions, at the technology that fits best."""
    if estimate.empty:
        test = _most_favorable(
            equal_means_test, problem, problem.without_equalities(), wider.members
        )
    else:
        test = _most_favorable(equal_means_test, problem, problem, estimate.members)
    if estimate.empty and not wider.empty:
        wording = (
            "The set estimate is empty, but not without the equalities of single-product firms. "
            "Their mean productivity moves from year to year, as under shocks that all firms share "
            "or a change in who is surveyed. The paper's inequalities bear more of that: "
            "use {remedy}."
        )
        doubt = Doubt(EQUAL_MEANS.code, wording, remedy=family._call(equalities=False))
        return EQUAL_MEANS.judged(test, doubt)
    return _unrefuted(EQUAL_MEANS, test, estimate, wider)


def _unrefuted(
    assumption: Assumption, test: Test | None, estimate: SearchedSet, wider: SearchedSet
) -> Check:
    """A restriction that the data do not reject passes only if next to nothing rests on it."""
    check = assumption.judged(test, None, _move(estimate, wider))
    keeps_the_points = estimate.on_grid.sum() >= _NEARLY_ALL * wider.on_grid.sum()
    return check if check.move <= MATTERS and keeps_the_points else check.without_power()


def _most_favorable(
    test_at: Callable[[StationarityProblem, Array], Test | None],
    problem: StationarityProblem,
    within: StationarityProblem,
    members: Array,
) -> Test | None:
    """The test at the technology that it rejects least, in the set estimate of `within`."""
    if not len(members) or test_at(problem, members[0]) is None:
        return None
    space = problem.space
    criterion = StationarityCriterion(within)

    def statistic(point: Array) -> float:
        test = test_at(problem, point)
        assert test is not None
        return test.statistic

    start = min(members[:: 1 + len(members) // _MOST_STARTS], key=statistic)
    least = statistic(start)

    def objective(point: Array) -> float:
        """Membership costs more than the test, so it is asked only of an improvement."""
        nonlocal least
        value = statistic(point)
        if value < least:
            if not criterion.accepts(point):
                return math.inf
            least = value
        return value

    _, best = local_minimum(objective, space.clipped, start, space.moves)
    return test_at(problem, best)
