"""Differences in differences, event studies, two-way clusters, and regressions that are empty."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS
from support import assert_same, fit, quietly

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError, InterpretationWarning, simulate

EVENT = "productivity ~ C(since, base=-1) | firm + year"


@pytest.fixture(scope="module")
def fitted():
    df = simulate.lp(240, 6)
    rng = np.random.default_rng(0)
    t = df.year - df.year.min()
    df["treated"] = df.firm % 2
    df["post"] = (t >= 3) * 1
    df["since"] = (t - 3).where(df.treated == 1, -1)
    df["x"] = rng.normal(size=len(df))
    df["industry"] = df.firm // 2 % 12
    df["cell"] = 6 * df.industry + t
    df["tariff"] = rng.normal(size=72)[df.cell]
    df["export"] = pd.Categorical.from_codes(rng.integers(2, size=len(df)), ["no", "yes"])
    df["size"] = pd.Categorical.from_codes(df.firm % 3, ["small", "medium", "large"])
    return df, fit(df, "lp")


def codes(res):
    return [doubt.code for doubt in res.doubts]


def gaps(df, res):
    """The treated less the others, by year."""
    means = res.productivity().groupby([df.treated, df.year]).mean()
    return (means[1] - means[0]).to_numpy()


@pytest.mark.parametrize(
    "terms",
    [
        "treated*post | firm + year",
        "treated*post + C(firm) + C(year)",
        "treated + post + I(treated * post) | firm + year",
    ],
)
def test_the_effects_take_an_interactions_parts_and_the_summary_names_them(fitted, terms):
    df, res = fitted
    found = res.regress(f"productivity ~ {terms}")
    gap = gaps(df, res)
    assert found.params.item() == pytest.approx(gap[3:].mean() - gap[:3].mean())
    assert found.diagnostics["omitted"] == ["treated", "post"]
    assert "treated, post: collinear" in str(found.summary())


def test_an_absorbed_regressor_of_its_own_is_never_lost_in_silence(fitted):
    df, res = fitted
    with pytest.raises(DataError, match="treated:post is collinear"):
        res.regress("productivity ~ treated*post | firm + treated:year")
    with pytest.warns(InterpretationWarning, match="size gets no coefficient"):
        res.regress("productivity ~ size + x | firm")
    with pytest.warns(InterpretationWarning, match="dummies among the regressors determine big"):
        res.regress("productivity ~ big + size", df.assign(big=df.firm % 3 * 1.5))


@pytest.mark.parametrize(
    ("terms", "variable"),
    [
        ("C(since, base=-1) | firm + year", "since"),
        ("C(firm) + C(year) + C(since, Treatment(-1))", "since"),
        ("treated*C(year, base=2003) | firm + year", "year"),
        ("C(treated):C(year, base=2003) | firm + year", "year"),
    ],
)
def test_an_event_study_is_drawn_with_its_base_at_zero(fitted, terms, variable):
    df, res = fitted
    found = res.regress(f"productivity ~ {terms}")
    wanted = gaps(df, res) - gaps(df, res)[2]
    np.testing.assert_allclose(found.params, np.delete(wanted, 2), atol=1e-9)
    ax = prodfn.plot.event_study(found, variable)
    (line, _, (bars,)) = ax.containers[0]
    np.testing.assert_allclose(line.get_xdata(), np.unique(df[variable]))
    np.testing.assert_allclose(line.get_ydata().astype(float), wanted, atol=1e-9)
    ends = np.delete(np.array(bars.get_segments())[:, :, 1], 2, axis=0)
    np.testing.assert_allclose(ends, found.conf_int())


def test_each_cohort_is_compared_with_the_untreated_and_its_own_base(fitted):
    df, res = fitted
    df = df.assign(cohort=np.array([0, 2003, 2005])[df.firm % 3])
    df["since"] = (df.year - df.cohort).where(df.cohort > 0, -1)
    found = res.regress("productivity ~ C(cohort):C(since, base=-1) | firm + year", df)
    means = res.productivity().groupby([df.cohort, df.year]).mean()
    lines = prodfn.plot.event_study(found, "since").containers
    for cohort, (line, _, _) in zip((2003, 2005), lines, strict=True):
        gap = means[cohort] - means[0]
        np.testing.assert_allclose(line.get_ydata().astype(float), gap - gap[cohort - 1], atol=1e-9)


def test_the_plot_orders_binned_levels_and_names_its_lines(fitted):
    df, res = fitted
    binned = df.assign(since=df.since.clip(-2, 1).map({-2: "<=-2", -1: "-1", 0: "0", 1: "1+"}))
    both = {"all": res.regress(EVENT, binned), "total": res.regress(EVENT, binned, kind="total")}
    ax = prodfn.plot.event_study(both, "since")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["<=-2", "-1", "0", "1+"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(both)
    with pytest.raises(FormulaError, match="mean 'since'"):
        prodfn.plot.event_study(both, "sinc")
    with pytest.raises(FormulaError, match="result of regress"):
        prodfn.plot.event_study(res, "since")


def test_a_base_that_the_rows_cannot_honor_is_refused(fitted):
    with pytest.raises(DataError, match="no usable row"):
        fitted[1].regress("productivity ~ treated:C(year, base=2001) + lag(x) | firm + year")


def test_an_event_study_without_untreated_firms_says_that_it_has_two_bases(fitted):
    df, res = fitted
    staggered = df.assign(since=(df.year - 2003 - df.firm % 3).where(df.treated == 1))
    assert codes(quietly(res.regress, EVENT, staggered)) == ["second-base-level"]
    assert not res.regress(EVENT, staggered.fillna({"since": -1})).doubts
    assert not res.regress(EVENT, staggered.fillna({"since": -99})).doubts


def test_a_columns_own_first_level_is_offered_as_the_base(fitted):
    _, res = fitted
    with pytest.warns(InterpretationWarning, match=r"with 'large'.*C\(size, base='small'\)"):
        released = res.regress("productivity ~ size | year").params
    chosen = res.regress("productivity ~ C(size, base='small') | year").params
    assert chosen["C(size, base='small')[large]"] == pytest.approx(-released["size[small]"])


def test_a_base_may_be_an_interval(fitted):
    df, res = fitted
    df = df.assign(band=pd.cut(df.x, [-9, 0, 9]), **{"x (net)": df.x})
    found = res.regress("productivity ~ C(band, base='(0, 9]') + Q('x (net)')", df).params
    wanted = res.regress("productivity ~ I(x <= 0) + x").params
    assert list(found.index[1:]) == ["C(band, base='(0, 9]')[(-9, 0]]", "Q('x (net)')"]
    np.testing.assert_allclose(found, wanted)


@pytest.mark.parametrize("terms", ["export + x", "x + export", "C(export) + x"])
def test_a_labelled_regressor_gets_its_coefficient(fitted, terms):
    _, res = fitted
    found = res.regress(f"productivity ~ {terms} + C(year)")
    wanted = res.regress("productivity ~ I(export == 'yes') + x | year")
    assert found.params.filter(like="[yes]").item() == pytest.approx(wanted.params.iloc[0])
    assert found._absorbed == ("C(year)",)


def test_labels_of_many_levels_or_of_the_groups_stay_absorbed(fitted):
    df, res = fitted
    named = df.assign(sector="s" + df.industry.astype(str))
    assert list(res.regress("productivity ~ x + sector", named).params.index) == ["x"]
    assert list(fit(df, "ols", by="size").regress("productivity ~ x + size").params.index) == ["x"]


def test_naive_two_way_errors_are_those_of_linearmodels(fitted):
    df, res = fitted
    found = res.regress("productivity ~ tariff + x | year", cluster=["firm", "cell"])
    assert_same(res.regress("productivity ~ tariff + x | year", cluster="cell"), found)
    assert found.diagnostics["clusters_by"] == {"firm": 240, "cell": 72}
    panel = df.assign(tfp=res.productivity(), id=df.firm).set_index(["firm", "year"])
    model = PanelOLS(panel.tfp, panel[["tariff", "x"]], time_effects=True)
    options = {"auto_df": False, "count_effects": False, "debiased": False, "group_debias": True}
    wanted = model.fit(cov_type="clustered", clusters=panel[["id", "cell"]], **options)
    np.testing.assert_allclose(found.naive_bse, wanted.std_errors, rtol=2e-3)


def test_two_way_errors_put_back_what_the_effects_hide_of_common_shocks(fitted):
    """With shocks to cells alone, the true variance is known, and so is each error's bias."""
    df, _ = fitted
    rng = np.random.default_rng(1)
    net = df.tariff - df.tariff.groupby(df.firm).transform("mean")
    net -= net.groupby(df.year).transform("mean")
    true = (net.groupby(df.cell).sum() ** 2).sum() / (net @ net) ** 2
    formula = "productivity ~ tariff | firm + year"
    variances = []
    for _ in range(30):
        shocked = df.assign(VA=df.VA * np.exp(rng.normal(size=72)[df.cell]))
        found = quietly(quietly(fit, df, "ols", shocked).regress, formula, cluster="cell")
        variances.append([found.bse.item() ** 2, found.naive_bse.item() ** 2])
    ours, naive = np.mean(variances, axis=0) / true
    assert ours == pytest.approx(1, abs=0.15)
    assert naive < 0.85 * ours


def test_further_clusters_never_lower_an_error_and_nested_ones_change_nothing(fitted):
    df, res = fitted
    one_way = res.regress(EVENT)
    two_way = quietly(res.regress, EVENT, cluster=["firm", "year"])
    assert "6 clusters in year" in two_way.doubts[0]
    assert np.linalg.eigvalsh(two_way.cov_params() - one_way.cov_params()).min() > -1e-12
    assert_same(res.regress(EVENT, df.assign(row=df.index), cluster="row"), one_way)
    wider = df.assign(town=df.firm // 4)
    towns = res.regress(EVENT, wider, cluster="town")
    assert_same(res.regress(EVENT, wider, cluster=["firm", "town"]), towns)


@pytest.mark.parametrize("how", [{}, {"cov": "bootstrap", "reps": 3}])
def test_two_way_errors_ignore_labels_and_order(fitted, how):
    df, res = fitted
    formula = "productivity ~ tariff + x | firm + year"
    wanted = quietly(res.regress, formula, cluster=["cell", "year"], **how)
    other = df.assign(cell="c" + (-df.cell).astype(str)).sample(frac=1, random_state=0)
    assert_same(quietly(res.regress, formula, other, cluster=["year", "cell"], **how), wanted)


@pytest.mark.parametrize("by", [None, "half"])
def test_markdowns_are_an_outcome(by):
    df = simulate.ols(120, 4).rename(columns={"K": "M"}).eval("half = firm % 2")
    res = fit(df, "ols", formula="log(Y) ~ log(L) + log(M)", by=by)
    df = df.assign(pay=0.3 * df.L, bought=0.4 * df.Y, union=df.firm // 2 % 2)
    pair = {"input": "log(L)", "reference": "log(M)", "spending": ("pay", "bought")}
    df["markdown"] = res.markdowns(**pair, data=df)
    found = res.regress("log(markdown) ~ union", df[::-1], reps=3, **pair)
    assert found.params["union"] == pytest.approx(
        np.log(df.markdown).groupby(df.union).mean().diff()[1]
    )
    assert "markdown" in quietly(res.regress, "productivity ~ markdown", df).params  # the column


@pytest.mark.parametrize(
    ("controls", "formula", "empty"),
    [
        ("x", "productivity ~ x + tariff | year", "x"),
        ("exp(x)", "productivity ~ x | year", "x"),
        ("C(industry):C(year)", "productivity ~ tariff + x | firm", "tariff"),
        ("C(year)", "productivity ~ treated*post | firm", "post"),
        ("treated", "treated ~ productivity", "treated"),
        ("C(year)", "productivity ~ treated*post | firm + year", None),
        ("x + C(industry)", "productivity ~ tariff + lag(x) | year", None),
    ],
)
def test_what_the_controls_took_out_is_named(fitted, controls, formula, empty):
    res = fit(fitted[0], "lp", controls=controls)
    found = quietly(res.regress, formula, cov="bootstrap", reps=2)
    assert codes(found) == ["taken-out-by-fit"] * bool(empty)
    assert not empty or f"took {empty} out" in found.doubts[0]


def test_least_squares_leaves_nothing_to_find_in_its_inputs(fitted):
    df, res = fitted
    formula = "productivity ~ log(K / L) | year"
    assert "taken-out-by-fit" in codes(quietly(fit(df, "ols").regress, formula))
    assert "taken-out-by-fit" not in codes(quietly(res.regress, formula))


def test_the_outcomes_lag_beside_firm_effects_warns_and_the_remedies_work():
    res = fit(simulate.lp(1000, 6), "lp")
    with pytest.warns(EstimationWarning, match="Nickell"):
        within = res.regress("productivity ~ lag(productivity) | firm + year", reps=2)
    pooled = res.regress("productivity ~ lag(productivity) | year", reps=2)
    differenced = res.regress(
        "I(productivity - lag(productivity)) ~ I(lag(productivity) - lag(productivity, 2))",
        instruments="lag(productivity, 2)",
        reps=2,
    )
    persistence = res.motion.persistence
    assert within.params.item() < persistence - 0.2
    assert pooled.params.item() == pytest.approx(persistence, abs=0.02)
    assert differenced.params.iloc[1] == pytest.approx(persistence, abs=0.15)


def test_arguments_without_effect_say_so_and_leave_no_mark(fitted):
    _, res = fitted
    with pytest.warns(InterpretationWarning, match='reps=.*cov="bootstrap"'):
        assert not res.regress(EVENT, reps=200).doubts
    money = {"spending": "EL", "revenue": "VA", "quantity": True}
    with pytest.warns(InterpretationWarning, match="kind="):
        res.regress("markup ~ x", kind="total", reps=2, **money)


def test_a_saved_regression_prints_tests_and_plots(fitted, tmp_path):
    _, res = fitted
    found = res.regress(EVENT.replace("|", "+ x |"), cluster="cell")
    found.save(tmp_path / "event.json", min_firms=10)
    back = prodfn.load(tmp_path / "event.json")
    assert prodfn.table(back, digits=8) == prodfn.table(found, digits=8)
    assert back.diagnostics == found.diagnostics
    assert back.naive_bse.equals(found.naive_bse)
    assert len(prodfn.plot.event_study(back, "since").lines[0].get_xdata()) == 6
    assert (tmp_path / "event.json").stat().st_size < 5000
    with pytest.raises(DataError, match="loaded from a file"):
        _ = back.dropped
    with pytest.raises(DataError, match="min_firms=10"):
        back.save(tmp_path / "again.json", min_firms=11)


@pytest.mark.parametrize(
    "terms",
    [
        "I(firm <= 3) | year",
        "C(place) | year",  # whose base level is the small one
        "I(firm > 3) | year",
        "switch | firm + year",
        "x | C(firm == 3)",
    ],
)
def test_a_coefficient_of_too_few_firms_is_not_saved(fitted, terms, tmp_path):
    df, res = fitted
    df = df.assign(
        place=np.where(df.firm <= 3, "island", np.where(df.treated, "north", "south")),
        switch=np.where(df.firm <= 3, df.post, df.treated),
    )
    found = quietly(res.regress, f"productivity ~ {terms}", df)
    with pytest.raises(DataError, match="fewer than 5 firms"):
        found.save(tmp_path / "thin.json", min_firms=5)
    assert not list(tmp_path.iterdir())
