"""chen_liao's sets, and its bounds for one parameter."""

import pickle
from functools import cache

import numpy as np
import pytest
from support import fit, quietly

import prodfn
from prodfn import ChenLiao, EstimationWarning, FormulaError
from prodfn._families.chen_liao.allocation.solver import Portfolios
from prodfn._families.chen_liao.production.technology import Technologies
from prodfn._inference.explore import Guide, Seed, _Set, explore
from prodfn._inference.profile import Probe, reach

simulate = cache(prodfn.simulate.chen_liao)


def test_the_papers_design_is_weak_in_capital():
    df = simulate(1500, 2, paper=True)
    with pytest.warns(EstimationWarning, match="weakly identified"):
        res = fit(df, ChenLiao(common="demand"))
    assert res.diagnostics["proposition_5"].df == 2
    found = quietly(res.confidence_set)
    width = found.bounds().upper - found.bounds().lower
    assert width["log(K)[b]"] > 0.5 > 0.1 > width["log(L)[b]"]
    assert found.contains(df.attrs["truth"])
    assert any("touches" in doubt for doubt in found.doubts)


def test_sets_nest_and_test_points():
    df = simulate(500, 3)
    res = quietly(fit, df, "chen_liao")
    inner, outer = quietly(res.identified_set), quietly(res.confidence_set)
    assert list(inner.bounds().index) == list(res.params.index)
    assert (outer.bounds().lower <= inner.bounds().lower).all()
    assert (outer.bounds().upper > inner.bounds().upper).all()
    assert inner.contains(res.params)
    assert outer.contains(df.attrs["truth"])
    assert outer.contains(res.params.iloc[:6])
    assert not outer.contains(dict(res.params) | {"log(K)[a]": 0.6})
    assert not outer.contains(dict(res.params) | {"demand_elasticity[a]": 5})
    back = pickle.loads(pickle.dumps(inner))
    assert all(back.contains(point) for _, point in inner.points.iloc[::50].iterrows())
    assert inner.plot("log(K)[a]", "log(K)[b]").get_xlabel() == "log(K)[a]"


def test_the_explorer_finds_projections_and_pieces():
    def statistic(x):
        return float((x[0] ** 2 - 1) ** 2 + (x[1] - x[0]) ** 2 + x[2] ** 2)

    box = np.array([[-3, 3], [-3, 3], [-0.2, 3.0]])
    seeds = [Seed(np.array([side, side, 0.0]), np.eye(3)) for side in (1, -1)]
    for level, pieces in ((0.25, 2), (1.5, 1)):
        found = explore(statistic, level, seeds, box, lambda x: x, "", False)
        reach = (1 + level**0.5) ** 0.5
        assert found.pieces == pieces
        assert found.values.min(axis=0)[[0, 2]] == pytest.approx([-reach, -0.2], abs=1e-3)
        assert found.values.max(axis=0)[[0, 2]] == pytest.approx([reach, level**0.5], abs=1e-3)


def test_reach_finds_the_ends_of_an_ellipse_and_stops_at_the_box():
    root, box = np.array([[2.0, 1.0], [0.0, 1.0]]), np.array([[-5, 5], [-5, 1.0]])

    def probe(number, slack=0.0):
        return lambda x: Probe(root @ x, x[number], lambda: (root, np.eye(2)[number]), slack)

    assert reach(probe(0), np.zeros(2), box, 4, 5)[1] == pytest.approx(2**0.5, rel=0.01)
    assert reach(probe(0), np.zeros(2), box, 4, -5)[1] == pytest.approx(-(1 + 3**0.5) / 2, rel=0.01)
    assert reach(probe(1), np.zeros(2), box, 4, 1)[1] == 1
    assert reach(probe(1, 2.0), np.zeros(2), box, 4, -9)[1] == pytest.approx(-(20**0.5), rel=0.01)


def _guided(system, box, level):
    """What `explore` takes, from residuals and their Jacobian."""

    def push(number, side, start):
        def probe(x):
            residuals, jacobian = system(x)
            return Probe(residuals, x[number], lambda: (jacobian(), np.eye(len(x))[number]))

        return reach(probe, start, box, level, box[number, side], 1e-4 * level)[0]

    return lambda x: float((system(x)[0] ** 2).sum()), Guide(system, push)


def test_a_guide_finds_the_ends_of_a_curved_set():
    def system(x):
        residuals = np.array([x[0] - 0.1, 20 * (x[1] - x[0] ** 2), x[2] - x[0]])
        return residuals, lambda: np.array([[1, 0, 0], [-40 * x[0], 20, 0], [-1, 0, 1]])

    box, start = np.array([[-3, 3], [-3, 9], [-0.5, 3.0]]), np.array([0.1, 0.01, 0.1])
    statistic, guide = _guided(system, box, 4)
    seeds = [Seed(start, system(start)[1]().T @ system(start)[1]())]
    guided = explore(statistic, 4, seeds, box, lambda x: x, "", False, guide)
    assert guided.pieces == 1
    assert max(map(statistic, guided.points)) <= 4
    assert guided.values.max(axis=0)[[0, 2]] == pytest.approx([2.1, 0.1 + 8**0.5], abs=1e-3)
    assert guided.values.min(axis=0)[[0, 2]] == pytest.approx([-0.2 - 1.91**0.5, -0.5], abs=1e-3)
    # The straight way between these two members leaves the set, and both bridges go round.
    end, piece, region = np.array([1.5, 2.25, 1.5]), start[None], _Set(statistic, 4, box)
    assert not region.holds((end + start) / 2)
    plain, bridge = (region.bridge(end, piece, np.eye(3), one) for one in (None, guide))
    assert len(bridge) == len(plain) == 24


@pytest.mark.parametrize("slope", [0, 1e-9, 1e-3])
def test_reach_follows_a_flat_direction_to_its_limit(slope):
    root, box = np.diag([slope, 1.0]), np.array([[-5, 5.0]] * 2)

    def probe(x):
        return Probe(root @ x, x[0], lambda: (root, np.eye(2)[0]))

    assert [reach(probe, np.zeros(2), box, 4, limit)[1] for limit in (-5, 5)] == [-5, 5]


def test_reach_stops_at_an_edge_that_its_slopes_do_not_show():
    def probe(x):
        return Probe(x + 9 * (x > 1), x[0], lambda: (np.eye(1), np.ones(1)))

    found = reach(probe, np.zeros(1), np.array([[-5, 5.0]]), 4, 5)[1]
    assert 0.99 < found <= 1


@pytest.mark.parametrize("substitution", [(0.1, 10), (0.8, 0.8), (1.002, 0.998), (1, 0.5)])
def test_compiled_lines_equal_the_plain_ones(substitution):
    rng, firms = np.random.default_rng(0), Portfolios(np.tile([0, 1], 50), np.full(50, 2))
    shares = np.array([[0.3, 0.7 - 1e-6, 1e-6], [0.1, 0.6, 0.3]])
    technologies = Technologies(shares, np.array([0.9, 1.2]), np.array(substitution, float))
    x, split = 3 * rng.standard_normal((50, 3)), rng.random((100, 3))
    split[0, 0], split[1] = 0, np.nan
    plain, compiled = (technologies.lines(firms, x, split, one) for one in (False, True))
    for name in ("used", "log_output", "elasticities"):
        np.testing.assert_allclose(getattr(compiled, name), getattr(plain, name), 1e-10, 1e-12)


def test_profile_bounds_are_the_usual_intervals_where_those_are_sound():
    res = fit(simulate(), "chen_liao")
    for block, names in ((res, None), (res.motion, list(res.motion.params.index))):
        found = (res.profile_bounds(names) - block.conf_int()).div(block.bse, axis=0)
        assert found.abs().max().max() < 0.35
    assert res.profile_bounds("log(K)[a]", 0.5).lower.item() > res.profile_bounds().lower.iloc[2]
    with pytest.raises(FormulaError, match=r"Did you mean 'log\(K\)\[a\]'"):
        res.profile_bounds("log(k)[a]")


def test_the_set_for_persistence():
    res = quietly(fit, simulate(500, 3), "chen_liao")
    found = quietly(res.confidence_set, motion=True).bounds()
    interval = res.motion.conf_int().filter(like="lag(", axis=0)
    assert list(found.index) == [*res.params.index, *interval.index]
    laws = found.loc[interval.index]
    assert ((laws.lower < interval.lower) & (interval.upper < laws.upper)).all()
    assert (laws.upper - laws.lower < 5 * (interval.upper - interval.lower)).all()


def test_a_weak_set_leaves_the_others_bounds_alone():
    df = simulate(900, 4, sets=("a",) * 44 + ("b",), revenue="product")
    fits = (quietly(fit, df, "chen_liao", data) for data in (df, df[df["product"] == "a"]))
    width, alone = (quietly(res.confidence_set).bounds().diff(axis=1).upper for res in fits)
    assert width["log(K)[a|a]"] < 1.15 * alone["log(K)[a]"]
    assert width["log(K)[b|b]"] > 2 * width["log(K)[a|a]"]


def test_a_set_among_many_parameters_has_bounds():
    df = prodfn.simulate.census(500, 5, products=9)
    res = quietly(fit, df, ChenLiao(pool_sets=True, cross_lags=False))
    found = quietly(res.identified_set)
    assert found.contains(df.attrs["truth"])
    assert res.params.between(found.bounds().lower, found.bounds().upper).all()
