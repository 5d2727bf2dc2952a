"""What a result offers."""

import numpy as np
import pytest
from scipy import stats
from support import fit

import prodfn

DF = prodfn.simulate.acf(firms=500)
RES = fit(DF, "acf")


def test_intervals_and_p_values_are_normal():
    interval = RES.conf_int(0.1)
    np.testing.assert_allclose(interval.upper - RES.params, stats.norm.ppf(0.95) * RES.bse)
    np.testing.assert_allclose(RES.pvalues, 2 * stats.norm.sf(abs(RES.params / RES.bse)))
    np.testing.assert_allclose(np.diag(RES.cov_params()), RES.bse**2)


def test_wald_tests():
    test = RES.wald_test("log(L) + log(K) = 1")
    statistic = (RES.params.sum() - 1) ** 2 / RES.cov_params().sum().sum()
    assert test.statistic == pytest.approx(statistic)
    assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 1))
    assert RES.diagnostics["constant_returns"].pvalue == pytest.approx(test.pvalue)
    assert RES.wald_test("log(L) = 0.6, 2 * log(K) = -1").df == 2
    with pytest.raises(prodfn.FormulaError, match="log"):
        RES.wald_test("log(M) = 0")


def test_output_is_technology_plus_productivity_plus_shock():
    technology = np.log(DF[["L", "K"]]).to_numpy() @ RES.params.to_numpy()
    np.testing.assert_allclose(RES.predict(), technology + RES.productivity())
    np.testing.assert_allclose(np.log(DF.VA), technology + RES.productivity(kind="total"))
    assert (np.log(DF.VA) - RES.predict()).std() == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("horizon", [1, 3])
def test_forecasts_follow_the_true_law(horizon):
    slope = np.polyfit(DF.omega, RES.forecast(horizon), 1)[0]
    assert slope == pytest.approx(0.7**horizon, abs=0.04)


def test_new_firms_get_productivity():
    other = prodfn.simulate.acf(firms=50, seed=1).iloc[::-1]
    found = RES.productivity(other)
    assert found.index.equals(other.index)
    assert found.corr(other.omega) > 0.99
    assert RES.predict(other.drop(columns="VA")).notna().all()
    with pytest.raises(prodfn.DataError, match="'M'"):
        RES.productivity(other.drop(columns="M"))


def test_a_level_that_the_fit_never_saw_is_reported():
    res = fit(DF, "acf", DF[DF.year < 2010], controls="C(year)")
    with pytest.warns(prodfn.EstimationWarning, match=r"C\(year\)"):
        found = res.productivity(DF)
    assert found.isna().equals(DF.year == 2010)


def test_the_summary_says_what_the_fit_rests_on():
    text = str(RES.summary())
    for part in ("Free inputs:", "Proxy:", "lag(log(L))", "5,000 of 5,000", "Returns to scale:"):
        assert part in text
    assert max(map(len, text.splitlines())) <= 80


def test_labels_stay_text_in_html():
    res = fit(DF, "ols", DF.assign(**{"<b>": DF.L}), "log(VA) ~ log(`<b>`) + log(K)")
    assert "<b>" not in res.summary().as_html()


def test_a_chain_of_equalities_is_several_restrictions():
    res = fit(prodfn.simulate.lp(200, 4), "ols")
    for value in (0.5, -0.5):
        distance = res.params - value
        found = res.wald_test(f"log(L) = log(K) = {value}")
        assert found.df == 2
        assert found.statistic == pytest.approx(
            distance @ np.linalg.solve(res.cov_params(), distance)
        )
    for text in ("(log(L) = log(K)) = 1", "log(L) = 0.5 = 0.6", "log(L) = log(K) ="):
        with pytest.raises(prodfn.FormulaError):
            res.wald_test(text)
