"""exit= and returns_to_scale=, on each family that takes them."""

import re

import numpy as np
import pandas as pd
import pytest
from support import assert_recovers, assert_same, fit, quietly

import prodfn
from prodfn import ACF, FE, LP, OLS, OP, EstimationWarning, FormulaError, Wooldridge, simulate

SIX = [OLS, FE, OP, LP, ACF, Wooldridge]


@pytest.mark.parametrize("family", [LP, ACF])
def test_exit_removes_selection_bias(family):
    df = getattr(simulate, family._name)(firms=8000, exit=True)
    plain, corrected = quietly(fit, df, family()), fit(df, family(exit=True))
    assert plain.params["log(K)"] < 0.4 - 4 * plain.bse["log(K)"]
    assert_recovers(corrected, df.attrs["truth"])
    assert corrected.diagnostics["exits"] == (df.groupby("firm").year.max() < 2010).sum()
    assert corrected.forecast().notna().all()


def test_exit_may_be_marked_on_an_empty_row_after_the_last():
    df = simulate.lp(exit=True)
    last = df.groupby("firm").year.max()
    after = (last[last < 2010] + 1).reset_index().assign(gone=1)
    data = pd.concat([df.assign(gone=0), after], ignore_index=True)
    assert_same(fit(df, LP(exit="gone"), data), fit(df, LP(exit=True)))


def test_exit_with_year_effects_survives_a_year_in_which_no_firm_exits():
    df = simulate.lp(3000, exit=True)
    last = df.groupby("firm").year.transform("max")
    res = fit(df, LP(exit=True), df[last != 2001], motion="C(year)")
    assert_recovers(res, df.attrs["truth"])


@pytest.mark.parametrize("family", [*SIX, lambda **given: Wooldridge(system=True, **given)])
def test_imposed_returns_keep_every_name_with_the_errors_they_imply(family):
    family = family(returns_to_scale=1.0)
    df = getattr(simulate, family._name)()
    data = df.assign(x=np.random.default_rng(0).random(len(df)))
    res = fit(df, family, data, controls="x")
    assert_recovers(res, df.attrs["truth"] | {"x": 0})
    assert res.params.iloc[:2].sum() == pytest.approx(1, abs=1e-12)
    assert res.bse["log(L)"] == pytest.approx(res.bse["log(K)"])
    assert res.diagnostics["returns_to_scale_se"] == 0
    assert "1.0000 (imposed)" in str(res.summary())
    assert res.productivity().corr(df.omega) > 0.97


@pytest.mark.parametrize("family", [OLS, ACF])
def test_a_translog_has_those_returns_on_every_row(family):
    df = getattr(simulate, family._name)(2000)
    res = fit(df, family("translog", returns_to_scale=1))
    np.testing.assert_allclose(res.elasticities().sum(axis=1), 1)
    assert_recovers(res, df.attrs["truth"] | {"log(L):log(K)": 0})
    assert res.params["log(L):log(K)"] != 0


def test_two_state_inputs_share_the_rest_and_age_is_no_part_of_it():
    df = simulate.lp(2000)
    land = np.exp(np.random.default_rng(0).standard_normal(len(df)))
    data = df.assign(A=land, age=df.year - 2000 + df.firm % 9, VA=df.VA * land**0.2)
    formula = "log(VA) ~ log(L) | log(K) + log(A) + age | log(M)"
    res = fit(df, LP(returns_to_scale=1.2), data, formula)
    assert_recovers(res, df.attrs["truth"] | {"log(A)": 0.2, "age": 0})
    assert res.params.iloc[:3].sum() == pytest.approx(1.2)


@pytest.mark.parametrize("family", SIX)
def test_a_false_restriction_is_rejected(family):
    df = getattr(simulate, family._name)()
    with pytest.warns(EstimationWarning, match="reject.*returns.to.scale"):
        res = fit(df, family(returns_to_scale=1.3))
    assert len(res.doubts) == 1
    if call := re.search(r"Compare with (\w+\(.*?\))", res.doubts[0]):
        assert eval(call[1]) == family()


def test_a_single_input_is_fixed_by_the_restriction():
    df = simulate.lp(300, 5)
    for family in (OLS, LP, ACF, Wooldridge):
        formula = "log(VA / L**0.6) ~ 0 | log(K) | log(M)"
        res = quietly(fit, df, family(returns_to_scale=0.4), formula=formula)
        assert (res.params.iloc[0], res.bse.iloc[0]) == (0.4, 0)


def test_the_confidence_set_and_plot_follow_the_restriction():
    res = fit(simulate.acf(500, 6), ACF(returns_to_scale=1.0))
    found = res.confidence_set()
    np.testing.assert_allclose(found.points.sum(axis=1), 1)
    assert found.contains(res.params)
    assert not found.contains(res.params + np.array([0, 0.01]))
    assert found.bounds().lower["log(L)"] == pytest.approx(1 - found.bounds().upper["log(K)"])
    assert res.plot_criterion().get_xlabel() == "log(L)"


def test_the_options_are_checked():
    for value in (0, -1, True, "constant", np.nan):
        with pytest.raises(FormulaError, match="returns_to_scale"):
            ACF(returns_to_scale=value)
    with pytest.raises(FormulaError, match="exit must be"):
        ACF(exit=1.5)
    with pytest.raises(FormulaError, match="the formula has none"):
        fit(simulate.lp(99, 4), LP(returns_to_scale=1), formula="log(VA) ~ log(L) | 0 | log(M)")


@pytest.mark.parametrize(
    "family",
    [LP(exit=True, returns_to_scale=1), ACF(exit=True, returns_to_scale=1, root={"log(L)": 0.6})],
    ids=["lp", "acf"],
)
def test_they_save_and_load(family, tmp_path):
    df = getattr(simulate, family._name)(exit=True)
    res = quietly(fit, df, family, motion="C(year)", cov="bootstrap", reps=3)
    res.save(tmp_path / "fit.json")
    back = prodfn.load(tmp_path / "fit.json")
    assert back.family == family
    assert str(back.summary()) == str(res.summary())
    np.testing.assert_allclose(back.forecast(1, df), res.forecast())
