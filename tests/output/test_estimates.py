"""What every result offers: a frame, tests, other packages' tables, a short summary and plots."""

from dataclasses import replace
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn

DF = prodfn.simulate.lp(260, 6)
DF = DF.assign(export=np.random.default_rng(0).integers(2, size=len(DF)), industry=DF.firm % 13)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@cache
def fitted():
    return quietly(fit, DF, "lp", motion="lag(export) + C(year)", controls="C(year):export")


def test_every_result_has_a_frame():
    res = fit(DF, "lp")
    found = res.regress("productivity ~ export")
    for one in (res, found, res.motion):
        wanted = [one.params, one.bse, one.tvalues, one.pvalues, one.conf_int(0.1)]
        np.testing.assert_array_equal(one.to_frame(0.1), pd.concat(wanted, axis=1))
    groups = quietly(fit, DF, "ols", by=["export", "year"]).to_frame()
    assert groups.index.names == ["export", "year", "term"]
    assert groups.shape == (24, 6)
    assert res.alternatives().to_frame().loc["as fitted"].equals(res.to_frame())


@pytest.mark.parametrize("options", [{}, {"cov": "bootstrap", "reps": 150}])
def test_a_hypothesis_may_join_parameters_and_the_law_of_motion(options, tmp_path):
    """The variance of a sum has a covariance in it, which the bootstrap's own sums also show."""
    res = fit(DF, "lp", **options)
    drawn = fit(DF, "lp", cov="bootstrap", reps=150)._draws.values
    total = res.t_test("log(K) + lag(productivity) = 1")
    assert total.params.item() == pytest.approx(res.params["log(K)"] + res.motion.params.iloc[0])
    tolerance = 1e-9 if options else 0.15
    assert total.bse.item() == pytest.approx(drawn[:, 1:3].sum(axis=1).std(ddof=1), rel=tolerance)
    joint = res.wald_test("log(K) + lag(productivity) = 1")
    assert (joint.statistic, joint.pvalue) == pytest.approx((total.tvalue**2, total.pvalue))
    res.save(tmp_path / "lp.json")
    assert prodfn.load(tmp_path / "lp.json").wald_test(joint.null) == joint
    older = replace(res, _motion_covariance=None)
    assert older.wald_test("lag(productivity) = 0") == res.motion.wald_test("lag(productivity) = 0")
    with pytest.raises(prodfn.DataError, match="Test the two apart"):
        older.wald_test(joint.null)


def test_least_squares_has_statsmodels_habits():
    import statsmodels.formula.api as smf

    res = fit(DF, "ols", controls="C(year)")
    theirs = smf.ols("np.log(VA) ~ np.log(L) + np.log(K) + C(year)", DF).fit()
    np.testing.assert_allclose(res.resid, theirs.resid, atol=1e-9)
    np.testing.assert_allclose(res.fittedvalues, theirs.fittedvalues, atol=1e-9)
    assert res.t_test([1, -2]).params.to_dict() == res.t_test("log(L) - 2*log(K)").params.to_dict()
    with pytest.raises(prodfn.FormulaError, match="rows of 2 weights"):
        res.t_test([1, 2, 3])


@pytest.mark.parametrize(
    ("name", "advice"),
    [("resid", 'kind="total"'), ("fittedvalues", "predict"), ("f_test", "wald_test")],
)
def test_other_habits_get_advice(name, advice):
    with pytest.raises(AttributeError, match=advice):
        getattr(fitted(), name)


def test_a_dynamic_panel_has_no_one_residual():
    assert not hasattr(quietly(fit, DF, "blundell_bond"), "resid")


def test_other_packages_tables_take_every_estimate():
    from statsmodels.iolib.summary2 import summary_col

    res = fit(DF, "lp")
    results = [res, res.regress("productivity ~ export | year"), res.motion]
    texts = [str(summary_col(results, float_format="%.3f"))]
    assert "productivity" in texts[0].splitlines()[2]
    maketables = pytest.importorskip("maketables")
    texts.append(maketables.ETable(results).df.to_string())
    for text in texts:
        assert all(f"({one.bse.iloc[0]:.3f})" in text for one in results)


def test_summaries_leave_out_dummies():
    text = str(fitted().summary())
    assert "[200" not in text
    assert "lag(export)  " in text
    assert "dummies of C(year) are in .motion" in " ".join(text.split())
    groups = quietly(fit, DF, "ols", DF.assign(g=DF.firm % 2), by="g", controls="C(year):export")
    assert "[200" not in str(groups.summary())
    assert "bs(K, df=5)[4]" in str(quietly(fit, DF, "ols", controls="bs(K, df=5)").summary())


def test_a_plot_of_many_terms_names_them():
    found = fit(DF, "ols").regress("productivity ~ C(industry) | year")
    for results in (found, {"a": found, "b": found}):
        ax = prodfn.plot.coefficients(results, rename={"industry": "Industry"})
        assert [x.get_text() for x in ax.get_yticklabels()] == [
            f"Industry {i}" for i in range(1, 13)
        ]
    assert [x.get_text() for x in ax.get_legend().get_texts()] == ["a", "b"]
    ax = prodfn.plot.coefficients(fitted(), "lag(export)")
    assert ax.lines[1].get_xdata() == fitted().motion["lag(export)"]


def test_thirteen_groups_look_different():
    res = quietly(fit, DF, "ols", by="industry")
    for ax in (prodfn.plot.path(prodfn.decompose(res, "VA")), prodfn.plot.productivity(res)):
        assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 13


def test_a_density_does_not_pool_the_levels_of_fits():
    def curves(unit):
        data = DF.assign(g=DF.firm % 2, VA=DF.VA * unit ** (DF.firm % 2) * np.exp(DF.export))
        ax = prodfn.plot.productivity(fit(DF, "ols", data, by="g"), by="export")
        assert ax.get_xlabel() == "log productivity within g"
        return np.array([line.get_xydata() for line in ax.lines])

    found = curves(1000.0)
    np.testing.assert_allclose(found, curves(1.0), atol=1e-8)
    means = [np.average(x, weights=density) for x, density in found.transpose(0, 2, 1)]
    assert means[1] - means[0] == pytest.approx(1, abs=0.05)
