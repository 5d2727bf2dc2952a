"""The choice among roots, on economies where the spurious one is admissible."""

import re

import numpy as np
import pytest
from support import assert_recovers, assert_same, fit, quietly, real

import prodfn
from prodfn import ACF, GNR, EstimationWarning, FormulaError, simulate
from prodfn._stages.control_function.draws.batched import BatchedDraws
from prodfn._stages.control_function.roots import assessor

LABOR = "log(L)"


@pytest.mark.parametrize("family", [ACF(), ACF("translog")], ids=["cobb-douglas", "translog"])
@pytest.mark.parametrize("design", [1, 2, 3])
def test_the_papers_economies_give_the_truth_quietly(design, family):
    df = simulate.acf2015(design=design)
    assert_recovers(fit(df, family), df.attrs["truth"])


@pytest.mark.parametrize("noise", [0.1, 0.5])
@pytest.mark.parametrize("design", [1, 2, 3])
def test_a_noisy_proxy_does_not_lead_to_the_spurious_root(design, noise):
    roots = fit(simulate.acf2015(design=design, noise=noise), "acf", checks=False).roots
    chosen, spurious = roots.iloc[0], roots[roots[LABOR] > 0.85].iloc[0]
    assert abs(chosen[LABOR] - 0.6) < 0.15
    assert spurious.admissible
    assert spurious.innovation_sd < chosen.innovation_sd
    assert "less closely" in spurious.reason


@pytest.mark.parametrize("design", [1, 2])
def test_the_spurious_root_loses_even_where_noise_gives_it_the_higher_correlation(design):
    roots = fit(simulate.acf2015(design=design, noise=1), "acf", checks=False).roots
    chosen = roots.iloc[0]
    spurious = roots[roots[LABOR] > 0.85].iloc[0]
    assert chosen[LABOR] < 0.8
    assert spurious.admissible
    assert spurious.proxy_correlation > chosen.proxy_correlation


@pytest.mark.parametrize(("labor", "persistence"), [(0.4, 0.7), (0.75, 0.7), (0.6, 0.9)])
def test_other_parameter_values(labor, persistence):
    df = simulate.acf2015(labor=labor, persistence=persistence)
    assert_recovers(fit(df, "acf"), df.attrs["truth"])


@pytest.mark.parametrize("seed", range(4))
def test_extra_instruments_do_not_pick_by_the_criterion(seed):
    df = simulate.acf2015(seed=seed)
    res = fit(df, "acf", instruments="log(K) + lag(log(L)) + lag(log(K)) + lag(log(L), 2)")
    assert_recovers(res, df.attrs["truth"])
    assert res.roots.admissible.sum() == 2


@pytest.mark.parametrize("batched", [True, False])
def test_draws_stay_with_their_root(batched, monkeypatch):
    if not batched:
        monkeypatch.setattr(BatchedDraws, "serves", lambda *_: False)
    df, drawn = simulate.acf2015(60, 6, noise=0.2), {"cov": "bootstrap", "reps": 60}
    res = quietly(fit, df, "acf", **drawn)
    middle = res.roots[LABOR].iloc[:2].mean()
    assert res.draws[LABOR].max() < middle + 0.02
    assert quietly(fit, df, ACF(root={LABOR: 1}), **drawn).draws[LABOR].min() > middle - 0.02


def test_root_reports_the_nearest_and_says_if_it_is_the_worse():
    df = simulate.acf2015()
    assert_same(fit(df, ACF(root={LABOR: 0.5})), fit(df, "acf"))
    with pytest.warns(EstimationWarning, match="spurious root.*Leave out root="):
        res = fit(df, ACF(root={"log(K)": 0.0}))
    assert res.params[LABOR] > 0.95
    assert res.roots.reason[0] == "nearest to root="


def test_a_tie_names_a_call_that_reports_the_rival(monkeypatch):
    monkeypatch.setattr(assessor, "_LEAST_GAP", 0.95)
    df = simulate.acf2015()
    with pytest.warns(EstimationWarning, match="cannot tell them apart"):
        res = fit(df, ACF(degree=2))
    family = eval(re.search(r"ACF\(root=.*?degree=2\)", res.doubts[0])[0])
    rival = quietly(fit, df, family)
    np.testing.assert_allclose(rival.params, res.roots.loc[1, [LABOR, "log(K)"]].astype(float))


def test_a_near_miss_beats_a_lone_spurious_root():
    """Lagged labor is weak in lp's economy, and in this sample the true root is just missed."""
    with pytest.warns(EstimationWarning, match="but the spurious one"):
        res = fit(simulate.lp(seed=9), "acf")
    assert res.roots[LABOR].min() > 0.95
    assert res.params[LABOR] < 0.8
    assert not res.converged


def test_the_spurious_minimum_is_named_when_it_stands_alone():
    """A noisy proxy makes lagged capital invalid for the true root, and not for the other."""
    df = simulate.acf2015(noise=0.1)
    res = quietly(fit, df, "acf", instruments="log(K) + lag(log(L)) + lag(log(K))")
    assert res.params[LABOR] > 0.9
    assert [doubt.code for doubt in res.doubts] == ["invertibility", "spurious-root"]


def test_a_wage_in_the_first_stage_lends_the_spurious_root_no_correlation():
    df = simulate.acf()
    res = fit(df, "acf", df.assign(wage=df.EL / df.L), first_stage="log(wage)")
    assert_recovers(res, df.attrs["truth"])
    assert res.roots.proxy_correlation[1] < 0


@pytest.mark.parametrize("design", [1, 3])
def test_dgkp_passes_over_the_spurious_root(design):
    df = simulate.acf2015(design=design)
    formula = "log(VA) | log(R) ~ log(L) | log(K) | log(M)"
    family = prodfn.DGKP(deflated=(), market_share=False)
    res = fit(df, family, df.assign(product="a", R=df.VA), formula, product="product")
    assert_recovers(res, df.attrs["truth"])
    assert res.roots[LABOR][1] > 0.9


def test_root_is_checked():
    for root in (0.6, {}, {LABOR: "high"}, {LABOR: np.nan}):
        with pytest.raises(FormulaError, match="root must map"):
            ACF(root=root)
    with pytest.raises(FormulaError, match=r"Did you mean 'log\(L\)'"):
        fit(simulate.acf(200, 4), ACF(root={"log(l)": 0.6}))
    assert len({ACF(root={LABOR: 0.6}), ACF(root={LABOR: 0.6}), ACF()}) == 2


def test_gnr_lists_its_roots_and_is_quiet_about_those_within_its_intervals():
    plants = real("chile_enia").query("ciiu_3d == 324")
    formula = "log(RGO) | log(GO) ~ log(RI) | log(L) + log(K) | log(WI)"
    res = prodfn.fit(formula, plants, "gnr", entity="id", time="year")
    assert res.roots.admissible.sum() == 3
    wanted = res.roots.loc[2, [LABOR, "log(K)"]].astype(float)
    other = prodfn.fit(formula, plants, GNR(root=wanted), entity="id", time="year")
    np.testing.assert_allclose(other.params[wanted.index], wanted)
    assert 0 < (other.params - res.params).abs().max() < 2 * res.bse[LABOR]
