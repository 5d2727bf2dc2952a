"""Elasticities from shares, and the chained index."""

import numpy as np
import pandas as pd
import pytest
from support import assert_influence, assert_recovers, fit, quietly

import prodfn
from prodfn import CostShare, FormulaError, simulate

REVENUE = "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)"


def test_it_recovers_elasticities_productivity_and_the_markup():
    df = simulate.cost_share()
    res = fit(df, "cost_share")
    assert_recovers(res, df.attrs["truth"])
    assert (res.productivity() - df.omega).std() < 0.03
    assert res.markups("log(M)").median() == pytest.approx(1.25, abs=0.01)
    assert_influence(res.family, fit(simulate.cost_share(1200, 4), "cost_share")._sample, 0.05)


def test_the_index_by_hand():
    logs = pd.DataFrame({"y": [1, 3, 2, 6], "l": [0, 2, 1, 3], "k": [1, 1, 2, 4.0]})
    df = logs.assign(
        firm=[1, 2, 1, 2], year=[1, 1, 2, 2], wages=logs.y + np.log([0.5, 0.7, 0.6, 0.8])
    )
    res = quietly(prodfn.fit, "y ~ l | k | wages", df, "cost_share", entity="firm", time="year")
    growth = 2 - 0.65 * 1 - 0.35 * 2
    wanted = [-1 + 0.55, 1 - 0.65, growth - 2 + 0.65 + 0.35, growth + 2 - 0.75 - 0.25]
    np.testing.assert_allclose(res.productivity(), wanted)
    np.testing.assert_allclose(res.by_period, [[0.6, 0.4, 0], [0.7, 0.3, growth]])
    np.testing.assert_allclose(res.elasticities().l, [0.6, 0.6, 0.7, 0.7])


def test_returns_to_scale_and_shares_of_revenue():
    df = simulate.cost_share(200, 4)
    scaled = fit(df, CostShare(returns_to_scale=0.9)).params
    np.testing.assert_allclose(scaled, 0.9 * fit(df, "cost_share").params)
    res = fit(df, CostShare(0.9), formula=REVENUE)
    np.testing.assert_allclose(res.params, [0.24, 0.44, 0.22], atol=0.005)
    with pytest.warns(prodfn.EstimationWarning, match="about one by construction"):
        res.markups("log(M)")


def test_bad_shares():
    df = simulate.cost_share(200, 4)
    (doubt,) = quietly(fit, df, "cost_share", df.assign(EM=df.EM * 1000), REVENUE).doubts
    assert "shares are above one" in doubt
    (doubt,) = quietly(
        fit, df, "cost_share", df.assign(R=df.R.mask(df.index == 3, df.R / 100)), REVENUE
    ).doubts
    assert "One row" in doubt
    with pytest.raises(FormulaError, match="only the last state input"):
        fit(df, "cost_share", formula="log(Q) ~ log(L) | log(M) + log(K) | log(EL)")


@pytest.mark.parametrize(("part", "doubts"), [(0.2, 0), (0.3, 1)])
def test_losses_are_doubted_from_a_quarter_of_the_rows(part, doubts):
    df = simulate.cost_share(200, 4)
    revenue = df.R.mask(df.index < part * len(df), 0.99 * (df.EL + df.EM))
    res = quietly(fit, df, "cost_share", df.assign(R=revenue), REVENUE)
    assert [doubt.code for doubt in res.doubts] == ["implausible-share"] * doubts


@pytest.mark.parametrize(("share", "doubts"), [(12, 0), (20, 1)])
def test_one_row_may_move_the_mean_shares_by_two_points(share, doubts):
    df = simulate.cost_share(200, 4)
    revenue = df.R.mask(df.index == 3, (df.EL + df.EM) / share)
    res = quietly(fit, df, "cost_share", df.assign(R=revenue), REVENUE)
    assert sum("One row with shares" in doubt for doubt in res.doubts) == doubts


def test_shares_that_leave_nothing_or_are_next_to_nothing():
    df = simulate.cost_share(200, 4)
    assert "leaves log(K) nothing" in quietly(fit, df, CostShare(0.6), formula=REVENUE).doubts[0]
    res = quietly(fit, df, "cost_share", df.assign(EK=df.EK / 1000))
    assert "The share of log(EK) is under 0.2%" in res.doubts[0]


@pytest.mark.parametrize("family", ["gnr", "glz"])
def test_it_is_an_alternative_where_the_formula_has_spending(family):
    df = getattr(simulate, family)(200, 4)
    if family == "gnr":
        df.attrs["formula"] = "log(Y) ~ log(M) | log(K) | log(EM)"
    found = quietly(fit, df, family).alternatives()["cost shares"]
    assert found.params.iloc[int(family == "glz")] == pytest.approx(
        (df.EM / df["R" if family == "glz" else "Y"]).mean()
    )
