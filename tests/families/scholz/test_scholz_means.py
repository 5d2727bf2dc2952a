"""scholz: the equalities under growth, the bound on markups, and their checks."""

import itertools
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn
from prodfn import AssumptionWarning, DataError, FormulaError, Scholz
from prodfn._families.scholz.restrictions.allocations import limits_of_mean_log_share
from prodfn._families.scholz.restrictions.markup_bound import markup_pvalue

REVENUE = "log(Q) | log(R) ~ log(L) + log(M) | log(K)"
LABOR_ALONE = {"log(M)": (0.4, 0.4), "log(K)": (0.2, 0.2)}


@cache
def economy(firms=400, **options):
    return prodfn.simulate.scholz(firms, **options)


def scaled(df, log_factor, column="Q"):
    return df.assign(**{column: df[column] * np.exp(log_factor)})


def at_truth(df, data=None, **options):
    bounds = {name: (value, value) for name, value in df.attrs["truth"].items()}
    return quietly(fit, df, Scholz(bounds=bounds, **options), data, formula=REVENUE, checks=False)


def holds_truth(df, data=None, **options):
    return at_truth(df, data, **options).identified_set().contains(df.attrs["truth"])


def along_labor(df, data=None, **options):
    """A fit that searches for one elasticity. It does not hide its warnings."""
    return fit(df, Scholz(bounds=LABOR_ALONE, **options), data, formula=REVENUE)


def follow(doubt, df, data):
    """The fit that a warning ends in."""
    family = eval(doubt[doubt.index("Scholz(") : -1])
    return fit(df, family, data, formula=REVENUE)


@pytest.mark.parametrize("growth", [-0.02, 0.03])
def test_slow_growth_rules_out_the_truth_only_under_strict_equalities(growth):
    df = economy(900, periods=10, mixed=True, trend=growth)
    assert holds_truth(df)
    assert holds_truth(df, df[df.year <= 2004], equalities=False)
    assert at_truth(df, equalities="strict").pvalue(df.attrs["truth"]) < 0.01


def test_no_trend_changes_what_single_product_firms_say():
    df = economy(products=1)
    df = df[(df.firm + df.year) % 7 > 0]
    flat, steep = (quietly(along_labor, df, scaled(df, g * (df.year - 2001))) for g in (0, 0.5))
    np.testing.assert_allclose(flat.identified_set().bounds(), steep.identified_set().bounds())


def test_continuing_firms_add_power_and_bear_selection_on_productivity():
    df = economy(1500, products=1, industry=0.1)
    selected = df[df.omega + 0.2 * np.random.default_rng(0).standard_normal(len(df)) > 0]
    growth, levels = (
        quietly(along_labor, df, selected, **options).identified_set().bounds().loc["log(L)"]
        for options in ({}, {"equalities": "strict", "trend": True})
    )
    assert growth.lower < 0.3 < growth.upper
    assert growth.upper - growth.lower < 0.7 * (levels.upper - levels.lower)


def test_the_summary_says_which_bounds_the_equalities_set():
    df = economy(mixed=True)
    res = quietly(along_labor, df)
    without = quietly(along_labor, df, equalities=False)
    wider = without.identified_set().bounds()
    assert without.diagnostics["single_product_rows"] == 0
    assert res.diagnostics["bounds_without"]["equalities"]["log(L)"] == tuple(wider.iloc[0])
    assert "Set by equalities:  log(L) (both)" in str(res.summary())
    check = res.checks().loc["equal-means"]
    assert check.move == pytest.approx(abs(wider - res.identified_set().bounds()).max().max())
    assert check.verdict == "cannot tell"
    assert list(at_truth(df).checks().index) == ["empty-set"]


def test_shared_shocks_fail_the_equalities_and_the_remedy_holds_the_truth():
    df = economy(200, mixed=True)
    data = scaled(df, 0.12 * (df.year % 2))
    with pytest.warns(AssumptionWarning, match="not without the equalities"):
        res = along_labor(df, data)
    (doubt,) = res.doubts
    assert res.checks().verdict[doubt.code] == "failed"
    assert res.checks().pvalue["equal-means"] < 0.001
    assert follow(doubt, df, data).identified_set().contains(df.attrs["truth"])


@pytest.mark.parametrize(("growth", "equalities"), [(0.3, "trend"), (0.1, "strict")])
def test_growth_that_matters_is_named(growth, equalities):
    df = economy(120, periods=4, mixed=True, trend=growth)
    family = Scholz(bounds=LABOR_ALONE | {"log(L)": (0.3, 0.3)}, equalities=equalities)
    with pytest.warns(AssumptionWarning, match="trend=True"):
        (doubt,) = fit(df, family).doubts
    assert doubt.code == "productivity-growth"
    assert follow(doubt, df, df).identified_set().contains(df.attrs["truth"])


def test_growth_that_moves_no_bound_passes():
    res = quietly(along_labor, economy(mixed=True, trend=0.03))
    check = res.checks().loc["productivity-growth"]
    assert check.pvalue < 0.001
    assert check.verdict == "passed"


@pytest.mark.parametrize("products", [2, 3, 4])
def test_the_limits_of_the_shares_are_those_of_a_search_over_markups(products):
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.full(products, 2), 30).T
    weights = rng.dirichlet(np.full(products, 5))
    markups = np.array(list(itertools.product(np.geomspace(1, 1.7, 11), repeat=products)))
    costs = shares / markups[..., None]
    values = weights @ np.log(costs / costs.sum(axis=1, keepdims=True))
    least, most = limits_of_mean_log_share(shares, weights, 1.7)
    np.testing.assert_allclose(least, values.min(axis=0), atol=1e-12)
    assert (most >= values.max(axis=0) - 1e-12).all()
    np.testing.assert_allclose(most, values.max(axis=0), atol=1e-3)


def test_with_equal_markups_the_test_is_a_paired_one_of_true_productivity():
    from scipy.stats import ttest_rel

    df = economy(100, periods=2, products=3, trend=0.05)
    problem = at_truth(df, markup_ratio=1, equalities="strict")._working.searches[""].problem
    shares = df.R / df.groupby(["firm", "year"]).R.transform("sum")
    weights = shares.groupby(df["product"]).transform("mean")
    omega = (weights * df.omega).groupby([df.firm, df.year]).sum().unstack()
    paired = ttest_rel(omega[2002], omega[2001])
    found = markup_pvalue(problem.markup_panels, problem.space, np.array([0.3, 0.4, 0.2]))
    assert found == pytest.approx((paired.pvalue, paired.statistic))


@pytest.mark.parametrize(
    "options", [{}, {"products": 4}, {"products": 3, "mixed": True}, {"technology": "ces"}]
)
def test_a_bound_on_markups_holds_the_truth_if_it_is_wide_enough(options):
    df = economy(1500, correlation=0, trend=0.02, **options)
    technology = options.get("technology", "cobb-douglas")
    assert holds_truth(df, technology=technology, markup_ratio=1)
    data = scaled(df, np.log(3) * (df["product"] == "p1") * (df.year % 2), "R")
    assert holds_truth(df, data, technology=technology, markup_ratio=3)
    assert not holds_truth(df, data, technology=technology, markup_ratio=1.02)


def test_bounds_by_ratio_are_those_of_fits_and_are_nested():
    df = economy(correlation=0)
    res = along_labor(df, markup_ratio=1.2)
    table = res.bounds_by_markup_ratio([2, 1.2, 1])
    pd.testing.assert_frame_equal(table.loc[1.2], res.identified_set().bounds(), check_names=False)
    free = along_labor(df).identified_set().bounds()
    pd.testing.assert_frame_equal(table.loc[np.inf], free, check_names=False)
    labor = table.xs("log(L)", level="parameter")
    assert labor.lower.is_monotonic_decreasing
    assert labor.upper.is_monotonic_increasing
    assert labor.lower[1] < 0.3 < labor.upper[1] < labor.upper[np.inf] - 0.1
    assert res.checks().verdict["markup-ratio"] == "cannot tell"
    (ax, *others) = res.plot_markup_ratio([2, 1.2, 1], mark=df.attrs["truth"])
    assert len(others) == 3
    assert ax.lines[1].get_ydata().tolist() == labor.upper.iloc[:3].tolist()


def test_tests_and_confidence_sets_use_the_bound():
    df = economy(correlation=0)
    res = along_labor(df, markup_ratio=1.1)
    free = along_labor(df)
    points = [df.attrs["truth"] | {"log(L)": b} for b in np.arange(11) / 10]
    kept = [point["log(L)"] for point in points if res.pvalue(point) > 0.05]
    assert res.confidence_set().points["log(L)"].tolist() == kept
    assert len(kept) < sum(free.pvalue(point) > 0.05 for point in points)


def test_a_ratio_that_the_data_reject_is_named():
    df = economy(correlation=0)
    data = scaled(df, np.log(5) * (df["product"] == "p1") * (df.year % 2), "R")
    with pytest.warns(AssumptionWarning, match="empty with markup_ratio=1,"):
        res = along_labor(df, data, markup_ratio=1)
    assert [doubt.code for doubt in res.doubts] == ["markup-ratio"]
    assert res.bounds_by_markup_ratio([1, 5]).lower.isna().sum() == 4


def test_a_ratio_with_nothing_to_restrict_says_so():
    df = economy(periods=2)
    assert "markup_ratio has no effect" in str(at_truth(df, markup_ratio=1.5).summary())


def test_bad_requests_for_a_bound_on_markups():
    df = economy()
    for options in ({"markup_ratio": 0.9}, {"markup_ratio": True}, {"equalities": True}):
        with pytest.raises(FormulaError, match=next(iter(options))):
            Scholz(**options)
    with pytest.raises(FormulaError, match="common=True"):
        Scholz(markup_ratio=1.5, common=False)
    with pytest.raises(FormulaError, match="missing a part: revenue"):
        fit(df, Scholz(markup_ratio=1.5))
    with pytest.raises(FormulaError, match="each product's revenue"):
        fit(df, Scholz(bounds=LABOR_ALONE)).plot_markup_ratio()
    for ratios in (1.5, [], [0.5]):
        with pytest.raises(FormulaError, match="ratio"):
            at_truth(df).bounds_by_markup_ratio(ratios)
    totals = df.assign(R=df.groupby(["firm", "year"]).R.transform("sum"))
    with pytest.raises(DataError, match="own revenue"):
        at_truth(df, totals, markup_ratio=1.5)


def test_the_options_and_their_findings_are_saved(tmp_path):
    res = quietly(along_labor, economy(mixed=True), markup_ratio=1.5)
    res.paper_set()
    res.save(tmp_path / "fit.json")
    back = prodfn.load(tmp_path / "fit.json")
    assert back.family == res.family
    assert str(back.summary()) == str(res.summary())
    pd.testing.assert_frame_equal(back.checks(), res.checks())


def test_a_file_from_before_the_option_has_strict_equalities():
    old = prodfn.load(Path(__file__).parents[2] / "saved" / "v1-scholz.json")
    assert old.family.equalities == "strict"


def test_only_a_bound_that_the_user_narrowed_is_a_warning():
    df = economy(200, correlation=0.5)
    fixed = {"log(K)": (0.2, 0.2)}
    res = fit(df, Scholz(step=0.25, bounds=fixed))
    assert res.identified_set().bounds().lower["log(M)"] == 0
    assert "log(M) (both)" in str(res.identified_set())
    with pytest.warns(prodfn.InferenceWarning, match=r"touches .* for log\(M\)\."):
        fit(df, Scholz(step=0.25, bounds=fixed | {"log(M)": (0.25, 1)}))


def test_a_connected_groups_warning_quotes_the_level_that_was_asked_for():
    df = economy(100)
    other = economy(100, products=1).assign(firm=lambda x: x.firm + 1000, product="z")
    both = pd.concat([df, scaled(other, 7.0 * (other.year == 2003))], ignore_index=True)
    with pytest.warns(AssumptionWarning, match="For z: The 90% confidence set is empty"):
        at_truth(df, both, common="connected").confidence_set(0.1)
