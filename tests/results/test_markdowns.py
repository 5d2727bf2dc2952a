"""Markdowns from firms whose true ones are known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError

SPENDING = {"spending": ("wages", "materials")}


@cache
def economy(**arguments):
    """Labor gets its elasticity times sales, over the markup and the markdown."""
    rng, rows = np.random.default_rng(0), np.arange(1600)
    df = pd.DataFrame(np.exp(rng.normal(2, 1, (len(rows), 3))), columns=["L", "M", "K"])
    df = df.assign(firm=rows // 4, year=2001 + rows % 4, side=rows // 4 % 2)
    df["Y"] = df.L**0.3 * df.M**0.5 * df.K**0.2 * np.exp(rng.normal(0, 0.1, len(df)))
    df["markup"] = np.exp(rng.normal(0.2, 0.1, len(df)))
    df["markdown"] = np.exp(rng.normal(0.3 + 0.05 * (df.year - 2001), 0.1))
    df["sales"] = 3 * df.Y
    df["fair"], df["materials"] = 0.3 * df.sales / df.markup, 0.5 * df.sales / df.markup
    df["wages"] = df.fair / df.markdown
    formula = "log(Y) ~ log(L) + log(M) | log(K)"
    return df, prodfn.fit(formula, df, "ols", entity="firm", time="year", **arguments)


@pytest.mark.parametrize("by", [None, "side"])
def test_rows_and_aggregates_recover_the_truth(by):
    df, res = economy(by=by)
    found = res.markdowns("log(L)", **SPENDING)
    np.testing.assert_allclose(found, df.markdown, rtol=0.05)
    first, second = (
        res.markups(term, spending=name, revenue="sales", quantity=True)
        for term, name in (("log(L)", "wages"), ("log(M)", "materials"))
    )
    np.testing.assert_allclose(found, first / second)
    shares = {"log(M)": df.materials / df.sales, "log(L)": "I(wages / sales)"}
    same = res.markdowns("log(L)", "log(M)", spending=shares, data=df.drop(columns="Y")[::-1])
    np.testing.assert_allclose(same[::-1], found)
    for weights, size in (("cost", df.wages), ("sales", df.sales)):
        path = res.aggregate_markdowns(
            "log(L)", **SPENDING, revenue="sales", weights=weights, reps=30
        )
        own, true = (
            (x * size).groupby(df.year).sum() / size.groupby(df.year).sum()
            for x in (found, df.markdown)
        )
        np.testing.assert_allclose(path.markdown, own)
        assert ((path.markdown - true).abs() < 4 * path.std_err).all()
        assert path.std_err.between(0.01, 0.04).all()
    assert prodfn.plot.markups(path).get_ylabel() == "aggregate markdown"


@pytest.mark.parametrize("by", [None, "side"])
def test_ravals_comparison(by):
    _, res = economy(by=by)
    found = res.compare_markups("log(L)", **SPENDING, revenue="sales", reps=30)
    truth = [0.375, 0.15, 0.5**0.5, 1, 2**0.5]
    assert ((found.estimate - truth).abs() < 4 * found.std_err).all()
    assert found.std_err.max() < 0.05
    same = res.compare_markups("log(L)", spending=("fair", "materials"), revenue="sales", reps=20)
    np.testing.assert_allclose(same.estimate[1:], same.if_equal[1:], atol=1e-8)
    assert abs(same.estimate["mean gap"]) < 4 * same.std_err["mean gap"]


def test_spending_comes_from_the_formula():
    df = prodfn.simulate.gnr(300, 4).assign(wages=lambda d: d.L)
    res = quietly(fit, df, "gnr")
    with pytest.warns(EstimationWarning, match="state input"):
        found = res.markdowns("log(L)", spending={"log(L)": "wages"})
    slopes = res.elasticities()
    np.testing.assert_allclose(found, slopes["log(L)"] / slopes["log(M)"] * df.EM / df.wages)


def test_doubts_and_errors():
    _, res = economy()
    with pytest.warns(EstimationWarning, match="look like logs"):
        res.markdowns("log(L)", spending=("log(1000 * wages)", "log(1000 * materials)"))
    with pytest.warns(EstimationWarning, match="same units"):
        res.markdowns("log(L)", spending=("I(1000 * wages)", "materials"))
    with pytest.raises(DataError, match="revenue="):
        res.compare_markups("log(L)", **SPENDING)
    for terms, spending, message in (
        ((), ("wages", "materials"), "Name two"),
        (("log(L)", "log(L)"), ("wages", "materials"), "Name two"),
        (("log(L)",), "wages", "both"),
        (("log(L)",), {"L": "wages"}, "choices"),
    ):
        with pytest.raises(FormulaError, match=message):
            res.markdowns(*terms, spending=spending)
    with pytest.raises(FormulaError, match="no markdowns"):
        fit(prodfn.simulate.glz(200, 3), "glz").markdowns()
