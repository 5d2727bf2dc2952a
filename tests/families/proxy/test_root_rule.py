"""Each threshold in the documented rule for choosing a root, from just either side of it."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from support import fit

from prodfn import ACF, simulate
from prodfn._core.affine import Affine
from prodfn._stages.control_function.roots.assessor import RootAssessor
from prodfn._stages.control_function.roots.finder import RootFinder
from prodfn._stages.control_function.roots.root import ParameterMap
from prodfn._stages.markov.stage import Candidate


@dataclass(frozen=True)
class Point:
    """Where a search might come to rest, with its productivity's correlations."""

    labor: float = 0.6
    capital: float = 0.4
    with_proxy: float = 0.7
    with_labor: float = 0.5
    spread: float = 0.0
    criterion: float = 0.0
    solves: bool = True


@pytest.fixture(scope="module")
def sample():
    """Of 10,000 rows, so that 3 / sqrt(N) is 0.03, and 9,000 with a lag."""
    return fit(simulate.acf(1000, 10), "acf")._sample


def choose(sample, *points, exactly_identified=True, pvalue=None):
    at = {(point.labor, point.capital): point for point in points}
    found = [Candidate(np.array(b), p.criterion, 0.2, p.solves) for b, p in at.items()]

    class Assessor(RootAssessor):
        def _correlations(self, b):
            return np.array([at[tuple(b)].with_proxy, at[tuple(b)].with_labor])

    stage = SimpleNamespace(search=lambda _: found, exactly_identified=exactly_identified)
    same = Affine.identity(2)
    parameters = ParameterMap(
        ("L", "K"), same, same, np.array([True]), lambda b: at[tuple(b)].spread
    )
    return RootFinder(stage, Assessor(sample, None, parameters, proxy=True)).choose(
        np.zeros((1, 2)), pvalue
    )


def codes(choice, error=0.01):
    return [doubt.code for doubt in choice.doubts(ACF(), np.full(2, error))]


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        (Point(labor=1.04), Point(labor=1.06)),
        (Point(capital=-0.04), Point(capital=-0.06)),
        (Point(with_proxy=0.031), Point(with_proxy=0.029)),
        (Point(spread=0.34), Point(spread=0.36)),
    ],
)
def test_the_edges_of_admissibility(sample, inside, outside):
    assert codes(choose(sample, inside)) == []
    assert codes(choose(sample, outside)) == ["inadmissible-root"]


@pytest.mark.parametrize(
    ("with_labor", "capital", "expected"),
    [(0.19, 0.11, ["spurious-root"]), (0.21, 0.11, []), (0.19, 0.13, [])],
)
def test_the_first_order_condition_needs_both_marks(sample, with_labor, capital, expected):
    assert codes(choose(sample, Point(1 - capital, capital, with_labor=with_labor))) == expected


@pytest.mark.parametrize(("lead", "labor"), [(0.14, 0.6), (0.16, 1.0)])
def test_a_root_with_both_marks_loses_some_of_its_correlation(sample, lead, labor):
    wage = Point(1.0, 0.0, with_proxy=0.7 + lead, with_labor=0.0)
    assert choose(sample, Point(), wage).root.b[0] == labor


@pytest.mark.parametrize(("gap", "expected"), [(0.04, ["several-roots"]), (0.06, [])])
def test_close_correlations_are_tied(sample, gap, expected):
    assert codes(choose(sample, Point(), Point(0.3, with_proxy=0.7 - gap))) == expected


def test_a_small_sample_widens_the_tie(sample):
    small = sample.copies(np.arange(900))  # 3 / sqrt(N) is 0.1
    assert choose(small, Point(), Point(0.3, with_proxy=0.61)).tied
    assert not choose(small, Point(), Point(0.3, with_proxy=0.59)).tied


def test_a_tied_root_within_the_intervals_gets_no_warning(sample):
    choice = choose(sample, Point(), Point(0.5, with_proxy=0.69))
    assert codes(choice, error=0.051) == []
    assert codes(choice, error=0.049) == ["several-roots"]


def test_fit_breaks_a_tie_but_not_for_a_root_with_the_first_mark(sample):
    def pvalue(b):
        return 0.0005 if b[0] == 0.6 else 0.002

    own = Point(criterion=1e-4)
    rival = Point(0.3, with_proxy=0.69)
    marked = Point(0.3, with_proxy=0.69, with_labor=0.1)
    for by_fit in ({"pvalue": pvalue}, {"exactly_identified": False}):
        assert choose(sample, own, rival, **by_fit).root.b[0] == 0.3
        assert choose(sample, own, marked, **by_fit).root.b[0] == 0.6


@pytest.mark.parametrize(("j", "expected"), [(10, "not-converged"), (12, "spurious-root")])
def test_a_near_miss_must_nearly_hold(sample, j, expected):
    wage = Point(1.0, 0.0, with_proxy=0.3, with_labor=0.0)
    miss = Point(criterion=j / 9000, solves=False)
    assert codes(choose(sample, wage, miss)) == [expected]
