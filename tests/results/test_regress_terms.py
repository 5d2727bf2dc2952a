"""Second-step regressions: endogenous terms, singletons, crossed categories and labels."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from support import assert_same, fit, quietly

from prodfn import DataError, EstimationWarning, FormulaError, simulate

FIRMS = 200
SINGLETON = "singleton of the fixed effects"


@pytest.fixture(scope="module")
def fitted():
    df = simulate.lp(FIRMS, 6)
    rng = np.random.default_rng(0)
    df["z"] = rng.normal(size=len(df))
    df["w"] = rng.normal(size=len(df))
    df["x"] = np.exp(0.3 * df.z + 0.3 * df.omega)
    df["R&D [EUR]"] = df.x
    df["big"] = df.firm % 2
    df["town"] = df.firm // 4
    df["exporter"] = np.where(df.x > df.x.median(), "yes", "no")
    df["tercile"] = pd.qcut(df.x, 3, labels=False)
    df["zone"] = pd.qcut(df.z, 3, labels=["a", "b", "c"])
    df["post"] = (df.year > df.year.median()).astype(int)
    return df, fit(df, "lp")


@pytest.mark.parametrize(
    ("terms", "endogenous", "instruments", "theirs"),
    [
        ("`R&D [EUR]`", "`R&D [EUR]`", "z", "[x ~ z]"),
        ("x*big", "x", "z + big:z", "big + [x + x:big ~ z + z:big]"),
        ("x*big", "big:x", "z:big", "x + big + [x:big ~ z:big]"),
        ("x + x:C(big)", "x", "z:C(big)", "[x + x:big ~ z + z:big]"),
        ("x + I(x**2)", "x", "z + I(z**2)", "[x + I(x**2) ~ z + I(z**2)]"),
        ("poly(x, 2)", "x", "poly(z, 2)", "[x + I(x**2) ~ z + I(z**2)]"),
        ("log(x) + x", "log(x)", "z + I(z**2)", "[np.log(x) + x ~ z + I(z**2)]"),
        ("log(x / K) + log(K)", "log(x / K)", "z", "np.log(K) + [np.log(x / K) ~ z]"),
        ("x + lag(x)", "x", "z", "before + [x ~ z]"),
        ("exporter", "exporter", "z", "[I(1 * (exporter == 'yes')) ~ z]"),
        ("C(tercile)", "tercile", "zone", "[t1 + t2 ~ zb + zc]"),
    ],
)
def test_a_term_that_holds_an_endogenous_variable_is_instrumented(
    fitted, terms, endogenous, instruments, theirs
):
    df, res = fitted
    formula = f"productivity ~ w + {terms} + C(year)"
    found = quietly(res.regress, formula, endogenous=endogenous, instruments=instruments)
    df = df.assign(
        tfp=res.productivity(),
        before=df.groupby("firm").x.shift(),
        t1=1 * (df.tercile == 1),
        t2=1 * (df.tercile == 2),
        zb=1 * (df.zone == "b"),
        zc=1 * (df.zone == "c"),
    ).drop(index=found.dropped.index, columns="I")  # that column would hide I()
    model = IV2SLS.from_formula(f"tfp ~ 1 + w + C(year) + {theirs}", df)
    wanted = model.fit(cov_type="clustered", clusters=df.firm)
    assert len(found.diagnostics["first_stage_f"]) == model.endog.shape[1]
    assert found.params["w"] == pytest.approx(wanted.params["w"], abs=1e-9)
    assert found.naive_bse["w"] == pytest.approx(
        wanted.std_errors["w"] * (FIRMS / (FIRMS - 1)) ** 0.5
    )
    if "poly" not in terms:
        slopes = wanted.params[~wanted.params.index.str.contains("Intercept|year")]
        np.testing.assert_allclose(np.sort(found.params), np.sort(slopes), atol=1e-8)


def test_the_only_term_shown_is_the_endogenous_one(fitted):
    _, res = fitted
    formula = "productivity ~ exporter + C(year)"
    named = res.regress(formula, endogenous="exporter", instruments="z")
    assert_same(res.regress(formula, instruments="z"), named)
    assert list(named.params.index) == ["exporter[yes]"]


@pytest.mark.parametrize(
    ("terms", "endogenous", "instruments", "error", "words"),
    [
        ("x*big", "x", "z", DataError, r"\(x and x:big\) need 2 instruments.*Add to instruments="),
        ("C(tercile) + w", "tercile", "z", DataError, "need 2 instruments"),
        ("w | exporter", "exporter", "z", FormulaError, 'Put it before the "|"'),
        ("x | C(x > 1):year", "x", "z", FormulaError, "absorbed effect cannot"),
        ("C(big) + w | firm", "big", "z", DataError, "nothing is left to instrument"),
        ("x + w:big", "x", "big:w", FormulaError, "is a regressor"),
        ("x", "x", "x:z", FormulaError, "cannot be an instrument"),
        ("lag(x)", "x", "z", FormulaError, "Put it in the formula"),
    ],
)
def test_what_cannot_be_instrumented_is_refused(
    fitted, terms, endogenous, instruments, error, words
):
    with pytest.raises(error, match=words):
        fitted[1].regress(f"productivity ~ {terms}", endogenous=endogenous, instruments=instruments)


def test_a_word_in_a_columns_name_is_no_estimate(fitted):
    df, res = fitted
    df = df.assign(**{"labor productivity": df.x, "markup rule": df.w})
    with pytest.raises(FormulaError, match="nothing that the fit estimated"):
        res.regress("`labor productivity` ~ w", df)
    assert_same(res.regress("productivity ~ `markup rule`", df), res.regress("productivity ~ w"))


def test_a_column_named_as_part_of_a_fitted_term_is_tested_for_motion(fitted):
    df, res = fitted
    noise = np.random.default_rng(1).normal(size=len(df))
    df = df.assign(log=df.groupby("firm").omega.shift(-1) + 0.3 * noise)
    with pytest.warns(EstimationWarning, match=r'motion="lag\(log\)"'):
        res.regress("productivity ~ log + C(year)", df)


@pytest.mark.parametrize("how", [{}, {"cov": "bootstrap", "reps": 4}])
def test_singletons_are_left_out_until_none_remains(fitted, how):
    df, res = fitted
    years = np.sort(df.year.unique())
    core = (df.firm <= 10) & (df.year <= years[3])
    once = (df.firm > 11) & (df.year == years[0])
    # Firm 11 is alone in the last year, and once that row goes, so must its other one.
    chain = (df.firm == 11) & df.year.isin(years[[0, -1]])
    formula = "productivity ~ w | firm + year"
    found = quietly(res.regress, formula, df[core | once | chain], **how)
    wanted = quietly(res.regress, formula, df[core], **how)
    assert found.nobs == core.sum()
    assert found.diagnostics == pytest.approx(wanted.diagnostics)
    assert found.dropped.to_dict() == dict.fromkeys(df.index[once | chain], SINGLETON)
    assert f"{(once | chain).sum()}: {SINGLETON}" in str(found.summary())
    assert f"only {df.firm[core].nunique()} clusters" in str(found.doubts)
    assert_same(found, wanted)


def test_a_regression_of_singletons_alone_is_refused(fitted):
    with pytest.raises(DataError, match=SINGLETON):
        fitted[1].regress("productivity ~ w | firm:year")


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ({}, {}),
        ({"by": "big"}, {}),
        ({"window": 3}, {}),
        ({"cluster": "town"}, {}),
        ({}, {"cluster": "town", "n_jobs": 2}),
    ],
)
def test_draws_ignore_ids_labels_and_the_order_of_rows(fitted, arguments, options):
    df, _ = fitted
    # These firms differ from others in the regressor alone.
    twins = df[df.firm <= 40].assign(firm=df.firm + 1000, town=df.town + 1000, w=df.z)
    df = pd.concat([df, twins], ignore_index=True)
    df.attrs = fitted[0].attrs
    other = df.assign(firm=df.firm * 7919 % 10007, town=-df.town, big=1 - df.big)
    other = other.sample(frac=1, random_state=0)
    how = {"cov": "bootstrap", "reps": 4} | options
    formula = "productivity ~ w + C(big):C(year)"
    res = quietly(fit, df, "lp", **arguments)
    wanted = quietly(res.regress, formula, **how | {"n_jobs": 1})
    res = quietly(fit, df, "lp", other, **arguments)
    assert_same(quietly(res.regress, formula, other[::-1], **how), wanted, 1e-6)


@pytest.mark.parametrize("entity", ["firm", ["town", "firm"]])
@pytest.mark.parametrize("types", [[float], [str], [float, str], ["category"]])
def test_rows_match_whatever_the_type_of_their_keys(fitted, entity, types):
    df, _ = fitted
    other = df.sample(frac=1, random_state=0)
    for kind in types:
        other = other.astype(dict.fromkeys(["firm", "town", "year"], kind))
    res = fit(df, "lp", entity=entity)
    wanted = res.regress("productivity ~ w")
    assert_same(res.regress("productivity ~ w", other), wanted)
    assert_same(fit(df, "lp", other, entity=entity).regress("productivity ~ w", df), wanted, 1e-6)


def test_products_match_whatever_their_type():
    df = simulate.ccl(150, 4)
    df["product"] = pd.factorize(df["product"])[0] * 5
    res = quietly(fit, df, "ccl")
    other = df.astype({"product": str, "firm": float})[::-1]
    found = quietly(res.regress, "quality ~ log(K)", other, reps=2)
    assert_same(found, quietly(res.regress, "quality ~ log(K)", reps=2))


def test_rows_that_share_their_keys_are_not_matched_by_chance(fitted):
    df, _ = fitted
    df = df.assign(firm=df.firm // 2)
    res = fit(df, "lp", by="big")
    formula = "productivity ~ w + C(big)"
    assert_same(res.regress(formula, df.copy()), res.regress(formula))
    with pytest.raises(DataError, match="these repeat"):
        res.regress(formula, df[::-1])


@pytest.mark.parametrize(
    "levels", [(0, 1), (False, True), ("no", "yes"), pd.Categorical(["no", "yes"])]
)
@pytest.mark.parametrize(
    "terms",
    [
        "C(big)*C(post) | firm + year",
        "C(post):C(big) + C(post) + C(big) | year + firm",
        "C(big):C(post) | firm + year",
        "C(big)*C(post)",
        "C(post) + C(big) + C(big):C(post)",
        "C(big):C(post) + C(firm) + C(year)",
        "C(big)*C(post) + C(firm) + C(year)",
    ],
)
def test_crossed_categories_give_the_difference_in_differences(fitted, terms, levels):
    df, res = fitted
    means = res.productivity().groupby([df.big, df.post]).mean()
    wanted = means[1, 1] - means[1, 0] - means[0, 1] + means[0, 0]
    levels = pd.Series(levels).array
    df = df.assign(big=levels[df.big.to_numpy()], post=levels[df.post.to_numpy()])
    found = res.regress(f"productivity ~ {terms}", df).params.filter(like=":")
    assert found.item() == pytest.approx(wanted)
    assert found.index.item().endswith(("[1, 1]", "[True, True]", "[yes, yes]"))


def test_an_event_study_compares_the_treated_with_their_first_year(fitted):
    df, res = fitted
    gaps = res.productivity().groupby([df.big, df.year]).mean()
    gaps = gaps[1] - gaps[0]
    found = res.regress("productivity ~ C(big):C(year) | firm + year").params
    assert list(found.index) == [f"C(big):C(year)[1, {year}]" for year in gaps.index[1:]]
    np.testing.assert_allclose(found, gaps.iloc[1:] - gaps.iloc[0], atol=1e-9)
