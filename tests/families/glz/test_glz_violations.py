"""glz where its model fails: the checks, lagged instruments and Huber's loss."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import least_squares
from support import assert_influence, assert_recovers, assert_same, fit, quietly, real

import prodfn
from prodfn import GLZ, AssumptionWarning, DataError, FormulaError, simulate
from prodfn._diagnostics.check import Test as ChiSquared
from prodfn._stages.input_prices.joint_gmm import JointGMM

CONDITIONS = "first-order-conditions"


@cache
def economy(**options):
    return simulate.glz(1200, 5, **options)


def codes(res, category=prodfn.EstimationWarning):
    return [doubt.code for doubt in res.doubts if issubclass(doubt.category, category)]


def test_sound_data_pass_and_a_small_industry_cannot_tell():
    assert fit(economy(), "glz").checks().verdict[CONDITIONS] == "passed"
    small = quietly(fit, simulate.glz(200, 4, noise=0.2), "glz")
    assert small.checks().verdict[CONDITIONS] == "cannot tell"


def test_noise_in_the_wage_bill_warns_once_and_the_remedy_mends_it():
    df = economy(wage_error=0.1)
    with pytest.warns(AssumptionWarning, match=r"Use GLZ\(measurement_error=True\)") as caught:
        res = fit(df, "glz")
    assert len(caught) == 1
    error = res.params["substitution"] - 1.5
    assert error > 5 * res.bse["substitution"] / res.params["substitution"] ** 2
    assert 0.5 * error < res.checks().move[CONDITIONS] < 3 * error

    mended = fit(df, GLZ(measurement_error=True))
    assert_recovers(mended, df.attrs["truth"])
    assert abs(mended.motion.params.iloc[0] - 0.7) < 3 * mended.motion.bse.iloc[0]
    assert res.motion.params.iloc[0] < 0.7 - 3 * mended.motion.bse.iloc[0]
    eta = mended.params["demand_elasticity"]
    assert (1 / mended.conf_int().loc["demand_elasticity"]).mean() == pytest.approx(1 / eta)
    assert mended.motion.innovation_sd == pytest.approx(0.15 * 0.51**0.5, rel=0.15)


@pytest.mark.parametrize(("column", "size"), [("EM", 0.1), ("K", 0.15), ("L", 0.15)])
def test_lagged_instruments_mend_noise_in_any_column(column, size):
    df = economy()
    noise = np.exp(size * np.random.default_rng(1).standard_normal(len(df)))
    noisy = df.assign(**{column: df[column] * noise})
    assert codes(quietly(fit, df, "glz", noisy), AssumptionWarning) == [CONDITIONS]
    assert_recovers(fit(df, GLZ(measurement_error=True), noisy), df.attrs["truth"])


def test_a_lasting_departure_is_not_sent_to_the_lagged_instruments_nor_silenced_by_them():
    df = economy(augmenting=0.3)
    (doubt,) = quietly(fit, df, "glz").doubts
    assert "labor-augmenting" in doubt
    assert "measurement_error" not in doubt
    assert codes(quietly(fit, df, GLZ(measurement_error=True))) == ["passing-errors"]


def test_noise_that_drives_the_fit_to_a_bound_is_not_met_with_an_imposed_value():
    res = quietly(fit, economy(wage_error=0.2), "glz")
    assert codes(res) == [CONDITIONS, "at-bound"]
    assert "substitution=" not in " ".join(res.doubts)


def test_a_rejection_that_moves_nothing_passes():
    df = simulate.glz(4000, 3, noise=0.01, wage_error=0.01)
    check = fit(df, "glz").checks().loc[CONDITIONS]
    assert check.pvalue < 0.001
    assert check.verdict == "passed"


def test_the_check_needs_no_lags_and_covers_the_translog():
    for df, family in [
        (simulate.glz(3000, 1, wage_error=0.1), GLZ()),
        (economy(technology="translog", wage_error=0.1), GLZ("translog")),
    ]:
        assert codes(quietly(fit, df, family), AssumptionWarning) == [CONDITIONS]


def test_a_joint_test_that_fails_alone_warns_once(monkeypatch):
    infer = JointGMM.infer
    monkeypatch.setattr(JointGMM, "infer", lambda self: (infer(self)[0], ChiSquared("", 99.0, 4)))
    df = simulate.glz(600, technology="translog")
    res = quietly(fit, df, GLZ("translog", joint=True))
    assert res.checks().verdict["overidentification"] == "failed"
    assert codes(res) == ["overidentification"]


@pytest.mark.parametrize("wrong", [2.5, 0.6])
def test_an_imposed_substitution_is_tested(wrong):
    df = economy()
    free = fit(df, "glz").params["substitution"]
    assert fit(df, GLZ(substitution=1.5)).checks().verdict["held-substitution"] == "passed"
    res = quietly(fit, df, GLZ(substitution=wrong))
    assert [code for code in codes(res) if code != "at-bound"] == ["held-substitution"]
    assert res.checks().move["held-substitution"] == pytest.approx(abs(free - wrong))


def test_absurd_prices_warn_though_the_equation_fits():
    """Firms split their spending on labor and materials for reasons that are not prices."""
    df = economy()
    fitted = fit(df, "glz")
    assert fitted.diagnostics["input_price_spread"] == pytest.approx(np.exp(2.563 * 0.3), rel=0.1)
    spending = df.EM * np.exp(np.random.default_rng(1).standard_normal(len(df)))
    shock = df.R / np.exp(fitted.predict())
    odd = df.assign(EM=spending, R=df.R + (spending - df.EM) / 0.75 * shock)
    with pytest.warns(prodfn.IdentificationWarning, match="prices of materials are hard to"):
        assert codes(fit(df, GLZ(substitution=1.5), odd)) == ["implausible-prices"]
    doubts = quietly(fit, df, GLZ(substitution=1.5), df.assign(EM=spending)).doubts
    assert [doubt.code for doubt in doubts if "90th percentile" in doubt] == [CONDITIONS]


def test_imposing_a_value_does_not_silence_a_real_industry():
    plants = real("chile_enia").query("ciiu_3d == 381")
    formula = "log(GO) ~ log(L) | log(K) | log(WL) + log(WI)"
    res = quietly(prodfn.fit, formula, plants, GLZ(substitution=1.5), entity="id", time="year")
    assert any("prices of materials" in doubt for doubt in res.doubts)


def test_hubers_fit_minimizes_hubers_loss():
    df = economy(tails=2.0)
    res = fit(df, GLZ(loss="huber"))
    assert_recovers(res, df.attrs["truth"])
    assert res.bse["substitution"] < quietly(fit, df, "glz").bse["substitution"]

    intensity = np.log(df.K / df.L) - np.log(df.K / df.L).mean()

    def shock(p):
        return np.log(df.R * p[0] / (df.EM + df.EL * (1 + p[2] * np.exp(p[1] * intensity))))

    threshold = 1.345 * 1.4826 * (np.log(df.R) - res.predict()).abs().median()
    a, g, _ = least_squares(shock, [0.7, 0.4, 0.4], loss="huber", f_scale=threshold, ftol=1e-13).x
    found = 1 - 1 / res.params[["demand_elasticity", "substitution"]]
    np.testing.assert_allclose(found, [a, g], rtol=1e-3)


def test_hubers_fit_survives_misplaced_decimal_points():
    df = economy()
    slips = np.random.default_rng(1).choice([1, 1e3, 1e-3], len(df), p=[0.98, 0.01, 0.01])
    res = quietly(fit, df, GLZ(loss="huber"), df.assign(R=df.R * slips), controls="C(year)")
    assert_recovers(res, {"substitution": 1.5, "log(K)": 0.2})


@pytest.mark.parametrize("family", [GLZ(measurement_error=True), GLZ(loss="huber")])
def test_influence_is_the_effect_of_a_firms_weight(family):
    df = simulate.glz(3000, 5, noise=0.02)
    df["audit"] = np.random.default_rng(1).standard_normal(len(df))
    sample = fit(df, family, controls="audit")._sample
    assert_influence(family, sample, 0.2)


@pytest.mark.parametrize("family", [GLZ(measurement_error=True), GLZ(loss="huber")])
def test_weights_are_copies_and_the_fit_is_saved(family, tmp_path):
    df = simulate.glz(300, 4, noise=0.03)
    df["w"] = 1 + df.firm % 2
    res = fit(df, family, weights="w")
    rows = df.loc[df.index.repeat(df.w)]
    copies = rows.assign(firm=2 * rows.firm + rows.groupby(level=0).cumcount())
    copied = fit(df, family, copies.reset_index(drop=True))
    np.testing.assert_allclose(res.params, copied.params, rtol=1e-5)
    np.testing.assert_allclose(res.motion.params, copied.motion.params, rtol=1e-5)
    res.save(tmp_path / "fit")
    loaded = prodfn.load(tmp_path / "fit")
    assert loaded.family == family
    assert_same(loaded, res)


def test_lagged_instruments_need_lags_that_predict():
    family = GLZ(measurement_error=True)
    with pytest.raises(DataError, match="single year"):
        fit(simulate.glz(300, 1), family)
    assert fit(simulate.glz(2000, 2), family).motion is None
    df = simulate.glz(400, 3)
    strangers = df.assign(firm=(df.firm + 7 * df.year) % 400)
    assert "weak-instruments" in codes(quietly(fit, df, family, strangers))


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"loss": "absolute"}, "not available"),
        ({"measurement_error": "yes"}, "not available"),
        ({"measurement_error": True, "loss": "huber"}, "Give one of them"),
        ({"measurement_error": True, "motion_degree": 2}, "motion_degree=1"),
        ({"measurement_error": True, "technology": "translog"}, 'technology="ces"'),
        ({"loss": "huber", "method": "nlls"}, 'method="foc"'),
        ({"common": "kappa"}, "not available"),
        ({"common": "substitution", "substitution": 2}, "Give one of them"),
    ],
)
def test_bad_options(options, text):
    with pytest.raises(FormulaError, match=text):
        GLZ(**options)
