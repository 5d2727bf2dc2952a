"""Hsieh and Klenow's accounting, against an economy that is solved again without its wedges."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root
from support import quietly

import prodfn
from prodfn import DataError, DataWarning, FormulaError, InterpretationWarning

S = 4.0  # the elasticity of substitution between an industry's products
SHARES = {"food": np.array([0.7, 0.3]), "steel": np.array([0.4, 0.6])}  # labor and capital
SPENDING = {"food": 0.25, "steel": 0.75}  # consumers' Cobb-Douglas weights
SUPPLY = np.array([500.0, 2000.0])


def industry(a, efficiency, wedges, spending):
    """Firms price at a markup on their cost with wedges, and input prices clear both markets."""

    def choices(log_prices):
        paid = np.exp(log_prices) * wedges
        cost = ((paid / a) ** a).prod(axis=1) / efficiency
        price = cost * S / (S - 1)
        revenue = spending * price ** (1 - S) / (price ** (1 - S)).sum()
        return revenue, a * (cost * revenue / price)[:, None] / paid

    prices = root(lambda x: np.log(choices(x)[1].sum(axis=0) / SUPPLY), [0, 0], tol=1e-13).x
    revenue, inputs = choices(prices)
    quantity = efficiency * (inputs**a).prod(axis=1)
    frame = pd.DataFrame({"R": revenue, "Q": quantity, "L": inputs[:, 0], "K": inputs[:, 1]})
    return frame, (quantity ** (1 - 1 / S)).sum() ** (S / (S - 1))


@cache
def economy(wedge_sd=0.3):
    rng = np.random.default_rng(0)
    frames = []
    truth = {}
    for year in (2001, 2002):
        for i, (name, a) in enumerate(SHARES.items()):
            efficiency = rng.lognormal(0, 0.3, 200)
            wedges = rng.lognormal(0, wedge_sd * (year - 2000) ** 0.5, (200, 2))
            frame, output = industry(a, efficiency, wedges, SPENDING[name])
            best = industry(a, efficiency, np.ones((200, 2)), SPENDING[name])[1]
            spreads = [np.std(x, ddof=1) for x in (np.log(wedges) @ a, np.log(efficiency))]
            truth[name, year] = [*spreads, best / output - 1]
            frames.append(frame.assign(firm=200 * i + np.arange(200), year=year, industry=name))
    df = pd.concat(frames, ignore_index=True)
    return df, pd.DataFrame(truth, ["tfpr_sd", "tfpq_sd", "gain"]).T.sort_index()


def fit(df, **arguments):
    arguments = {"entity": "firm", "time": "year", "by": "industry"} | arguments
    return quietly(prodfn.fit, "log(Q) ~ log(L) + log(K)", df, "ols", **arguments)


TRUE = pd.DataFrame(SHARES, ["log(L)", "log(K)"]).T


def account(res, revenue="R", **options):
    return prodfn.misallocation(res, revenue, **{"demand_elasticity": S, **options})


def test_the_gain_is_that_of_removing_the_wedges():
    df, truth = economy()
    found = account(fit(df), elasticities=2 * TRUE)
    np.testing.assert_allclose(found.loc[["food", "steel"], list(truth)], truth, rtol=1e-7)
    output = np.prod([(1 + truth.gain[name]) ** share for name, share in SPENDING.items()], axis=0)
    np.testing.assert_allclose(found.gain["total"], output - 1, rtol=1e-7)
    variance = sum(share * truth.tfpr_sd[name] ** 2 for name, share in SPENDING.items())
    np.testing.assert_allclose(found.tfpr_sd["total"], variance**0.5)
    assert found.firms["total"].tolist() == [400, 400]
    pooled = account(fit(df, by=None), elasticities=TRUE, by="industry")
    pd.testing.assert_frame_equal(pooled, found)
    food = account(fit(df)["food"], elasticities=TRUE.loc["food"])
    pd.testing.assert_frame_equal(food, found.loc["food"])


def test_no_wedges_no_gain():
    """A trace of a wedge keeps the inputs from being collinear."""
    found = account(fit(economy(0.0)[0].eval("K = K * (1 + 1e-3 * (firm % 2))")), elasticities=TRUE)
    np.testing.assert_allclose(found.gain, 0, atol=1e-6)


def test_the_fits_elasticities_weights_and_units(tmp_path):
    df, truth = economy()
    rng = np.random.default_rng(1)
    a = TRUE.loc[df.industry].to_numpy()
    df = df.assign(Q=df.L ** a[:, 0] * df.K ** a[:, 1] * rng.lognormal(0, 0.01, len(df)))
    res = fit(df)
    found = account(res)
    pd.testing.assert_frame_equal(found, account(res, elasticities=res.params))
    np.testing.assert_allclose(found.gain[:4], truth.gain, rtol=0.03)
    res.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(account(prodfn.load(tmp_path / "fit.json"), data=df[::-1]), found)
    pd.testing.assert_frame_equal(account(res, "I(1e150 * R)"), found)

    df = df.assign(w=1 + df.firm % 2)
    twice = pd.concat([df, df[df.w == 2].assign(firm=lambda d: d.firm + 1000)])
    weighted = account(fit(df.assign(w=7 * df.w), weights="w"))
    np.testing.assert_allclose(weighted.iloc[:, :3], account(fit(twice)).iloc[:, :3])


def test_one_mistaken_row_gets_a_warning_that_trimming_mends():
    df, truth = economy()
    res = fit(df.assign(K=df.K.mask(df.index == 5, df.K / 1e4)))
    with pytest.warns(DataWarning, match="without row 5.*trim=0.01") as caught:
        assert account(res, elasticities=TRUE).gain.iloc[0] > 2 * truth.gain.iloc[0]
    assert len(caught) == 1
    trimmed = account(res, elasticities=TRUE, trim=0.01)
    sound = account(fit(df), elasticities=TRUE, trim=0.01)
    np.testing.assert_allclose(trimmed.gain, sound.gain, rtol=0.1)
    assert trimmed.firms[:4].between(192, 196).all()


def test_small_cells_are_withheld_and_the_total_stays():
    df = economy()[0].query("industry == 'food' or year == 2001 or firm < 204")
    res = fit(df)
    with pytest.warns(InterpretationWarning, match="1 row"):
        found = account(res, elasticities=TRUE, min_firms=5)
    assert found.loc["steel", 2002].isna().all()
    full = account(res, elasticities=TRUE).drop(("steel", 2002))
    np.testing.assert_allclose(found.dropna(), full)


def test_bad_input():
    df, _ = economy()
    res = fit(df)
    for options, message in (
        ({"demand_elasticity": 1}, "above one"),
        ({"trim": 1}, "0.01 is for 1%"),
        ({"elasticities": {"L": 1}}, "log.L."),
        ({"elasticities": {"log(L)": -1, "log(K)": 2}}, "zero or more"),
        ({"elasticities": TRUE[:1]}, "each group"),
    ):
        with pytest.raises(FormulaError, match=message):
            account(res, **options)
    with pytest.raises(FormulaError, match="takes a result"):
        account(df)
    with pytest.warns(DataWarning, match="like logs"):
        account(res, "log(1e9 * R)", elasticities=TRUE, trim=0.05)
    falling = df.assign(Q=df.Q * df.L**-3)
    with pytest.raises(DataError, match="negative elasticity"):
        quietly(account, fit(falling))
    with pytest.warns(prodfn.EstimationWarning) as caught:
        found = account(fit(df.assign(Q=df.Q.where(df.industry == "food", falling.Q))))
    assert any("no best allocation for steel" in str(x.message) for x in caught)
    np.testing.assert_allclose(found.loc["total"], found.loc["food"])
