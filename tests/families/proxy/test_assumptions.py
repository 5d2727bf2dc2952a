"""The checks after op, lp, acf and wooldridge: each fault is found, and its remedy mends it."""

import re

import numpy as np
import pandas as pd
import pytest
from support import assert_recovers, fit, quietly, real

import prodfn
from prodfn import ProxyIV, simulate
from prodfn._stages.proxy_checks import checks as all_checks
from prodfn._stages.proxy_checks.capital_timing import names_investment

TRUTH = {"log(L)": 0.6, "log(K)": 0.4}
FAMILIES = ["op", "lp", "acf", "wooldridge"]


def noisy(df, column, sd):
    error = np.random.default_rng(1).normal(0, sd, len(df))
    return df.assign(**{column: df[column] * np.exp(error)})


def only_failure(df, family, code, **arguments):
    with pytest.warns(prodfn.AssumptionWarning):
        res = fit(df, family, **arguments)
    assert [doubt.code for doubt in res.doubts] == [code]
    verdicts = res.checks().verdict
    assert verdicts.index[verdicts == "failed"].tolist() == [code]
    return res


def estimates(doubt, name):
    return [
        float(x) for x in re.search(rf"{re.escape(name)} from (\S+) to ([\d.]+\d)", doubt).groups()
    ]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_sound_economy_passes_every_check(family):
    res = fit(getattr(simulate, family)(), family)
    assert res.checks().verdict[["invertibility", "law-of-motion"]].tolist() == ["passed"] * 2
    assert res.diagnostics["invertibility"].df == 3
    assert res.diagnostics["law_of_motion"].df == 4


@pytest.mark.parametrize("family", FAMILIES)
def test_a_small_panel_cannot_tell_and_does_not_warn(family):
    res = quietly(fit, getattr(simulate, family)(60, 5), family)
    assert res.checks().verdict["law-of-motion"] == "cannot tell"
    assert not [doubt for doubt in res.doubts if doubt.category is prodfn.AssumptionWarning]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_tests_have_their_size(family):
    """The statistics of sound samples average their degrees of freedom."""
    fits = [quietly(fit, getattr(simulate, family)(300, 5, seed=s), family) for s in range(30)]
    for key, df in (("invertibility", 3), ("law_of_motion", 4)):
        statistics = [res.diagnostics[key].statistic for res in fits if key in res.diagnostics]
        assert np.mean(statistics) == pytest.approx(df, abs=3 * np.sqrt(2 * df / len(statistics)))


def test_a_noisy_proxy_gives_both_estimates_and_a_call_that_mends_it():
    df = simulate.proxy_iv()
    res = only_failure(df, "acf", "invertibility")
    (doubt,) = res.doubts
    other = fit(df, eval(re.search(r"ProxyIV\(.*?\)", doubt)[0]))
    assert_recovers(other, TRUTH)
    both = [res.params["log(L)"], other.params["log(L)"]]
    assert estimates(doubt, "log(L)") == pytest.approx(both, abs=5e-4)
    assert res.checks().move["invertibility"] == pytest.approx(abs(other.params - res.params).max())
    assert res.checks().verdict["law-of-motion"] == "cannot tell"
    assert not fit(df, "acf", checks=False).doubts


@pytest.mark.parametrize(("family", "proxy"), [("op", "I"), ("lp", "M"), ("wooldridge", "M")])
def test_a_noisy_proxy_after_the_other_families(family, proxy):
    only_failure(noisy(getattr(simulate, family)(), proxy, 0.2), family, "invertibility")


def test_a_rejection_that_moves_nothing_passes():
    res = fit(simulate.proxy_iv(8000, noise=0.04), "acf")
    row = res.checks().loc["invertibility"]
    assert row.pvalue < 0.01
    assert row.move < 0.02
    assert row.verdict == "passed"


def test_the_call_says_how_the_other_arguments_change():
    df = simulate.proxy_iv()
    given = "lag(log(L)) + lag(log(K))"
    arguments = {"instruments": given, "controls": "year", "first_stage": "C(year)"}
    (doubt,) = only_failure(df, "acf", "invertibility", **arguments).doubts
    assert '"lag(log(M))" added to your instruments= (without year and any first_stage=)' in doubt
    other = fit(df, "proxy_iv", instruments=f"{given} + lag(log(M))")
    assert estimates(doubt, "log(K)")[1] == pytest.approx(other.params["log(K)"], abs=5e-4)


def test_a_few_clusters_cannot_tell():
    df = simulate.proxy_iv()
    res = quietly(fit, df, "lp", df.assign(sector=df.firm % 10), cluster="sector")
    assert res.checks().verdict[["invertibility", "law-of-motion"]].eq("cannot tell").all()


def test_two_periods_cannot_tell_of_a_second_lag():
    res = fit(simulate.acf(3000, 2), "acf")
    assert res.checks().verdict["law-of-motion"] == "cannot tell"


def test_heavy_firms_decide_whether_the_proxy_shifts():
    df = simulate.lp(300)
    df["w"] = np.where(df.firm <= 30, 30, 1)
    df["M"] *= np.exp(0.4 * np.sin(2.0 * df.year) * (df.w > 1))
    assert quietly(fit, df, "lp", weights="w").checks().verdict["period-effects"] == "failed"


def test_a_second_lag_in_productivity():
    df = simulate.proxy_iv(noise=0, order=2)
    res = only_failure(df, "acf", "law-of-motion")
    assert "ProxyIV(order=2) allows for a second lag" in res.doubts[0]
    other = fit(df, ProxyIV(order=2))
    assert estimates(res.doubts[0], "log(K)")[1] == pytest.approx(other.params["log(K)"], abs=5e-4)


def test_passing_errors_in_capital():
    df = noisy(simulate.acf(4000), "K", 0.15)
    res = only_failure(df, "acf", "law-of-motion")
    instruments = re.search(r'instruments="(.*?)"', res.doubts[0])[1]
    assert_recovers(fit(df, "proxy_iv", instruments=instruments), TRUTH)


def test_an_unusable_comparison_is_not_quoted():
    df = real("chile_enia").query("ciiu_3d == 311")
    formula = "log(RVA) ~ log(L) | log(K) | log(RI)"
    res = quietly(prodfn.fit, formula, df, "lp", entity="id", time="year", motion="C(year)")
    (doubt,) = (doubt for doubt in res.doubts if doubt.code == "invertibility")
    assert "is unusable on these data" in doubt
    assert " from " not in doubt
    assert np.isnan(res.checks().move["invertibility"])


def test_one_cause_gives_one_warning():
    """A moving price of the proxy makes the later tests reject too."""
    df = simulate.lp()
    df["M"] *= np.exp(0.4 * np.sin(2.0 * df.year))
    only_failure(df, "lp", "period-effects")
    assert fit(df, "lp", motion="C(year)").checks().verdict.eq("passed").all()


def test_a_trend_does_not_stop_the_comparison():
    res = fit(simulate.acf(), "acf", controls="year")
    assert res.checks().verdict["invertibility"] == "passed"


def test_whole_weights_move_as_copies_of_firms_do():
    df = simulate.proxy_iv(500, 6)
    df["w"] = 1 + df.firm % 2
    copies = pd.concat([df, df[df.w == 2].assign(firm=lambda x: -x.firm)])
    weighted = quietly(fit, df, "acf", weights="w").checks().move["invertibility"]
    assert weighted == pytest.approx(quietly(fit, df, "acf", copies).checks().move["invertibility"])


def test_a_tall_panel_is_checked_on_the_same_firms_whatever_their_ids(monkeypatch):
    df = simulate.proxy_iv(2000, 6)
    whole = quietly(fit, df, "acf")
    monkeypatch.setattr(all_checks, "_TALL", 1000)
    monkeypatch.setattr(all_checks, "_ROWS_OF_THE_PART", (6000, 6000))
    part = only_failure(df, "acf", "invertibility")
    assert part.params.equals(whole.params)
    assert estimates(part.doubts[0], "log(L)")[0] == pytest.approx(whole.params["log(L)"], abs=5e-4)
    ratio = part.checks().statistic["invertibility"] / whole.checks().statistic["invertibility"]
    assert 0.35 < ratio < 0.65
    renamed = quietly(fit, df, "acf", df.assign(firm=df.firm * 7919 % 2003))
    pd.testing.assert_frame_equal(renamed.checks(), part.checks(), rtol=1e-5)


# Capital's timing


def accumulated(periods=10):
    """op's economy, with the exact stocks that its investment builds, and output to match."""
    df = simulate.op(1000, periods)
    stock = prodfn.capital_stock("I", df, depreciation=0.2, initial="K", **df.attrs["arguments"])
    scale = stock / df.K  # under constant returns, labor and output follow capital
    return df.assign(K=stock, L=df.L * scale, VA=df.VA * scale, M=df.M * scale)


def test_capital_at_the_years_end():
    df = accumulated()
    assert fit(df, "op").checks().verdict["capital-timing"] == "passed"
    df["K"] = 0.8 * df.K + df.I
    res = quietly(fit, df, "op")
    assert [doubt.code for doubt in res.doubts] == ["capital-timing"]
    assert "lag(log(K))" in res.doubts[0]
    mended = fit(df, "op", formula="log(VA) ~ log(L) | lag(log(K)) | log(I)")
    assert_recovers(mended, {"log(L)": 0.6, "lag(log(K))": 0.4})


def test_investment_from_the_change_in_capital():
    df = accumulated()
    df["I"] = df.K - 0.8 * df.groupby("firm").K.shift()
    for family in ("op", "acf", "proxy_iv"):
        assert "capital-timing" in [doubt.code for doubt in quietly(fit, df, family).doubts]
    df["I"] = df.groupby("firm").I.shift(-1)
    assert_recovers(fit(df, "op"), TRUTH)


@pytest.mark.parametrize(
    ("term", "is_investment"),
    [
        *(
            (term, True)
            for term in ("i", "log(I)", "ln_i", "log(inv)", "log(real_investment)", "capex")
        ),
        *(
            (term, False)
            for term in ("log(M)", "log(inventory)", "log(materiali)", "log(I_M)", "mi")
        ),
    ],
)
def test_other_families_know_investment_by_its_name(term, is_investment):
    assert names_investment(term) == is_investment


def test_investment_in_proportion_to_a_shocked_capital_is_not_misdated():
    df = simulate.op()
    res = fit(df, "op", df.assign(I=df.I * df.K / 10))
    assert res.checks().verdict["capital-timing"] == "cannot tell"


def test_intermediates_that_are_called_i_are_no_investment():
    df = simulate.acf()
    res = fit(df, "acf", df.assign(I=10 * df.M), "log(VA) ~ log(L) | log(K) | log(I)")
    assert "capital-timing" not in res.checks().index


def test_waves_that_are_years_apart():
    df = accumulated(21)
    df.attrs["formula"] = "log(VA) ~ log(L) | log(K) | log(M)"
    res = quietly(fit, df, "lp", df[df.year % 4 == 1])
    assert [doubt.code for doubt in res.doubts] == ["capital-timing"]
    assert "4 years apart" in res.doubts[0]
    assert res.params["log(K)"] > 0.4 + 4 * res.bse["log(K)"]


def test_a_long_period_alone_is_no_fault():
    df = simulate.lp()
    res = fit(df, "lp", df.assign(year=1950 + 5 * (df.year - df.year.min())))
    assert res.checks().verdict["capital-timing"] == "passed"


# The ex-post shock


@pytest.mark.parametrize("family", [*FAMILIES, "gnr"])
def test_the_summary_gives_the_shocks_share_and_autocorrelation(family):
    df = getattr(simulate, family)(500, 6)
    output = "Y" if family == "gnr" else "VA"
    df[output] *= np.exp(np.random.default_rng(0).normal(0, 0.1, 501)[df.firm])
    res = fit(df, family)
    total = res.productivity(kind="total")
    shock = total - res.productivity()
    share = shock.var() / total.var()
    autocorrelation = shock.corr(shock.groupby(df.firm).shift())
    assert autocorrelation > 0.2
    assert res.diagnostics["shock_share"] == pytest.approx(share)
    assert res.diagnostics["shock_autocorrelation"] == pytest.approx(autocorrelation)
    assert f"{share:.0%} of productivity's variance" in str(res.summary())
