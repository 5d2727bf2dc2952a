"""scholz: the inequalities, the sets, the tests, and what the shared battery asks of the others."""

import dataclasses
import itertools
import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import fit, quietly, real

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError, Scholz
from prodfn._families.scholz.inference import multiplier_bootstrap as bootstrap
from prodfn._families.scholz.inference.pvalue import StationarityTest
from prodfn._families.scholz.pattern_search import farthest_member
from prodfn._families.scholz.restrictions import corners
from prodfn._families.scholz.restrictions.criterion import StationarityCriterion
from prodfn._families.scholz.restrictions.extremes import extreme_violation
from prodfn._families.scholz.restrictions.inequalities import Inequalities
from prodfn._families.scholz.restrictions.residuals import ProductSetResiduals

COARSE = Scholz(step=0.25)


@cache
def economy(firms=400, **options):
    return prodfn.simulate.scholz(firms, **options)


@cache
def fitted():
    return economy(), quietly(fit, economy(), COARSE)


def at_truth(df, data=None, arguments=None, **options):
    """A fit with nothing to search, for its tests of points."""
    bounds = {name: (value, value) for name, value in df.attrs["truth"].items()}
    return quietly(fit, df, Scholz(bounds=bounds, **options), data, **arguments or {})


def wrong(df, error=0.5):
    return df.attrs["truth"] | {"log(L)": df.attrs["truth"]["log(L)"] + error}


def assert_same_set(found, expected):
    assert found.points.equals(expected.points)
    np.testing.assert_allclose(found.bounds(), expected.bounds(), atol=1e-9)


def first_panel(res, point):
    problem = res._working.searches[""].problem
    return problem.product_sets[0], ProductSetResiduals(problem).values(np.array(point), 0)


@pytest.mark.parametrize("options", [{}, {"common": False}, {"technology": "ces"}])
def test_simulated_firms_satisfy_their_first_order_conditions(options):
    df = economy(50, **options)
    truth, x = df.attrs["truth"], np.log(df[["L", "M", "K"]].to_numpy())
    total = df.groupby(["firm", "year"]).R.transform("sum").to_numpy()
    if "technology" in options:
        g, scale = 1 - 1 / truth["substitution"], truth["returns_to_scale"]
        terms = np.array(list(truth.values())[:3]) * np.exp(g * (x - x.mean(axis=0)))
        output = scale * (np.log(df.R / total) + np.log(terms.sum(axis=1)) / g)
        spending = 0.5 * total * scale * terms[:, 1] / terms.sum(axis=1)
    else:
        beta = np.resize(list(truth.values()), (len(df), 3))
        claims = pd.DataFrame(beta * df.R.to_numpy()[:, None])
        totals = claims.groupby([df.firm, df.year]).transform("sum")
        output, spending = (beta * (x + np.log(claims / totals))).sum(axis=1), 0.5 * totals[1]
    assert np.ptp(np.log(df.Q) - output - df.omega) < 1e-9
    np.testing.assert_allclose(spending, df.EM, rtol=1e-9)


@pytest.mark.parametrize("lattice", [corners.FINE, corners.COARSE])
@pytest.mark.parametrize("products", [1, 2, 4])
def test_fractions_match_a_direct_count(products, lattice):
    df = economy(150, products=products)
    panel, w = first_panel(at_truth(df, df[(df.firm + df.year) % 7 > 0]), [0.6, 0.1, 0.2])
    bins = np.array([corners.binned(row) for row in w])
    found = Inequalities(panel, bins, lattice)
    for k, corner in enumerate(lattice.corners(products)):
        at = np.where(found.bins <= corner[:, None], w, -np.inf).max(axis=1, keepdims=True)
        for fractions, flags in ((found.above, w > at), (found.below, w <= at)):
            direct = np.bincount(panel.year, flags.all(axis=0)) / np.bincount(panel.year)
            assert abs(fractions[:, k] - direct).max() < 1e-12


def test_extremes_are_the_papers_corners():
    res, outcomes = at_truth(economy(60, correlation=0, industry=0)), []
    for point in itertools.product([0, 0.3, 0.6], repeat=3):
        panel, w = first_panel(res, point)
        years = w.reshape(2, 5, 60)
        violated = any(
            ((years[0] > a) & (years[1] > b)).sum(axis=1).max()
            + ((years[0] <= a) & (years[1] <= b)).sum(axis=1).max()
            > 60
            for a, b in itertools.product(*years.max(axis=2))
        )
        assert bool(extreme_violation(panel, w)) == violated
        assert any(extreme_violation(panel, w, side) for side in (1, -1)) == violated
        outcomes.append(violated)
    assert 0 < sum(outcomes) < len(outcomes)


def test_extremes_shrink_the_estimate_and_leave_tests_alone():
    df, res = fitted()
    other = quietly(fit, df, Scholz(step=0.25, extremes=True))
    kept, narrow = (set(map(tuple, r.identified_set().points.to_numpy())) for r in (res, other))
    assert narrow < kept
    names = list(df.attrs["truth"])
    assert all(other.pvalue(dict(zip(names, p, strict=True))) == 1 for p in kept - narrow)


@pytest.mark.parametrize(
    ("options", "family"),
    [
        ({}, COARSE),
        ({"products": 1}, COARSE),
        ({"products": 4}, Scholz(step=0.2, bounds={"log(M)": (0.4, 0.4)})),
        ({"products": 3, "mixed": True}, Scholz(step=0.2, bounds={"log(M)": (0.4, 0.4)})),
        ({"trend": 0.3}, Scholz(step=0.5, trend=True, bounds={"log(M)": (0.4, 0.4)})),
        ({"technology": "ces"}, Scholz("ces", step=0.25, bounds={"substitution": (1, 2)})),
        ({"common": False}, Scholz(step=0.5, common=False)),
    ],
)
def test_the_set_holds_the_truth_and_rules_out_much(options, family):
    df = economy(**options)
    res = quietly(fit, df, family)
    found, truth = res.identified_set(), pd.Series(df.attrs["truth"])
    assert list(found.points) == list(truth.index)
    assert found.contains(truth)
    bounds = found.bounds().loc[truth.index]
    assert truth.between(bounds.lower, bounds.upper).all()
    assert len(found.points) < 0.6 * res.diagnostics["grid_points"]


def test_firms_need_not_be_seen_twice():
    df = economy(2000)
    res = at_truth(df, df[df.firm % 5 == df.year % 5])
    assert res.identified_set().contains(df.attrs["truth"])
    assert res.pvalue(wrong(df)) < 0.01


def test_the_set_shrinks_with_years():
    df = economy(periods=20)
    family = Scholz(step=0.2, bounds={"log(K)": (0.2, 0.2)})
    fits = (quietly(fit, df, family, df[df.year <= 2000 + n]) for n in (5, 10, 20))
    widths = [np.ptp(res.identified_set().bounds().to_numpy(), axis=1).sum() for res in fits]
    assert widths[0] > widths[1] > widths[2]


def test_points_are_those_of_the_grid_that_the_set_contains():
    found = fitted()[1].identified_set()
    grid = pd.DataFrame(itertools.product(np.arange(5) / 4, repeat=3), columns=list(found.points))
    inside = [found.contains(point) for _, point in grid.iterrows()]
    assert found.points.equals(grid[inside].reset_index(drop=True))


def test_bounds_reach_as_far_as_a_much_finer_grid():
    df, res = fitted()
    fine = quietly(fit, df, Scholz(step=0.0625)).identified_set().points
    fine["returns_to_scale"] = fine.sum(axis=1)
    bounds = res.identified_set().bounds()
    assert (bounds.lower <= fine.min()).all()
    assert (bounds.upper >= fine.max()).all()
    reached = pd.DataFrame(res._working.estimates[""].outermost, columns=list(df.attrs["truth"]))
    assert all(res.identified_set().contains(point) for _, point in reached.iterrows())
    reached["returns_to_scale"] = reached.sum(axis=1)
    np.testing.assert_allclose(bounds, reached.agg(["min", "max"]).T, atol=1e-9)


def test_the_edge_search_finds_the_tips_of_a_slanted_ellipsoid():
    shape = np.array([[1, 0.9, -0.5], [0.9, 1, -0.3], [-0.5, -0.3, 1]]) * 0.3**2
    inverse = np.linalg.inv(shape)
    for aim in [*np.eye(3), -np.ones(3)]:
        tip = farthest_member(
            lambda x: x @ inverse @ x <= 1, lambda x: x, np.zeros(3), aim, 0.1 * np.eye(3)
        )
        assert tip @ aim == pytest.approx((aim @ shape @ aim) ** 0.5, abs=0.005)


def test_a_trend_of_any_slope_changes_nothing():
    df = economy()
    grown = df.assign(Q=df.Q * np.exp(2.0 * (df.year - 2001)))
    flat, steep = (at_truth(df, data, trend=True) for data in (df, grown))
    assert steep.identified_set().contains(df.attrs["truth"])
    assert not at_truth(df, grown).identified_set().contains(df.attrs["truth"])
    for error in (0.3, 0.4, 1):
        assert steep.pvalue(wrong(df, error)) == pytest.approx(flat.pvalue(wrong(df, error)))
    assert steep.pvalue(wrong(df, 1)) < 0.01


@pytest.mark.parametrize("products", [1, 2, 4])
def test_the_last_worst_inequality_bounds_the_statistic(products):
    criterion = StationarityCriterion(
        at_truth(economy(150, products=products))._working.searches[""].problem
    )
    for point in np.random.default_rng(0).uniform(0.5, 1.5, (10, 3)):
        bound = criterion.statistic_at_least(point, corners.COARSE)
        statistic = criterion.statistic(point, corners.COARSE)[0]
        assert bound <= statistic + 1e-9
        assert criterion.statistic_at_least(point, corners.COARSE) == pytest.approx(statistic)
    assert bound > 0


def test_the_grid_of_a_confidence_set_holds_the_points_with_large_pvalues():
    res = quietly(fit, economy(), COARSE)
    problem = res._working.searches[""].problem
    grid = problem.space.grid(1000)
    kept = grid[[StationarityTest(problem, 0).pvalue(point) > 0.05 for point in grid]]
    assert len(kept) > len(res.identified_set().points)
    np.testing.assert_array_equal(quietly(res.confidence_set).points, kept)


def test_bootstrap_draws_match_sums_over_clusters():
    df = economy(120)
    data = df[(df.firm + df.year) % 7 > 0].assign(region=df.firm % 40)
    panel, w = first_panel(at_truth(df, data, {"cluster": "region"}), [0.6, 0.1, 0.2])
    each = Inequalities(panel, np.array(list(map(corners.binned, w))), corners.COARSE)
    signs = np.random.default_rng(0).choice([-1, 1], (40, 8)).astype(np.int16)
    over = each.bins > corners.COARSE.corners(2)[..., None]
    direct = np.full(8, -np.inf)
    for t, s in itertools.permutations(range(5), 2):
        high, low = over.all(axis=1)[:, panel.year == t], over.any(axis=1)[:, panel.year == s]
        noise = [
            (x - x.mean(axis=1, keepdims=True)) @ signs[panel.cluster[panel.year == u]] / x.shape[1]
            for x, u in ((high, t), (low, s))
        ]
        error = np.c_[high, low].std(axis=1) * (1 / high.shape[1] + 1 / low.shape[1]) ** 0.5
        near = (error > 0) & (high.mean(axis=1) - low.mean(axis=1) > -3.1 * error)
        direct = np.r_[[direct], (noise[0] - noise[1])[near] / error[near, None]].max(axis=0)
    sums = bootstrap.Multipliers(panel, panel.cluster, signs, bootstrap.pack(signs))
    found = bootstrap.bootstrap_maxima(each, sums, 3.1)
    np.testing.assert_allclose(found, direct, atol=1e-3)


@pytest.mark.parametrize("size", [127, 128])
def test_paired_signs_add_up_as_plain_ones(size):
    panel, _ = first_panel(fitted()[1], [0.6, 0.1, 0.2])
    signs = np.random.default_rng(0).choice([-1, 1], (400, 12)).astype(np.int16)
    signs[:, :8] = [1, 1, 1, -1, -1, 1, -1, -1]
    cell = np.arange(len(panel.year)) // size
    sums = bootstrap.Multipliers(panel, panel.cluster, signs, bootstrap.pack(signs))
    direct = pd.DataFrame(signs[panel.cluster]).groupby(cell).sum()
    np.testing.assert_array_equal(sums.sums(cell, len(direct)), direct)


def test_sums_of_signs_do_not_overflow_in_a_large_year():
    df = prodfn.simulate.scholz(2**15, 2, products=1)
    res = at_truth(df, df.assign(region=df.year), {"cluster": "region"})
    (signs,) = StationarityTest(res._working.searches[""].problem, 0)._multipliers
    assert set(signs.by_year.ravel()) == {-(2**15), 2**15}


def test_size_and_power_where_every_inequality_binds():
    frames = [prodfn.simulate.scholz(200, products=1, seed=seed) for seed in range(40)]
    fits = [(df, at_truth(df)) for df in frames]
    assert sum(res.pvalue(df.attrs["truth"]) <= 0.05 for df, res in fits) <= 2
    assert sum(res.pvalue(wrong(df, 0.3)) <= 0.05 for df, res in fits) >= 30


def test_clusters_of_copies_add_no_evidence():
    df = economy(100, products=1)
    copies = pd.concat([df.assign(owner=df.firm, firm=df.firm + 1000 * i) for i in range(25)])
    assert at_truth(df, copies).pvalue(df.attrs["truth"]) < 0.01
    assert at_truth(df, copies, {"cluster": "owner"}).pvalue(df.attrs["truth"]) > 0.05


def test_confidence_sets_are_nested_and_agree_with_pvalues():
    fixed = {"log(M)": (0.4, 0.4), "log(K)": (0.2, 0.2)}
    res = quietly(fit, economy(), Scholz(bounds=fixed, step=0.02))
    sets = [res.identified_set(), *(quietly(res.confidence_set, alpha) for alpha in (0.5, 0.05))]
    points = [set(map(tuple, found.points.to_numpy())) for found in sets]
    assert points[0] <= points[1] < points[2]
    inner, outer = sets[0].bounds(), sets[2].bounds()
    assert ((outer.lower <= inner.lower) & (inner.upper <= outer.upper)).all()
    for point in itertools.product(np.arange(51) / 50, [0.4], [0.2]):
        pvalue = res.pvalue(dict(zip(sets[0].points, point, strict=True)))
        assert [point in each for each in points[1:]] == [pvalue > 0.5, pvalue > 0.05]
    assert res.confidence_set(0.05) is sets[2]
    assert "95% confidence set" in str(res.summary())


def test_another_fit_is_tested_with_its_own_error():
    df = economy(products=1)
    res = at_truth(df)
    other = quietly(prodfn.fit, df.attrs["formula"], df, "ols", entity="firm", time="year")
    assert res.pvalue(other) < 0.01  # materials respond to productivity

    def moved(error, sd):
        values = np.array(list(wrong(df, error).values()))
        return dataclasses.replace(other, _values=values, _covariance=sd**2 * np.eye(3))

    assert res.pvalue(moved(0, 0.01)) == 1
    assert res.pvalue(moved(0.3, 0.01)) < 0.01
    assert res.pvalue(moved(0.3, 0.1)) == 1
    assert at_truth(economy(common=False), common=False).pvalue(moved(2, 0.01)) < 0.01
    with pytest.raises(DataError, match="no standard errors"):
        res.pvalue(moved(0, np.nan))
    for formula, family, message in (
        ("log(Q) ~ log(L) + log(K)", "ols", "same terms"),
        (df.attrs["formula"], prodfn.OLS("translog"), "same technology"),
    ):
        with pytest.raises(FormulaError, match=message):
            res.pvalue(quietly(prodfn.fit, formula, df, family, entity="firm", time="year"))


def test_a_chen_liao_fit_is_tested_set_by_set():
    df = prodfn.simulate.chen_liao(450, 4, sets=("a", "b", "ab"), revenue="product")
    other = quietly(fit, df, "chen_liao")
    fixed = Scholz(bounds=(0.3, 0.3), common=False)
    formula = "log(Q) ~ log(L) + log(M) | log(K)"
    res = quietly(fit, df, fixed, formula=formula)
    assert res.pvalue(other) > 0.05

    # Only the makers of b alone grow, and only their own technology can account for it.
    alone = (df.groupby(["firm", "year"]).Q.transform("size") == 1) & (df["product"] == "b")
    labor = df.L * np.exp(alone * (df.year - df.year.min()))
    gain = labor**0.9 / df.L ** df.attrs["truth"]["log(L)[b]"]
    data = df.assign(L=labor, Q=df.Q * gain**alone)
    grown = quietly(fit, df, fixed, data, formula=formula)
    for name, accepted in (("log(L)[b|b]", True), ("log(L)[b|a+b]", False)):
        values = other.params.mask(other.params.index == name, 0.9).to_numpy()
        assert (grown.pvalue(dataclasses.replace(other, _values=values)) > 0.05) == accepted

    with pytest.raises(FormulaError, match="common=False"):
        quietly(fit, df, Scholz(bounds=(0.3, 0.3)), formula=formula).pvalue(other)
    with pytest.raises(FormulaError, match="revenue elasticities"):
        res.pvalue(dataclasses.replace(other, family=prodfn.ChenLiao(output="revenue")))


def test_a_ces_estimate_is_moved_to_this_samples_means():
    df = economy(products=1, technology="ces")
    truth, res = pd.Series(df.attrs["truth"]), at_truth(df, technology="ces")
    raw = truth.copy()
    raw.iloc[:3] = [0.3, 0.5, 0.2]
    other = dataclasses.replace(
        quietly(prodfn.fit, df.attrs["formula"], df, "ols", entity="firm", time="year"),
        _names=tuple(truth.index),
        _values=np.array([0.8, 0.1, 0.1, 1.5, 0.9]),
        _raw_values=raw.to_numpy(),
        _covariance=np.zeros((5, 5)),
    )
    assert res.pvalue(other) == 1
    assert res.pvalue(other.params) < 0.01
    with pytest.raises(FormulaError, match="sum to one"):
        res.pvalue(wrong(df))


def test_rows_ids_units_and_workers_do_not_matter():
    df, res = fitted()
    rng = np.random.default_rng(0)
    other = df.assign(
        firm=rng.permutation(1000)[df.firm].astype(str),
        Q=df.Q * np.where(df["product"] == "p1", 50, 1e-4),
        L=df.L * 1e-3,
        K=df.K * 1e6,
    ).iloc[rng.permutation(len(df))]
    before = other.copy()
    again = quietly(fit, df, COARSE, other, n_jobs=2)
    pd.testing.assert_frame_equal(other, before)
    assert_same_set(again.identified_set(), res.identified_set())
    pvalues = [[r.pvalue(wrong(df, e / 100)) for e in range(15, 40, 2)] for r in (res, again)]
    assert any(0.01 < p < 0.99 for p in pvalues[0])
    np.testing.assert_allclose(*pvalues)


def test_pickles_and_cannot_be_changed():
    df, res = fitted()
    back = pickle.loads(pickle.dumps(res))
    assert str(back.summary()) == str(res.summary())
    assert back.identified_set().contains(df.attrs["truth"])
    assert back.pvalue(wrong(df, 0.3)) == res.pvalue(wrong(df, 0.3))
    with pytest.raises(AttributeError):
        res.nobs = 0


def test_the_summary_needs_no_data():
    df, res = fitted()
    bare = dataclasses.replace(res, _source=None, _working=None)
    for text in (str(bare.summary()), bare.summary()._repr_html_(), repr(bare)):
        assert all(name in text for name in [*df.attrs["truth"], "returns_to_scale"])
    with pytest.raises(DataError, match="loaded from a file"):
        bare.confidence_set()
    assert res.identified_set().plot(mark=df.attrs["truth"]).shape == (2, 2)


@pytest.mark.parametrize("name", ["params", "bse", "conf_int", "productivity", "motion"])
def test_there_is_no_point_estimate(name):
    with pytest.raises(AttributeError, match=r"no point estimate.*identified_set"):
        getattr(fitted()[1], name)


def test_stationarity_is_checked_in_the_summary_tables_and_files(tmp_path):
    res = fitted()[1]
    assert res.checks().verdict.to_dict() == {"empty-set": "passed"}
    for text in (str(res.summary()), prodfn.table(res, stats=["empty-set"])):
        assert re.search("Stationarity:? +passed", text)
    res.save(tmp_path / "fit.json")
    for other in (prodfn.load(tmp_path / "fit.json"), dataclasses.replace(res, _checks=None)):
        pd.testing.assert_frame_equal(other.checks(), res.checks())


def test_an_empty_set_is_explained():
    df = economy()
    with pytest.warns(EstimationWarning, match=r"empty.*more productive in 2003.*trend=True"):
        res = fit(df, Scholz(step=0.5), df.assign(Q=df.Q * np.where(df.year == 2003, 3, 1)))
    assert res.identified_set().empty
    assert res.identified_set().points.shape == (0, 3)
    assert res.checks().verdict.to_dict() == {res.doubts[-1].code: "failed"}
    with pytest.warns(EstimationWarning, match="95% confidence set is empty"):
        assert res.confidence_set().empty


def test_a_full_set_is_explained():
    df = economy()
    one = df[df.year == 2001]
    with pytest.warns(EstimationWarning, match="fills the bounds"):
        res = fit(df, COARSE, pd.concat([one, one.assign(year=2002)]))
    assert res.identified_set().bounds().loc["returns_to_scale"].tolist() == [0, 3]
    assert res.checks().verdict["empty-set"] == "cannot tell"


def test_a_set_between_the_grids_points_is_found():
    df = economy(products=1)
    with pytest.warns(EstimationWarning, match="between the points"):
        found = fit(df, Scholz(step=1)).identified_set()
    assert not len(found.points)
    assert found.bounds().lower["log(L)"] < 0.3 < found.bounds().upper["log(L)"]


def test_rare_product_sets_are_listed_as_dropped():
    df = economy()
    data = df[(df.firm > 3) | (df["product"] == "p1")]
    res = at_truth(df, data)
    assert res.dropped.index.equals(data.index[data.firm <= 3])
    assert not res.doubts
    assert "lacks 10 firms" in " ".join(str(res.summary()).split())
    assert res.nobs == len(data) - 15 == len(res._sample)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda df: df[df.year == 2002], r"single year \(2002\).*between years"),
        (lambda df: df[df.firm < 8], "Too few firms"),
        (lambda df: df.assign(Q=1.0), "constant"),
        (lambda df: df.assign(L=df.L * df.Q), "firm's totals"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(DataError, match=message):
        fit(economy(), "scholz", change(economy()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"technology": "translog"}, "not available"),
        ({"technology": "ces", "common": False}, "cobb-douglas"),
        ({"bounds": (1, 0)}, "lower first"),
        ({"bounds": (0, np.inf)}, "finite"),
        ({"bounds": {"log(L)": 1}}, "two finite"),
        ({"bounds": {"log(l)": (0, 1)}}, r"Did you mean 'log\(L\)'"),
        ({"step": 0}, "positive"),
        ({"trend": 0.1}, "not available"),
        ({"technology": "ces", "bounds": (0.5, 1)}, "sum to one"),
        ({"technology": "ces", "bounds": {"substitution": (0, 2)}}, "above zero"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(FormulaError, match=message):
        fit(economy(), Scholz(**options))


def test_bad_arguments_and_points():
    df, res = fitted()
    for argument in ("controls", "motion", "instruments"):
        with pytest.raises(FormulaError, match=argument):
            fit(df, "scholz", **{argument: "year"})
    for point in (wrong(df, np.nan), {"log(L)": 0.3}, [0.3, 0.4, 0.2]):
        for test in (res.pvalue, res.identified_set().contains):
            with pytest.raises(FormulaError):
                test(point)
    with pytest.raises(FormulaError, match="alpha"):
        res.confidence_set(95)
    with pytest.warns(EstimationWarning, match="only 4 clusters"):
        at_truth(df, df.assign(region=df.firm % 4), {"cluster": "region"}).pvalue(wrong(df))


@pytest.mark.parametrize(
    ("name", "keys", "outputs", "inputs"),
    [
        ("dairynorway", ["farmid", "year"], ["y1", "y2"], ["x2", "x3"]),
        ("usagri", ["States", "Years"], ["q.livestock", "q.crop"], ["q.labor", "q.materials"]),
    ],
)
def test_farms_give_finite_bounds_or_a_plain_warning(name, keys, outputs, inputs):
    long = real(name).melt(keys + inputs, outputs, "product", "Q")
    long = long.rename(columns=dict(zip(inputs, "LM", strict=True)))
    arguments = {"entity": keys[0], "time": keys[1], "product": "product"}
    res = quietly(prodfn.fit, "log(Q) ~ log(L) + log(M)", long, COARSE, **arguments)
    found = res.identified_set()
    assert np.isfinite(found.bounds().to_numpy()).all() or "is empty" in res.doubts[-1]


QUANTITIES = "log(Q) ~ log(L) + log(M) | log(K)"


@cache
def growing_census(seed=0):
    """All inputs grow 5% a year, and output with them."""
    df = prodfn.simulate.census(1500, common=True, seed=seed)
    truth = {name: df.attrs["truth"][f"{name}[p01]"] for name in ("log(L)", "log(M)", "log(K)")}
    growth = np.exp(0.05 * (df.year - 2001))
    return df.assign(
        Q=df.Q * growth ** sum(truth.values()), **{x: df[x] * growth for x in "LMK"}
    ), truth


def test_single_product_firms_are_pooled_over_products():
    df, truth = growing_census()
    res = quietly(fit, df, Scholz(step=0.25, equalities="strict"), formula=QUANTITIES, checks=False)
    alone = df.groupby(["firm", "year"]).Q.transform("size") == 1
    assert res.diagnostics["single_product_rows"] == alone.sum()
    assert res.identified_set().contains(truth)
    problem = res._working.searches[""].problem
    apart = StationarityCriterion(dataclasses.replace(problem, single_products=()))
    assert 1.5 * res.diagnostics["accepted_points"] < sum(
        map(apart.accepts, problem.space.grid(125))
    )
    assert any("bounds no parameter by itself" in doubt for doubt in res.doubts)
    assert res.pvalue({name: 0.5 * value for name, value in truth.items()}) < 0.01


def test_connected_groups_have_their_own_technologies():
    one, two = economy(), economy(products=1, seed=1)
    steeper = two.assign(firm=two.firm + 1000, product="z", Q=two.Q * two.L**0.4)
    truth, both = one.attrs["truth"], pd.concat([one, steeper], ignore_index=True)
    family = Scholz(
        step=0.1, bounds={"log(M)": (0.4, 0.4), "log(K)": (0.2, 0.2)}, common="connected"
    )
    res = quietly(fit, one, family, both)
    assert res.diagnostics["connected_groups"] == {"p1": ("p1", "p2"), "z": ("z",)}
    bounds = quietly(res.confidence_set).bounds()
    assert (
        bounds.lower["log(L)[p1]"]
        < 0.3
        < bounds.lower["log(L)[z]"]
        < 0.7
        < bounds.upper["log(L)[z]"]
    )
    assert res.pvalue(truth) < 0.01
    assert res.pvalue(truth | {"log(L)[z]": 0.7}) == 1
    # One firm-year that makes both is too rare to compare, and links the products all the same.
    linked = pd.concat([both, one.iloc[:1].assign(product="z")], ignore_index=True)
    assert not quietly(fit, one, family, linked).diagnostics["connected_groups"]


@pytest.mark.parametrize("step", [0.001, 1e-320])
def test_a_grid_too_large_leaves_the_tests(step):
    df, usual = fitted()
    with pytest.warns(EstimationWarning, match="not searched for.*limit.*needs no grid"):
        res = fit(df, Scholz(step=step))
    assert res.pvalue(wrong(df, 0.3)) == usual.pvalue(wrong(df, 0.3))
    assert "too large" in str(res.summary())
    assert res.checks().verdict["empty-set"] == "cannot tell"
    for method in (res.identified_set, res.confidence_set):
        with pytest.raises(FormulaError, match="limit"):
            method()


def test_a_chen_liao_fit_with_rare_sets_and_products_is_tested():
    df = prodfn.simulate.census(900, products=8)
    res = quietly(fit, df, Scholz(common=False), formula=QUANTITIES)
    assert res.pvalue(quietly(fit, df, prodfn.ChenLiao(min_obs=500))) > 0.05
