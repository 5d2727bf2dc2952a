"""ols and fe, against other ways to the same regression."""

import numpy as np
import pytest
from support import fit, quietly

from prodfn import FE, OLS, simulate


@pytest.mark.parametrize("family", ["ols", "fe"])
def test_least_squares_against_linearmodels(unbalanced, family):
    from linearmodels import PanelOLS

    df, logs = unbalanced
    res = fit(df, family, controls="C(year)")
    model = PanelOLS(logs.VA, logs[["L", "K"]], entity_effects=family == "fe", time_effects=True)
    other = model.fit(
        cov_type="clustered",
        cluster_entity=True,
        debiased=False,
        auto_df=False,
        count_effects=False,
    )
    np.testing.assert_allclose(res.params, other.params, rtol=1e-8)
    np.testing.assert_allclose(res.bse, other.std_errors * (150 / 149) ** 0.5, rtol=1e-8)


def test_absorbing_many_levels_equals_dummies():
    df = simulate.ols(firms=400, periods=8)
    rng = np.random.default_rng(3)
    data = df.assign(a=rng.integers(700, size=len(df)), b=rng.integers(650, size=len(df)))
    res = fit(df, "ols", data, controls="C(a) + C(b)")
    dummies = np.hstack([np.eye(700)[data.a], np.eye(650)[data.b]])
    x = np.hstack([np.log(df[["L", "K"]]), dummies])
    expected = np.linalg.lstsq(x.T @ x, x.T @ np.log(df.Y), rcond=1e-11)[0][:2]
    np.testing.assert_allclose(res.params, expected, rtol=1e-7)


@pytest.mark.parametrize("family", [OLS, FE])
def test_least_squares_equals_the_regression_per_unit_of_capital(family):
    df = simulate.fe(300, 5)
    res = quietly(fit, df, family(returns_to_scale=0.9))
    by_hand = fit(df, family(), formula="log(Y / K**0.9) ~ log(L / K)")
    np.testing.assert_allclose(res.params, [b := by_hand.params.iloc[0], 0.9 - b])
    np.testing.assert_allclose(res.bse, by_hand.bse.iloc[0])
