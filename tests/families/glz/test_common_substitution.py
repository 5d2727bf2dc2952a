"""One elasticity of substitution for all the groups of by=."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from support import assert_recovers, fit, quietly, real

import prodfn
from prodfn import CCL, GLZ, FormulaError, simulate

COMMON = GLZ(common="substitution")


def industries(*economies):
    parts = [df.assign(industry=j, firm=df.firm + 10_000 * j) for j, df in enumerate(economies)]
    table = pd.concat(parts, ignore_index=True)
    table.attrs = economies[0].attrs
    return table


@cache
def fitted():
    df = industries(*(simulate.glz(150, 4, noise=0.04, seed=seed) for seed in range(3)))
    return df, fit(df, COMMON, by="industry")


def stacked_regression(df, cluster):
    """g, and each industry's a and tau, by one least squares, with their clustered errors."""
    intensity = np.log(df.K / df.L)
    intensity -= intensity.groupby(df.industry).transform("mean")

    def shock(p):
        a, tau = p[1:].reshape(2, -1)[:, df.industry]
        return np.log(df.R * a / (df.EM + df.EL * (1 + tau * np.exp(p[0] * intensity))))

    found = least_squares(shock, np.repeat([0.3, 0.7, 0.5], [1, 3, 3]), ftol=1e-14, xtol=1e-14)
    scores = pd.DataFrame(found.jac * found.fun[:, None]).groupby(df[cluster]).sum().to_numpy()
    return found.x, np.linalg.norm(scores @ np.linalg.inv(found.jac.T @ found.jac), axis=0)


@pytest.mark.parametrize("cluster", ["firm", "town"])
def test_it_is_one_regression_with_its_clustered_errors(cluster):
    df, _ = fitted()
    df = df.assign(town=df.firm % 10_000)  # each has firms of every industry
    res = fit(df, COMMON, by="industry", cluster=cluster)
    point, errors = stacked_regression(df, cluster)
    for name, places in [("substitution", [0, 0, 0]), ("demand_elasticity", [1, 2, 3])]:
        value = 1 / (1 - point[places])
        np.testing.assert_allclose(res.params[name], value, rtol=1e-5)
        np.testing.assert_allclose(res.bse[name], errors[places] * value**2, rtol=0.01)
    assert_recovers(res[0], df.attrs["truth"])


def test_one_group_gives_the_plain_fit():
    df = industries(simulate.glz(300, 4))
    alone = fit(df, COMMON, by="industry")[0]
    plain = fit(df, "glz")
    np.testing.assert_allclose(alone.params, plain.params, rtol=1e-6)
    np.testing.assert_allclose(alone.bse, plain.bse, rtol=1e-5)
    np.testing.assert_allclose(alone.motion.bse, plain.motion.bse, rtol=1e-5)


def test_draws_carry_the_common_error():
    df, res = fitted()
    drawn = fit(df, COMMON, by="industry", cov="bootstrap", reps=40)
    np.testing.assert_allclose((drawn.bse / res.bse).mean(), 1, atol=0.25)

    # Log prices are the wage less mix / (substitution - 1), so this slope has no other error.
    df = df.assign(mix=np.log(df.EM / df.EL), wage=np.log(df.EL / df.L))
    second = res.regress("input_price ~ mix + wage + C(industry)", data=df, reps=40)
    sigma = res[0].params["substitution"]
    expected = res[0].bse["substitution"] / (sigma - 1) ** 2
    assert second.bse["mix"] == pytest.approx(expected, rel=0.3)


def test_the_groups_of_one_draw_agree():
    _, res = fitted()
    draws = res.bootstrap(lambda one, _: one.params["substitution"], reps=5).draws
    assert (draws.nunique(axis=1) == 1).all()
    assert draws.iloc[:, 0].nunique() == 5


def test_ccl_pools_and_carries_the_error():
    df = industries(*(simulate.ccl(150, 5, products=3, seed=seed) for seed in range(2)))
    res = quietly(fit, df, CCL(common="substitution"), by="industry", checks=False)
    apart = quietly(fit, df, "ccl", by="industry", checks=False)
    sigma = res[0].params["substitution"]
    assert (res.params["substitution"] == sigma).all()
    assert_recovers(res[1], {"substitution": df.attrs["truth"]["substitution"]})
    precision = apart.bse["substitution"] ** -2
    np.testing.assert_allclose(res.bse["substitution"], precision.sum() ** -0.5, rtol=0.2)
    assert (res.checks().verdict[:, "held-substitution"] != "failed").all()

    imposed = quietly(fit, df, CCL(substitution=sigma), by="industry", checks=False)
    np.testing.assert_allclose(res.params, imposed.params, rtol=1e-6)
    assert (res.bse["log(K)"] > imposed.bse["log(K)"]).all()


def test_an_industry_with_another_substitution_is_flagged():
    df = industries(simulate.glz(300, 4, substitution=3.0, seed=1), simulate.glz(300, 4))
    res = quietly(fit, df, COMMON, by="industry")
    assert [doubt.code for doubt in res[1].doubts] == ["held-substitution"]
    assert "ask for a lower one" in res[1].doubts[0]
    own = res[1].alternatives()["own substitution"].params["substitution"]
    move = res[1].checks().move["held-substitution"]
    assert move == pytest.approx(res[1].params["substitution"] - own)


def test_a_fault_too_small_for_one_industry_shows_in_all():
    df = industries(*(simulate.glz(40, 4, wage_error=0.04, seed=seed) for seed in range(6)))
    res = quietly(fit, df, COMMON, by="industry")
    assert (res.checks().verdict[:, "first-order-conditions"] == "failed").all()
    assert any("all the groups together" in one.doubts[0] for one in res.values())


def test_a_group_that_fails_leaves_the_pool(tmp_path):
    df, res = fitted()
    broken = df[df.industry == 0].assign(industry=9, firm=lambda x: -x.firm, EM=lambda x: x.EL)
    more = quietly(fit, df, COMMON, pd.concat([broken, df], ignore_index=True), by="industry")
    assert "Cobb-Douglas" in more.failures[9]
    np.testing.assert_allclose(more.params, res.params)
    res.save(tmp_path / "fit")
    assert prodfn.load(tmp_path / "fit").bse.equals(res.bse)


def test_a_common_value_on_the_bound_says_so():
    df, _ = fitted()
    intensity = df.K / df.L
    linear = df.assign(R=(df.EM + df.EL * (1 + 0.5 * intensity**1.2)) / 0.75)
    one = quietly(fit, df, COMMON, linear, by="industry")[0]
    assert one.params["substitution"] == pytest.approx(100)
    assert np.isnan(one.bse["substitution"])
    assert "at-bound" in [doubt.code for doubt in one.doubts]


def test_it_needs_groups():
    with pytest.raises(FormulaError, match=r"Add by=.*GLZ\(\)"):
        fit(fitted()[0], COMMON)


def test_fourteen_chilean_industries_tell_substitution_from_one():
    plants = real("chile_enia")
    plants = plants[plants.groupby("ciiu_3d").id.transform("nunique") >= 60]
    formula = "log(GO) ~ log(L) | log(K) | log(WL) + log(WI)"
    keys = {"entity": "id", "time": "year", "by": "ciiu_3d", "controls": "C(year)"}
    res = quietly(prodfn.fit, formula, plants, COMMON, **keys)
    np.testing.assert_allclose(res.params["substitution"], 1.46, atol=0.005)
    np.testing.assert_allclose(res.bse["substitution"], 0.10, atol=0.005)
