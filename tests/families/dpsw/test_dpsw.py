"""dpsw, on joint products."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import assert_recovers, assert_same, fit, quietly

import prodfn
from prodfn import DPSW, DataError, EstimationWarning, FormulaError
from prodfn._families.dpsw.roots import preferred_root, root_faults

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


def test_checks_name_the_worst_product_and_the_shock():
    noisy = simulate(noise=0.1)
    res = fit(noisy, "dpsw")
    tests = res.diagnostics["overidentification_by_product"]
    assert res.checks().pvalue.to_dict() == {
        "overidentification": min(test.pvalue for test in tests.values())
    }
    res = quietly(fit, noisy, DPSW(shock=False))
    assert res.checks().verdict["output-shock"] == "failed"
    assert [doubt.code for doubt in res.doubts] == ["output-shock"]
    assert fit(simulate(noise=0), DPSW(shock=False)).checks().verdict["output-shock"] == "passed"


@pytest.mark.parametrize(
    ("inside", "outside", "fault"),
    [
        ({"labor": -0.05, "capital": 0.5}, {"labor": -0.07, "capital": 0.5}, "an elasticity"),
        ({"labor": 1.49}, {"labor": 1.51}, "an elasticity"),
        ({"labor": 0.01}, {"labor": -0.01}, "returns to scale"),
        ({"other": -1.49}, {"other": -1.51}, "other outputs"),
        ({"other": 0.49}, {"other": 0.51}, "other outputs"),
        ({"rho": 0.01}, {"rho": -0.01}, "persistence"),
        ({"rho": 1.04}, {"rho": 1.06}, "persistence"),
        ({"correlation": -0.09}, {"correlation": -0.11}, "proxy falls"),
    ],
)
def test_the_bounds_of_an_admissible_root(inside, outside, fault):
    def faults(labor=0.6, capital=0.3, other=-0.3, rho=0.8, correlation=0.5):
        equation = SimpleNamespace(inputs=slice(2), other_outputs=slice(2, 3))
        minimum = SimpleNamespace(b=np.array([labor, capital, other]), rho=np.array([rho]))
        return list(root_faults(equation, minimum, correlation))

    assert not faults(**inside)
    (found,) = faults(**outside)
    assert fault in found


def test_the_proxy_chooses_among_admissible_roots_that_fit_about_equally_well():
    def root(sargan, correlation, faults=()):
        minimum = SimpleNamespace(sargan=sargan)
        return SimpleNamespace(minimum=minimum, correlation=correlation, faults=faults)

    roots = [root(0, 0.9, ("a fault",)), root(5, 0.3), root(29, 0.5), root(31, 0.7)]
    assert preferred_root(roots, slice(2)) is roots[2]


@pytest.mark.parametrize(("products", "each"), [(2, False), (3, True), (5, True), (6, False)])
def test_three_to_five_products_that_all_firms_make_each_get_a_term(products, each):
    df, own, orders = lines(products, 100)
    quantities = [own.Q, *np.exp(orders.T)]
    parts = [own.assign(product=f"p{j}", Q=q) for j, q in enumerate(quantities)]
    res = quietly(fit, df, "dpsw", pd.concat(parts, ignore_index=True))
    assert ("other_output[p0]" not in res.params) == each


@pytest.mark.parametrize(("firms", "pooled"), [(28, True), (29, False)])
def test_a_product_with_under_200_lagged_rows_is_pooled(firms, pooled):
    df = simulate(300)
    renamed = df["product"].astype(str).mask((df["product"] == "b") & (df.firm <= firms), "c")
    res = quietly(fit, df, "dpsw", df.assign(product=renamed))
    assert ("c" in res.diagnostics["rare_products"]) == pooled
