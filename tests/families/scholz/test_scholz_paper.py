"""scholz: the paper's economy, its own rule and its figures."""

import itertools
from functools import cache

import numpy as np
import pytest
from support import fit, quietly

import prodfn
from prodfn import DataError, FormulaError, Scholz


@cache
def fitted():
    df = prodfn.simulate.scholz_logit(144, 6, paths=12)
    return df, quietly(fit, df, Scholz(step=0.5))


def test_the_firms_produce_their_output_at_least_cost_and_price_as_a_cartel():
    df = prodfn.simulate.scholz_logit(100, 3)
    cost = df.R / df.markup
    total_cost = cost.groupby([df.firm, df.year]).transform("sum")
    output = np.exp(df.omega) * (cost / total_cost) ** 0.9 * df.L**0.3 * df.M**0.4 * df.K**0.2
    np.testing.assert_allclose(df.Q, output)
    np.testing.assert_allclose(df.EM, 0.4 * total_cost)
    # A cartel's margin is one over the outside good's share, which gives the rival's share too.
    outside = df.Q / (df.R - cost)
    assert (outside + df.Q / 10 < 1).all()
    utility = np.log(df.Q / 10 / outside) + df.R / df.Q
    assert utility.groupby([df.year, df["product"]]).std().max() < 1e-8


def test_draws_are_crossed_and_may_start_narrow():
    df = prodfn.simulate.scholz_logit(100, 1, paths=10)
    assert (df.L.nunique(), df.omega.nunique(), df.M.nunique()) == (10, 20, 100)
    for stationary, first in ((True, 0.417), (False, 0.25)):
        df = prodfn.simulate.scholz_logit(1000, 6, crossed=False, stationary=stationary)
        spread = df.groupby("year").omega.std()
        assert spread.iloc[[0, -1]].tolist() == pytest.approx([first, 0.41], abs=0.025)


def test_inputs_may_revert_and_a_longer_panel_extends_a_shorter_one():
    short, long = (prodfn.simulate.scholz_logit(50, n, input_persistence=0.5) for n in (3, 12))
    np.testing.assert_allclose(long[long.year <= 2003].Q, short.Q)
    assert np.log(long.L[long.year == 2012]).std() == pytest.approx(0.29, abs=0.08)


@pytest.mark.parametrize("periods", [3, 6])
def test_the_papers_set_is_that_of_equation_10_at_the_maxima(periods):
    df, res = fitted()
    df = df[df.year <= 2000 + periods]
    kept = []
    for point in itertools.product([0, 0.5, 1], repeat=3):
        w = (np.log(df.Q) - np.log(df[["L", "M", "K"]]) @ point).to_numpy()
        first, second = w.reshape(144, periods, 2).T
        if all(
            ((first > a) & (second > b)).sum(axis=1).max()
            + ((first <= a) & (second <= b)).sum(axis=1).max()
            <= 144
            for a, b in itertools.product(first.max(axis=1), second.max(axis=1))
        ):
            kept.append(list(point))
    found = res.paper_set(periods=periods)
    assert 0 < len(kept) < 27
    assert found.points.to_numpy().tolist() == kept
    assert f": {len(kept)} points" in str(found)


def test_with_corners_held_fixed_the_sets_are_nested():
    df, res = fitted()
    panels = res.plot_horizons([6, 2, 4], mark=df.attrs["truth"])
    sets = [res.paper_set(corners="percentiles", periods=n) for n in (2, 4, 6)]
    points = [set(map(tuple, found.points.to_numpy())) for found in sets]
    assert points[0] >= points[1] >= points[2] != points[0]
    assert sets[2].contains(df.attrs["truth"])
    assert [len(ax.collections[0].get_array()) for ax in panels] == list(map(len, points))
    assert len(res.plot_horizons([2, 6], "log(L)", "log(K)")) == 2


def test_bad_requests_for_the_papers_set():
    res = fitted()[1]
    for arguments in ({"periods": 1}, {"periods": 7}, {"corners": "minima"}):
        with pytest.raises(FormulaError, match=next(iter(arguments))):
            res.paper_set(**arguments)
    with pytest.raises(FormulaError, match="three parameters"):
        res.identified_set().plot3d("log(L)")
    single = prodfn.simulate.scholz(50, products=1)
    with pytest.raises(DataError, match="two or more products"):
        quietly(fit, single, Scholz(bounds=(0.3, 0.3))).paper_set()
