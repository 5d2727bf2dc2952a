"""Sampling weights give what copies of the firms give, with errors for a sample."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same, fit, quietly, solve

import prodfn
from prodfn import ACF, FE, GLZ, LP, OLS, OP, DataError, FormulaError, Wooldridge, simulate

TWO_WAYS = {"controls": "C(year) + C(region) + age"}
CASES = {
    "ols": ("ols", OLS("translog"), TWO_WAYS),
    "fe": ("fe", FE(returns_to_scale=1), {"controls": "C(year)"}),
    "op": ("op", OP(exit=True), {"motion": "C(year)"}),
    "lp": ("lp", LP(), TWO_WAYS),
    "acf": ("acf", ACF(), {"instruments": "lag(log(L)) + lag(log(L), 2) + log(K)"}),
    "acf translog": ("acf", ACF("translog"), {"motion": "C(year)"}),
    "wooldridge": ("wooldridge", Wooldridge(system=True), TWO_WAYS),
    "gnr": ("gnr", "gnr", {}),
    "glz": ("glz", GLZ(), TWO_WAYS),
    "glz translog": ("glz", GLZ("translog", joint=True), {}),
    "glz prod": ("glz", GLZ(method="prod"), {}),
    "cost_share": ("cost_share", "cost_share", {}),
}


def weighted(df):
    rng = np.random.default_rng(0)
    df = df[df.year < 2004 + df.firm % 9].assign(
        w=lambda d: 1 + d.firm % 4, region=lambda d: d.firm % 3
    )
    df["age"] = rng.normal(size=len(df))
    copies = [df[df.w > j].assign(firm=lambda d, j=j: d.firm + 10_000 * j) for j in range(4)]
    return df, pd.concat(copies, ignore_index=True)


def economy(case):
    name, family, arguments = CASES[case]
    options = {"technology": "translog"} if case == "glz translog" else {}
    return *weighted(getattr(simulate, name)(500, 6, **options)), family, arguments


@pytest.mark.parametrize("case", CASES)
def test_whole_numbers_are_copies(case):
    df, copies, family, arguments = economy(case)
    res, wanted = (
        quietly(fit, df, family, weights="w", **arguments),
        quietly(fit, df, family, copies, **arguments),
    )
    tolerance = 1e-6 if case == "glz translog" else 1e-8  # its search stops sooner
    np.testing.assert_allclose(res.params, wanted.params, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(res.motion.params, wanted.motion.params, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(res.productivity(), wanted.productivity()[: len(df)], atol=1e-6)
    # Copies that stay in their firm's cluster give the errors of a weighted sample.
    if case not in ("wooldridge", "glz translog"):  # whose efficient weights would then differ
        clustered = copies.assign(origin=copies.firm % 10_000)
        wanted = quietly(fit, df, family, clustered, cluster="origin", **arguments)
        np.testing.assert_allclose(res.bse, wanted.bse, rtol=1e-5)
        np.testing.assert_allclose(res.motion.bse, wanted.motion.bse, rtol=1e-5)


def test_batched_draws_are_weighted():
    df, _ = weighted(simulate.lp(300, 6))
    res = fit(df, "lp", weights="w", cov="bootstrap", reps=3)
    solution, resample = (
        solve(res.family, res._sample),
        prodfn._inference.bootstrap.Resampler(res._sample, 0),
    )
    assert solution.batched() is not None
    wanted = [res._refit(resample(draw)).point()[0] for draw in range(3)]
    np.testing.assert_allclose(res.draws, wanted, rtol=1e-6)


def test_analyses_after_the_fit_respect_them():
    df, copies = weighted(simulate.cost_share(200, 5))
    res, wanted = (
        fit(df, "cost_share", weights="w", by="region"),
        fit(df, "cost_share", copies, by="region"),
    )
    for analysis in (
        lambda x: prodfn.decompose(x, "R"),
        lambda x: prodfn.decompose(x, "R", method="fhk"),
        prodfn.dispersion,
        lambda x: x.aggregate_markups("log(L)", reps=20)[["markup"]],
        lambda x: x.regress("productivity ~ age + C(region)").params.to_frame(),
    ):
        found = analysis(res).drop(
            columns=["firms", "survivors", "entrants", "exiters"], errors="ignore"
        )
        np.testing.assert_allclose(found, analysis(wanted)[found.columns], atol=1e-9)


def test_units_of_weights_do_not_matter_and_idle_rows_are_reported():
    df, _ = weighted(simulate.lp(200, 5))
    df["w"] = df.w.mask(df.firm == 1, 0).mask(df.firm == 2)
    res = fit(df, "lp", weights="w")
    assert_same(res, fit(df, "lp", df.assign(w=df.w / 1e6), weights="w"))
    assert set(res.dropped) == {"a weight of zero in w", "missing value in w"}
    assert "Weights:" in str(res.summary())


def test_bad_weights():
    df, _ = weighted(simulate.lp(200, 5))
    with pytest.raises(DataError, match="not negative, and are -9 in"):
        fit(df, "lp", df.assign(w=df.w.mask(df.firm == 1, -9)), weights="w")
    with pytest.raises(FormulaError, match="blundell_bond family cannot use weights="):
        fit(df, "blundell_bond", weights="w")
    res = quietly(fit, df, "ols", df.assign(w=df.w.mask(df.firm == 1, 1e4)), weights="w")
    assert "so uneven" in res.doubts[0]
