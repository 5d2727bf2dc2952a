"""dpsw, on joint products."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import assert_recovers, assert_same, fit, quietly

import prodfn
from prodfn import DPSW, DataError, EstimationWarning, FormulaError

simulate = cache(prodfn.simulate.dpsw)


def lines(products, firms=3000):
    """Product a is on its equation in each other output, which follows an order book."""
    df, rng = simulate(firms), np.random.default_rng(1)
    own = df[df["product"] == "a"].reset_index(drop=True)
    orders = rng.standard_normal((firms, 8, products - 1)).cumsum(axis=1).reshape(len(own), -1)
    return df, own, 0.3 * orders


def test_the_shock_is_allowed_for_or_noticed():
    exact, noisy = simulate(noise=0), simulate(noise=0.1)
    assert_recovers(fit(exact, DPSW(shock=False)), exact.attrs["truth"])
    with pytest.warns(EstimationWarning, match=r"hold a shock.*use DPSW\(\)"):
        fit(noisy, DPSW(shock=False))
    res = fit(noisy, "dpsw")
    assert_recovers(res, noisy.attrs["truth"])
    assert res.motion.params.to_numpy() == pytest.approx([0.85, 0.55], abs=0.03)
    with pytest.raises(DataError, match="shock=False"):
        fit(exact, "dpsw", exact[exact.year < 2003])


def test_the_estimate_solves_two_stage_least_squares_at_its_persistence():
    df = simulate(noise=0)
    res = fit(df, DPSW(shock=False))
    wide = np.log(df.pivot(index=["firm", "year"], columns="product", values="Q"))
    x = pd.concat(
        [np.log(df.groupby(["firm", "year"])[["L", "M", "K"]].first()), wide.b, wide.a], axis=1
    )
    before = x.groupby("firm").shift().dropna()
    now = x.loc[before.index]
    difference = (now - res.motion.params.iloc[0] * before).assign(one=1.0)
    z = np.linalg.qr(before.assign(now=now.K, one=1.0))[0]
    b = np.linalg.lstsq(z.T @ difference.drop(columns="a"), z.T @ difference.a, rcond=None)[0]
    np.testing.assert_allclose(res.params.iloc[:4], b[:4], atol=1e-6)


@pytest.mark.parametrize("others", ["each", "index"])
def test_several_other_outputs(others):
    df, own, orders = lines(3)
    scaled = orders - orders.mean(axis=0)
    effect = (
        scaled @ [-0.1, -0.3] if others == "each" else -0.3 * np.log(np.exp(scaled).sum(axis=1))
    )
    q = np.log(own[["L", "M", "K"]]) @ [0.3, 0.5, 0.2] + effect + own.omega
    parts = zip("abc", [q, orders[:, 0] + 5, orders[:, 1] - 3], strict=True)
    data = pd.concat(
        [own.assign(product=name, Q=np.exp(x)) for name, x in parts], ignore_index=True
    )
    res = quietly(fit, df, DPSW(others=others), data)
    truth = (
        {"output[b][a]": -0.1, "output[c][a]": -0.3}
        if others == "each"
        else {"other_output[a]": -0.3}
    )
    truth = pd.Series(truth | {"log(L)[a]": 0.3, "log(M)[a]": 0.5, "log(K)[a]": 0.2})
    np.testing.assert_allclose(res.params[truth.index], truth, atol=0.03)


def test_single_product_firms_are_reported_and_units_of_products_do_not_matter():
    df = simulate()
    data = df[(df.firm > 10) | (df["product"] == "a")]
    res = fit(df, "dpsw", data)
    assert res.dropped.value_counts().to_dict() == {"the firm makes no other product": 80}
    assert_same(
        res, fit(df, "dpsw", data.assign(Q=data.Q * np.where(data["product"] == "a", 1e4, 1))), 1e-6
    )


def test_year_effects_controls_and_terms_in_the_law(tmp_path):
    df = simulate()
    x = np.random.default_rng(0).standard_normal((3001, 2009))[df.firm, df.year]
    data = df.assign(x=x, Q=df.Q * np.exp(0.3 * x + 0.2 * np.sin(df.year)))
    res = fit(df, "dpsw", data, controls="x + C(year)", motion="lag(lag(x))")
    assert_recovers(res, df.attrs["truth"] | {"x[a]": 0.36, "x[b]": 0.39})
    res.save(tmp_path / "fit.json")
    np.testing.assert_allclose(
        prodfn.load(tmp_path / "fit.json").forecast(2, data), res.forecast(2)
    )


def test_another_root_can_be_asked_for():
    df = simulate()
    other = fit(df, "dpsw").roots.query("product == 'a' and not chosen").iloc[0]
    with pytest.warns(EstimationWarning, match="For a: No admissible root"):
        res = fit(df, DPSW(root={"log(M)[a]": other["log(M)"]}))
    assert res.params["log(M)[a]"] == pytest.approx(other["log(M)"])
    with pytest.raises(FormulaError, match="Did you mean"):
        fit(df, DPSW(root={"log(M)": 0.5}))


def test_a_census_gets_a_short_summary_and_few_doubts():
    df = prodfn.simulate.census(1000)
    res = quietly(fit, df, "dpsw", formula="log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(M)")
    assert res.productivity().notna().equals(df.groupby(["firm", "year"]).Q.transform("size") > 1)
    assert len(res.doubts) <= 3
    assert max(map(len, str(res.summary()).splitlines())) <= 120
    with pytest.raises(FormulaError, match="allocates inputs"):
        res.markups()
    with pytest.raises(DataError, match="same products"):
        fit(df, DPSW(others="each"), formula=simulate().attrs["formula"])
