"""The options of ols, fe, op, lp, acf, wooldridge and gnr, on simulated truths."""

import numpy as np
import pytest
from support import assert_recovers, assert_same, fit

import prodfn
from prodfn import ACF, GNR, LP, OP, EstimationWarning, Wooldridge, simulate
from prodfn._stages.markov import criterion


def test_gnr_finds_each_rows_elasticity_under_translog():
    df = simulate.gnr(firms=3000, technology="translog")
    res = fit(df, "gnr")
    assert_recovers(res, df.attrs["truth"])
    true = 0.55 + np.log(df[["M", "L", "K"]]) @ [-0.04, 0.02, 0.01]
    assert (res.elasticities()["log(M)"] - true).abs().mean() < 0.002


def test_gnr_with_revenue_apart_and_two_flexible_inputs():
    df = simulate.gnr()
    rng = np.random.default_rng(0)
    price = np.exp(0.05 * (df.year - 2001))
    nominal = df.assign(R=df.Y * price, EM=df.EM * price)
    formula = "log(Y) | log(R) ~ log(M) | log(L) + log(K) | log(EM)"
    assert_same(fit(df, "gnr", nominal, formula), fit(df, "gnr"))
    # Split materials into two Cobb-Douglas parts, whose relative price differs across firms.
    tilt = np.exp(0.3 * rng.standard_normal(len(df)))
    two = df.assign(A=df.M * tilt**0.4, B=df.M * tilt**-0.6, EA=0.6 * df.EM, EB=0.4 * df.EM)
    formula = "log(Y) ~ log(A) + log(B) | log(L) + log(K) | log(EA) + log(EB)"
    truth = {"log(A)": 0.33, "log(B)": 0.22, "log(L)": 0.25, "log(K)": 0.15}
    assert_recovers(fit(df, GNR(degree=1), two, formula), truth)


def test_the_exit_correction_removes_selection_bias():
    df = simulate.op(firms=8000, exit=True)
    plain, corrected = fit(df, "op"), fit(df, OP(exit=True))
    assert plain.params["log(K)"] < 0.4 - 5 * plain.bse["log(K)"]
    assert_recovers(corrected, df.attrs["truth"])
    last = df.groupby("firm").year.transform("max")
    flagged = df.assign(closes=(df.year == last) & (last < df.year.max()))
    assert_same(fit(df, OP(exit="closes"), flagged), corrected)


def test_the_wooldridge_system_is_sharper_on_labor():
    df = simulate.wooldridge()
    single, system = fit(df, "wooldridge"), fit(df, Wooldridge(system=True))
    assert_recovers(system, df.attrs["truth"])
    assert system.bse["log(L)"] < single.bse["log(L)"] / 2
    assert system.diagnostics["overidentification"].df == 1


def test_acf_lists_the_spurious_root_and_rejects_it():
    roots = fit(simulate.acf(), "acf").roots
    spurious = roots[(roots["log(L)"] - 1).abs() < 0.05]
    assert len(spurious) == 1
    assert not spurious.admissible.any()
    assert roots.chosen.sum() == 1


def test_acf_on_the_rows_themselves_agrees_with_the_gram_form(monkeypatch):
    df = simulate.acf(firms=200)
    expected = fit(df, "acf", controls="C(year)")
    monkeypatch.setattr(criterion, "_MOST_MONOMIALS", 0)
    assert_same(fit(df, "acf", controls="C(year)"), expected)


@pytest.mark.parametrize("family", ["lp", "acf", "wooldridge"])
def test_a_proxy_that_is_an_input_gets_its_coefficient_and_a_warning(family):
    rng, df = np.random.default_rng(0), simulate.lp(firms=3000)
    # Materials have a persistent price of their own, which the third part includes.
    price = np.repeat(0.4 * rng.standard_normal(3000), 10)
    m = (0.3 * np.log(df.K) + df.omega - price) / 0.5
    n = np.log(df.L)
    shock = 0.1 * rng.standard_normal(len(df))
    data = df.assign(y=0.2 * n + 0.5 * m + 0.3 * np.log(df.K) + df.omega + shock, m=m, p=price)
    with pytest.warns(EstimationWarning) as caught:
        res = fit(df, family, data, "y ~ log(L) + m | log(K) | m + p")
    assert any("gnr" in str(warning.message) for warning in caught)
    assert list(res.params.index) == ["log(L)", "m", "log(K)"]
    if family == "lp":
        assert_recovers(res, {"log(L)": 0.2, "m": 0.5, "log(K)": 0.3})


@pytest.mark.parametrize("family", ["ols", "op", "lp", "acf", "wooldridge"])
def test_controls_are_estimated_or_absorbed(family):
    df, rng = getattr(simulate, family)(), np.random.default_rng(1)
    output = "Y" if "Y" in df else "VA"
    data = df.assign(x=rng.standard_normal(len(df)), region=df.firm % 7)
    shift = 0.3 * data.x + 0.2 * data.region + 0.1 * (data.year % 3)
    data[output] *= np.exp(shift)
    res = fit(df, family, data, controls="x + C(year) + C(region)")
    assert_recovers(res, df.attrs["truth"] | {"x": 0.3})
    assert res.productivity().corr(df.omega) > 0.97


def test_motion_terms_are_recovered_and_reach_the_forecast():
    df = simulate.lp(firms=2000)
    export = np.random.default_rng(2).random((2000, 10)) < 0.3
    boost = np.zeros((2000, 10))
    for t in range(1, 10):
        boost[:, t] = 0.7 * boost[:, t - 1] + 0.1 * export[:, t - 1]
    boost = np.exp(boost.ravel() / 0.4)  # labor, materials and output all scale by this
    data = df.assign(export=export.ravel(), VA=df.VA * boost, L=df.L * boost, M=df.M * boost)
    res = fit(df, LP(motion_degree=1), data, motion="lag(export)")
    assert_recovers(res, df.attrs["truth"])
    assert abs(res.motion["lag(export)"] - 0.1) < 4 * res.motion.bse["lag(export)"] < 0.03
    surprise = res.productivity().groupby(df.firm).shift(-1) - res.forecast()
    assert abs(surprise.mean()) < 1e-9
    assert abs(surprise.corr(data.export.astype(float))) < 1e-9


def test_own_instruments_replace_the_defaults():
    df = simulate.acf()
    assert_same(fit(df, "acf", instruments="log(K) + lag(log(L))"), fit(df, "acf"))
    res = fit(df, "acf", instruments="log(K) + lag(log(L)) + lag(log(L), 2) + lag(log(K))")
    assert_recovers(res, df.attrs["truth"])
    assert res.diagnostics["overidentification"].df == 2


def test_either_part_of_the_inputs_may_be_empty():
    df = simulate.lp()
    res = fit(df, "acf", formula="log(VA / L**0.6) ~ 0 | log(K) | log(M)")
    assert_recovers(res, {"log(K)": 0.4})
    res = fit(df, "lp", formula="log(VA / K**0.4) ~ log(L) | 0 | log(M / K)")
    assert_recovers(res, {"log(L)": 0.6})


@pytest.mark.parametrize("family", ["ols", "lp", "acf", "wooldridge", "gnr"])
def test_the_bootstrap_agrees_with_analytic_errors(family):
    df = getattr(simulate, family)(firms=400, periods=6)
    analytic = fit(df, family, controls="C(year)")
    drawn = fit(df, family, controls="C(year)", cov="bootstrap", reps=150)
    assert drawn.params.equals(analytic.params)
    np.testing.assert_allclose(drawn.bse, analytic.bse, rtol=0.25)


def test_options_are_checked():
    for make in (lambda: ACF("ces"), lambda: LP(degree=0), lambda: GNR(motion_degree=1.5)):
        with pytest.raises(prodfn.FormulaError):
            make()
