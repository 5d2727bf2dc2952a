"""Second-step regressions."""

import gc
import weakref

import numpy as np
import pytest
from linearmodels.iv import IV2SLS
from support import assert_same, fit, quietly, real, solve

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError, simulate

PLAIN = "productivity ~ export + C(year)"


def with_exports(df):
    """Large firms export, which says nothing of their future productivity."""
    rng = np.random.default_rng(0)
    tariff, size = rng.normal(size=len(df)), np.log(df.K) - np.log(df.K).mean()
    export = (size / size.std() - tariff + rng.normal(size=len(df)) > 0) * 1
    return df.assign(export=export, tariff=tariff, w=1 + df.firm % 3, region=df.firm % 2)


@pytest.fixture(scope="module")
def fitted():
    df = with_exports(simulate.lp(400, 6))
    return df, fit(df, "lp")


@pytest.mark.parametrize(
    ("ours", "options", "theirs"),
    [
        ("export + C(year) + C(region)", {}, "1 + export + C(year) + C(region)"),
        ("export + tariff", {"weights": "w"}, "1 + export + tariff"),
        ("lag(export) | firm + year", {}, "1 + before + C(firm) + C(year)"),
        (
            "export + w + C(year)",
            {"endogenous": "export", "instruments": "tariff + exp(tariff)"},
            "1 + w + C(year) + [export ~ tariff + np.exp(tariff)]",
        ),
    ],
)
def test_coefficients_and_naive_errors_are_those_of_linearmodels(fitted, ours, options, theirs):
    df, res = fitted
    found = res.regress(f"productivity ~ {ours}", **options)
    df = df.assign(tfp=res.productivity(), before=df.groupby("firm").export.shift())
    df = df.dropna() if "before" in theirs else df
    weights = df.w if "weights" in options else None
    wanted = IV2SLS.from_formula(f"tfp ~ {theirs}", df, weights=weights).fit(
        cov_type="clustered", clusters=df.firm
    )
    names = [name.replace("lag(export)", "before") for name in found.params.index]
    np.testing.assert_allclose(found.params, wanted.params[names], atol=1e-8)
    np.testing.assert_allclose(
        found.naive_bse, wanted.std_errors[names] * (400 / 399) ** 0.5, rtol=1e-6
    )
    assert found.nobs + len(found.dropped) == 2400


@pytest.mark.parametrize("kind", ["net", "total"])
@pytest.mark.parametrize("name", ["ols", "fe", "lp", "acf", "wooldridge", "gnr", "cost_share"])
def test_the_first_steps_influence_is_the_effect_of_a_firm(name, kind):
    df = with_exports(getattr(simulate, name)(1500, 5))
    arguments = {} if name == "cost_share" else {"controls": "C(year)"}
    res = quietly(fit, df, name, weights="w", **arguments)
    sample = res._sample
    wrt = np.column_stack([df.export, df.year == 2002, np.log(df.L)]) * 1.0
    influence = solve(res.family, sample).productivity_influence()(wrt, kind)
    for firm in (3, 700):
        ends = []
        for scale in (1.01, 0.99):
            moved = sample.copies(
                np.arange(len(sample)),
                sampling=sample.sampling * np.where(sample.cluster == firm, scale, 1),
            )
            ends.append(res._refit(moved).estimate().model.productivity(sample, kind) @ wrt)
        assert (
            abs((ends[0] - ends[1]) / 0.02 - influence[firm]) < 0.08 * influence.std(axis=0)
        ).all()


def test_analytic_errors_agree_with_the_bootstrap_over_groups():
    df = with_exports(simulate.acf(1000, 6))
    res, formula = fit(df, "acf", by="region"), "productivity ~ log(EL / L) + C(region):C(year)"
    analytic, drawn = res.regress(formula), res.regress(formula, cov="bootstrap", reps=100)
    assert drawn.bse.item() == pytest.approx(analytic.bse.item(), rel=0.2)
    assert analytic.bse.item() > 1.4 * analytic.naive_bse.item()
    with pytest.warns(EstimationWarning, match="not comparable"):
        res.regress(PLAIN)


def test_other_tables_and_workers_change_nothing(fitted):
    df, res = fitted
    extra = df[["firm", "year"]].assign(trade=df.export).sample(frac=1, random_state=0)
    assert_same(res.regress("productivity ~ trade + C(year)", extra), res.regress(PLAIN))
    formula = "export ~ lag(productivity) + C(year)"
    shuffled = fit(df, "lp", df.sample(frac=1, random_state=0))
    assert_same(shuffled.regress(formula, reps=4, n_jobs=2), res.regress(formula, reps=4), 1e-6)


def test_a_regressor_that_shifts_future_productivity_is_sent_to_motion():
    df = simulate.lp(400, 6)
    df["export"] = (
        df.groupby("firm").omega.shift(-1).fillna(0) + 0.5 * np.sin(df.index**2) > 0
    ) * 1
    with pytest.warns(EstimationWarning, match=r'motion="lag\(export\)"'):
        fit(df, "lp").regress(PLAIN)
    assert not fit(df, "lp", motion="lag(export)").regress(PLAIN).doubts


def test_markups_quality_and_input_prices(fitted):
    df, res = fitted
    options = {"spending": "EL", "revenue": "VA", "quantity": True}
    found = res.regress("log(markup) ~ export", reps=3, **options).params["export"]
    assert found == pytest.approx(
        np.log(res.markups(**options)).groupby(df.export).mean().diff()[1]
    )
    long = with_exports(simulate.ccl(150, 4))
    res = quietly(fit, long, "ccl")
    found = quietly(res.regress, "quality ~ input_price", reps=3)
    assert found.params["input_price"] == pytest.approx(
        np.polyfit(res.input_prices(), res.quality(), 1)[0]
    )
    assert (found.bse > 0).all()


def test_it_goes_into_tables_and_plots(fitted):
    _, res = fitted
    found = res.regress(PLAIN)
    assert f"({found.bse['export']:.3f})" in prodfn.table([res, found])
    assert f"{found.naive_bse['export']:.4f}" in str(found.summary())
    assert prodfn.plot.coefficients([found]).lines[1].get_xdata() == found.params["export"]
    assert list(res.regress("productivity ~ C(export) + C(year)").params.index) == ["C(export)[1]"]


@pytest.mark.parametrize(
    ("formula", "options", "error", "words"),
    [
        ("productivity ~ region + C(firm)", {}, DataError, r"region is collinear with C\(firm\)"),
        ("export ~ tariff", {}, FormulaError, "nothing that the fit estimated"),
        ("productivity ~ export + w", {"instruments": "tariff"}, FormulaError, "endogenous="),
        (PLAIN, {"instruments": "year"}, DataError, "need 1 instrument"),
        (PLAIN, {"cluster": "firm + year"}, FormulaError, r"cluster=\[.firm., .year.\]"),
        (PLAIN, {"weights": "tariff"}, DataError, "not negative"),
        (PLAIN, {"weight": "w"}, FormulaError, "mean 'weights'"),
        (PLAIN, {"vcov": {"CRV1": "firm"}}, FormulaError, "clustered by firm already"),
        (PLAIN, {"absorb": "firm"}, FormulaError, "after a bar"),
        (PLAIN, {"spending": "EL"}, FormulaError, "names markup or markdown"),
        ("log(markdown) ~ export", {}, FormulaError, "reference="),
        ("log(productivity) ~ export", {}, FormulaError, "a log already"),
        ("export ~ np.log(lag(productivity))", {}, FormulaError, "a log already"),
    ],
)
def test_bad_input(fitted, formula, options, error, words):
    with pytest.raises(error, match=words):
        fitted[1].regress(formula, **options)


def test_a_code_for_missing_in_a_regressor_is_named(fitted):
    df, res = fitted
    coded = df.assign(export=df.export.mask(df.index % 50 == 0, -1000))
    with pytest.warns(EstimationWarning, match="export is -1000 in 48 rows"):
        res.regress(PLAIN, coded)


def test_groups_with_no_root_do_not_stop_an_export_premium():
    df = real("chile_enia").replace(-1000, np.nan)
    formula, keys = "log(RVA) ~ log(L) | log(K) | log(RI)", {"entity": "id", "time": "year"}
    res = quietly(prodfn.fit, formula, df, "acf", **keys, by="ciiu_3d")
    found = quietly(res.regress, "productivity ~ I(export > 0) + C(ciiu_3d):C(year)")
    assert np.isfinite(found.bse).all()
    assert "did not converge" in found.doubts[-1]


@pytest.mark.parametrize("name", ["blundell_bond", "huang_hu", "glz", "chen_liao", "dgkp", "dpsw"])
def test_other_families_repeat_both_steps(name):
    df = getattr(simulate, name)(300, 5)
    res = quietly(fit, df, name)
    found = quietly(res.regress, "productivity ~ log(K)", reps=3)
    known = res.productivity().notna()
    slope = np.polyfit(np.log(df.K)[known], res.productivity()[known], 1)[0]
    assert found.params["log(K)"] == pytest.approx(slope)
    assert (found.bse > 0).all()


def test_regressions_that_mean_little_say_so(fitted):
    df, res = fitted
    with pytest.warns(EstimationWarning, match="not comparable"):
        fit(df, "lp", by="region").regress("productivity ~ region + C(year)")
    assert "handful" in str(quietly(res.regress, "productivity ~ I(firm == 3) + C(year)").doubts)
    gaps = df.assign(area=(df.firm % 10).where(df.firm % 3 > 0))
    found = quietly(res.regress, PLAIN, gaps, cluster="area")
    assert found.diagnostics["clusters"] == 10
    assert set(found.dropped) == {"no cluster"}
    with pytest.raises(DataError, match="no row of this firm and period"):
        res.regress(PLAIN, df.assign(year=df.year + 50))
    premium = res.productivity()[df.region == 0].groupby(df.export).mean().diff()[1]
    found = res.regress("productivity ~ C(export) * C(region)")
    assert found.params["C(export)[1]"] == pytest.approx(premium)


def test_what_regressions_share_changes_no_number_and_goes_with_the_fit(fitted):
    df, _ = fitted
    res = fit(df, "lp")
    first = res.regress(PLAIN)
    res.regress("productivity ~ tariff | firm", kind="total", weights="w")
    assert res.regress(PLAIN).bse.equals(first.bse)
    alive = weakref.ref(res)
    del res
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("name", ["fe", "lp", "acf", "wooldridge", "gnr"])
def test_a_draws_model_gives_the_productivity_of_the_whole_estimate(name):
    res = quietly(fit, getattr(simulate, name)(200, 5), name, controls="C(year)")
    sample = res._sample
    found = res._refit(sample).model_alone().productivity(sample, "net")
    np.testing.assert_allclose(found, res.productivity(), atol=1e-6)
