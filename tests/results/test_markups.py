"""Markups from firms whose true ones are known."""

from functools import cache, partial

import numpy as np
import pytest
from support import fit, quietly

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError

NAMES = {"spending": "wages", "revenue": "sales", "quantity": True}


@cache
def economy():
    """Firms that minimize cost pay labor its elasticity times planned revenue over the markup."""
    df = prodfn.simulate.lp(600, 5)
    rng, truth = np.random.default_rng(1), df.attrs["truth"]
    df["markup"] = np.exp(0.2 + 0.1 * rng.standard_normal(len(df)) + 0.02 * (df.year - 2001))
    price = np.exp(rng.standard_normal(len(df)))
    planned = np.exp(df.omega) * df.L ** truth["log(L)"] * df.K ** truth["log(K)"]
    df["sales"], df["wages"] = price * df.VA, truth["log(L)"] * price * planned / df.markup
    return df, fit(df, "lp")


def test_the_ratio_recovers_true_markups_once_corrected():
    df, res = economy()
    corrected, raw = (np.log(res.markups(**NAMES, correct=c) / df.markup) for c in (True, False))
    assert abs(corrected.mean()) < 0.03
    assert corrected.std() < 0.2 * raw.std()
    for share in ("I(wages / sales)", df.wages / df.sales, (df.wages / df.sales).iloc[::-1]):
        same = res.markups("log(L)", share=share, quantity=True, data=df)
        np.testing.assert_allclose(same, res.markups(**NAMES))


def test_each_row_uses_its_own_elasticity():
    df, _ = economy()
    res = quietly(fit, df, prodfn.OLS("translog"))
    expected = res.elasticities()["log(L)"] * df.sales / df.wages
    np.testing.assert_allclose(res.markups(**NAMES), expected)


@pytest.mark.parametrize(("weights", "column"), [("sales", "sales"), ("cost", "wages")])
def test_aggregates_are_weighted_means_with_intervals(weights, column):
    df, res = economy()
    found = res.aggregate_markups(**NAMES, weights=weights, reps=50)
    weight = df[column] / df[column].groupby(df.year).transform("sum")
    np.testing.assert_allclose(found.markup, (res.markups(**NAMES) * weight).groupby(df.year).sum())
    assert (
        ((df.markup * weight).groupby(df.year).sum() - found.markup).abs() < 4 * found.std_err
    ).all()
    assert (found.std_err > 0.8 * found.markup * res.bse.iloc[0] / res.params.iloc[0]).all()
    assert found.markup.between(found.lower, found.upper).all()
    assert len(prodfn.plot.markups(res.markups(**NAMES)).patches) == 50
    assert prodfn.plot.markups(found).get_ylabel() == "aggregate markup"


def test_groups_aggregate_together():
    df, _ = economy()
    res = fit(df, "lp", df.assign(side=df.firm % 2), by="side")
    each = res.markups(share=df.wages / df.sales, quantity=True)
    expected = (each * df.sales).groupby(df.year).sum() / df.sales.groupby(df.year).sum()
    np.testing.assert_allclose(res.aggregate_markups(**NAMES, reps=20).markup, expected)


def test_a_models_own_markups():
    df = prodfn.simulate.chen_liao(400, 3)
    res = quietly(fit, df, "chen_liao")
    np.testing.assert_allclose(res.markups(), df["product"].map({"a": 3 / 2, "b": 4 / 3}), rtol=0.1)
    assert res.aggregate_markups(reps=20).markup.between(1.3, 1.55).all()
    with pytest.raises(FormulaError, match="unobserved"):
        res.markups("log(L)")


def test_doubts_and_errors():
    _, res = economy()
    with pytest.warns(EstimationWarning, match="Bond, Hashemi"):
        res.markups(spending="wages", revenue="sales")
    with pytest.warns(EstimationWarning, match="state input"):
        res.markups("log(K)", **NAMES)
    with pytest.warns(EstimationWarning, match="median spending share"):
        res.markups(share="I(100 * wages / sales)", quantity=True)
    with pytest.warns(EstimationWarning, match="by construction"):
        assert fit(prodfn.simulate.gnr(), "gnr").markups().median() == pytest.approx(1, abs=0.05)
    with pytest.raises(DataError, match="in levels"):
        res.markups(share="log(wages / sales)")
    with pytest.raises(FormulaError, match="spending="):
        res.markups()
    with pytest.raises(FormulaError, match="limit is 1,000,000"):
        res.aggregate_markups(**NAMES, reps=10**6 + 1)


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"spending": "w", "revenue": "y"}, "spending= and revenue="),
        ({"spending": "w", "revenue": "sales"}, "spending="),
        ({"spending": "wages", "revenue": "log10(1000 * sales)"}, "revenue="),
        ({"share": "I(w / y)", "revenue": "sales"}, "w in share= and y in share="),
    ],
)
def test_logs_get_one_warning(given, named):
    df, _ = economy()
    df = df.assign(w=np.log(1000 * df.wages), y=np.log(1000 * df.sales), side=df.firm % 2)
    res = fit(df, "ols", by="side")
    for call in (res.markups, res[0].markups, partial(res.aggregate_markups, reps=20)):
        with pytest.warns(EstimationWarning, match=f"^{named} must be in levels") as caught:
            call(**given, quantity=True)
        assert len(caught) == 1
    mended = res.markups(spending="exp(w)", revenue="exp(y)", quantity=True)
    np.testing.assert_allclose(mended, res.markups(**NAMES))


@pytest.mark.parametrize("unit", [1e-4, 1e-2, 0.1, 1])
def test_levels_pass_in_any_unit(unit):
    df, res = economy()
    found = res.markups(spending=unit * df.wages, revenue=unit * df.sales, quantity=True)
    np.testing.assert_allclose(found, res.markups(**NAMES))


@pytest.mark.parametrize("by", [None, "side"])
def test_a_column_added_after_the_fit(by):
    df = economy()[0].assign(side=lambda d: d.firm % 2)
    res, late = fit(df, "ols", by=by), NAMES | {"spending": "pay"}
    df["pay"] = df.wages
    other = df.iloc[::-1].reset_index(drop=True)
    for call, expected in (
        (partial(res.markups, **late), None),
        (partial(prodfn.decompose, res, "I(2 * pay)"), prodfn.decompose(res, "wages")),
        (partial(res.aggregate_markups, **late, reps=20), res.aggregate_markups(**NAMES, reps=20)),
    ):
        with pytest.raises(DataError, match="pass the table as data="):
            call()
        expected = res.markups(**NAMES).iloc[::-1] if expected is None else expected
        np.testing.assert_allclose(call(data=other), expected)
    with pytest.raises(DataError, match="other firms or periods"):
        res.aggregate_markups(**late, data=df.iloc[1:])


def test_medians_quantiles_and_trimmed_means():
    df = economy()[0].assign(side=lambda d: d.firm % 2, w=lambda d: 1 + d.firm % 3)
    res = fit(df, "ols", by="side")
    each = res.markups(**NAMES)
    aggregate = partial(res.aggregate_markups, **NAMES, reps=20)
    median = aggregate(statistic="median")
    np.testing.assert_allclose(median.markup, each.groupby(df.year).median())
    assert median.markup.between(median.lower, median.upper).all()
    copied = each.repeat(df.w).groupby(df.year.repeat(df.w)).quantile(0.9)
    found = aggregate(
        share=df.wages / df.sales, spending=None, revenue="w", statistic=0.9, weights="sales"
    )
    np.testing.assert_allclose(found.markup, copied)

    cells = each.groupby([df.side, df.year])
    kept = each.between(cells.transform("quantile", 0.05), cells.transform("quantile", 0.95))
    trimmed = aggregate(trim=0.05, weights="equal")
    np.testing.assert_allclose(trimmed.markup, each[kept].groupby(df.year).mean())
    assert (trimmed.rows == 540).all()
    for options in ({"statistic": 90}, {"trim": 5}, {"statistic": "median", "dominance": 0.5}):
        with pytest.raises(FormulaError, match=list(options)[-1]):
            aggregate(**options)


@pytest.mark.parametrize(("factor", "weights"), [(1e-3, "sales"), (1e3, "cost")])
def test_a_row_that_makes_the_mean_is_named_and_trimmed_away(factor, weights):
    df, res = economy()
    row = df.sales.sub(df.sales.quantile(0.7)).abs().idxmin()
    sound = res.aggregate_markups(**NAMES, weights=weights, reps=20).markup
    wrong = NAMES | {"spending": df.wages.mask(df.index == row, factor * df.wages)}
    with pytest.warns(prodfn.DataWarning, match=f"without row {row}\\..*trim=0.01") as caught:
        res.aggregate_markups(**wrong, weights=weights, reps=20)
    assert len(caught) == 1
    mended = res.aggregate_markups(**wrong, weights=weights, reps=20, trim=0.01)
    np.testing.assert_allclose(mended.markup, sound, rtol=0.03)


def test_a_period_with_few_or_dominant_firms_is_withheld():
    df = economy()[0].query("year < 2005 or firm <= 4")
    res = fit(df, "ols")
    for rule in ({"min_firms": 5}, {"dominance": (4, 0.99)}):
        with pytest.warns(prodfn.InterpretationWarning, match="1 row"):
            found = res.aggregate_markups(**NAMES, reps=20, **rule)
        assert found.isna().sum(axis=1).tolist() == [0, 0, 0, 0, 5]
