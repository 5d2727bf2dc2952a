"""What a proxy estimator's first stage is given: period effects, and rows with no proxy."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from support import assert_recovers, assert_same, fit, quietly, solve

import prodfn
from prodfn import ACF, LP, OP, EstimationWarning, FormulaError, Wooldridge, simulate
from prodfn._stages.proxy_checks.period_effects import period_checks

PROXY = ["op", "lp", "acf", "wooldridge"]


def moving_prices(family, by_region=False):
    """Productivity grows 4% a year, and the price of the proxy swings."""
    df = getattr(simulate, family)(1500, 8)
    t, region = df.year - 2001, df.firm % 3
    growth, swing = 0.04 * t, 0.3 * np.sin(2.0 * t + by_region * region)
    proxies = {name: df[name] * np.exp(growth - swing) for name in "MI"}
    data = df.assign(VA=df.VA * np.exp(growth), omega=df.omega + growth, region=region, **proxies)
    return df, data.assign(price=swing)


@pytest.mark.parametrize("family", PROXY)
def test_year_effects_in_motion_keep_the_elasticities_and_the_growth(family):
    df, data = moving_prices(family)
    res = fit(df, family, data, motion="C(year)")
    assert_recovers(res, df.attrs["truth"])
    found, true = (x.groupby(df.year).mean() for x in (res.productivity(), data.omega))
    assert found.iloc[-1] - found.iloc[0] == pytest.approx(true.iloc[-1] - true.iloc[0], abs=0.02)
    assert_same(fit(df, family, data, motion="C(year)", first_stage="C(year)"), res)
    assert re.search(r"Also in first stage: +C\(year\)", str(res.summary()))


def test_period_effects_are_known_by_their_values():
    df, data = moving_prices("lp", by_region=True)
    data = data.assign(wave=data.year.astype(str) + "w", cell=data.year * 10 + data.region)
    res = fit(df, "lp", data, motion="C(year):C(region)")
    assert_recovers(res, df.attrs["truth"])
    for motion in ("C(region):wave", "C(cell)"):
        assert_same(fit(df, "lp", data, motion=motion), res)
    plain = quietly(fit, df, "lp", data, motion="C(region) + lag(price)")
    assert "Also in first stage" not in str(plain.summary())


@pytest.mark.parametrize("family", PROXY)
def test_a_numerical_shifter_stays_in_productivity(family):
    df = getattr(simulate, family)(1500, 8)
    export = np.random.default_rng(0).random(len(df)) < 0.4
    data = df.assign(export=export, M=df.M * np.exp(0.4 * export), I=df.I * np.exp(0.4 * export))
    res = fit(df, family, data, first_stage="export")
    assert list(res.params.index) == ["log(L)", "log(K)"]
    assert_recovers(res, df.attrs["truth"])
    assert res.productivity().corr(df.omega) > 0.98
    assert_same(fit(df, family, data, first_stage="C(export)"), res)


def test_missing_period_effects_are_noticed_and_the_remedy_works():
    df, data = moving_prices("lp")
    with pytest.warns(EstimationWarning, match="shifts from period to period"):
        res = fit(df, "lp", data)
    assert res.params["log(L)"] > 0.65
    motion = re.search(r'motion="(.*?)"', res.doubts[0])[1]
    assert_recovers(fit(df, "lp", data, motion=motion), df.attrs["truth"])


def test_missing_period_effects_are_noticed_under_a_translog():
    df, data = moving_prices("acf")
    assert quietly(fit, df, ACF("translog"), data).doubts


@pytest.mark.parametrize(
    ("move", "error", "verdict"),
    [
        (0.031, 0.001, "failed"),
        (0.029, 0.001, "passed"),
        (0.1, 0.049, "failed"),
        (0.1, 0.051, "passed"),
    ],
)
def test_period_effects_must_move_an_elasticity_far_enough(move, error, verdict):
    df, data = moving_prices("lp")
    sample = quietly(fit, df, "lp", data, checks=False)._sample
    estimate = solve(LP(), sample).estimate()
    moved = SimpleNamespace(point=lambda: (estimate.params.values + move, {}))
    (check,) = period_checks(lambda _: moved, sample, estimate, np.full(2, error), "year")
    assert check.verdict == verdict


def test_a_common_shock_to_output_is_no_cause_for_doubt():
    df = simulate.lp()
    assert not fit(df, "lp", df.assign(VA=df.VA * np.exp(0.1 * np.sin(2.0 * df.year)))).doubts


def test_dgkp_takes_period_effects_into_its_first_stage():
    df = simulate.dgkp()
    data = df.assign(**{name: df[name] * np.exp(0.04 * df.year - 80) for name in "QR"})
    res = fit(df, "dgkp", data, motion="C(year)")
    assert_recovers(res, df.attrs["truth"])
    gain = (res.productivity() - fit(df, "dgkp", motion="C(year)").productivity()).groupby(df.year)
    np.testing.assert_allclose(gain.mean().diff()[1:], 0.04, atol=0.005)


def test_first_stage_is_refused_where_it_has_no_meaning():
    with pytest.raises(FormulaError, match="gnr family cannot use first_stage="):
        fit(simulate.gnr(50, 3), "gnr", first_stage="C(year)")
    with pytest.raises(FormulaError, match=r"log\(L\) is in the formula"):
        fit(simulate.lp(50, 3), "lp", first_stage="log(L)")


def lumpy(family):
    """The 40% of rows with the least of the proxy, mostly small firms', have none."""
    df, name = getattr(simulate, family)(3000, 8), "I" if family == "op" else "M"
    ratio = df.I * df.K if family == "op" else df.M
    return df, df.assign(**{name: df[name].where(ratio > ratio.quantile(0.4), 0.0)}), name


@pytest.mark.parametrize(
    "family", [OP(), LP(), ACF(), Wooldridge(), Wooldridge(system=True)], ids=str
)
def test_a_row_with_no_proxy_stays_as_the_later_of_a_pair(family):
    df, data, name = lumpy(family._name)
    res = fit(df, family, data)
    assert_recovers(res, df.attrs["truth"])
    has = data[name] > 0
    follows = has.groupby(df.firm).shift(fill_value=False)
    assert res.diagnostics["rows_with_lag"] == follows.sum()
    assert res.diagnostics["rows_without_proxy"] == (follows & ~has).sum()
    assert res.dropped.index.equals(df.index[~has & ~follows])
    assert set(res.dropped) == {f"log of a non-positive value in log({name})"}
    assert res.productivity().notna().equals(has)
    assert res.productivity(kind="total").notna().all()
    assert "serve only as the later" in " ".join(str(res.summary()).split())


def test_dropping_those_rows_would_bias_capital():
    df, data, _ = lumpy("op")
    res = fit(df, "op", data[data.I > 0], checks=False)
    assert res.params["log(K)"] < 0.4 - 4 * res.bse["log(K)"]


def test_rows_with_no_first_stage_term_or_alone_in_its_cell_count_as_those_with_no_proxy():
    df = simulate.lp(400, 6)
    gone, region = np.random.default_rng(0).random(len(df)) < 0.1, df.firm % 3
    given = {"first_stage": "C(region)"}
    wanted = fit(df, "lp", df.assign(M=df.M.mask(gone), region=region), **given)
    for other in (np.nan, 10 + df.index.to_series()):
        res = fit(df, "lp", df.assign(region=region.mask(gone, other)), **given)
        assert_same(res, wanted)
        assert res.dropped.index.equals(wanted.dropped.index)


@pytest.mark.parametrize(
    "proxy",
    [
        "log(I + 1)",
        "log(0.001 + I)",
        "log1p(I)",
        "arcsinh(I)",
        "log((I + 1) / K)",
        "log(I / year + K)",
    ],
)
def test_a_mass_point_in_the_proxy_is_named_with_the_term_that_mends_it(proxy):
    df, data, _ = lumpy("op")
    with pytest.warns(EstimationWarning, match=r"mass point: 40% .* Write log\(I\):"):
        fit(df, "op", data, f"log(VA) ~ log(L) | log(K) | {proxy}")


def test_a_mass_point_in_a_logged_column_is_named_and_rounding_is_not():
    df, data, _ = lumpy("op")
    with pytest.warns(EstimationWarning, match="mass point.*Make those values missing"):
        fit(df, "op", data.assign(i=np.log(1 + 100 * data.I)), "log(VA) ~ log(L) | log(K) | i")
    assert not fit(df, "op", df.assign(I=(20 * df.I / df.I.median()).round())).doubts
    for ends in ([0.01, 1], [0.05, 0.95]):
        assert not fit(df, "op", df.assign(I=df.I.clip(*df.I.quantile(ends)))).doubts
    with pytest.warns(EstimationWarning, match="mass point: 20%"):
        fit(df, "op", df.assign(I=df.I.clip(*df.I.quantile([0.2, 0.8]))))
    parts = df.assign(E=df.M * (df.firm % 2) / 2, rest=df.M * (1 - df.firm % 2 / 2))
    assert not fit(df, "lp", parts, "log(VA) ~ log(L) | log(K) | log(rest + E)").doubts


@pytest.mark.parametrize(("rows", "codes"), [(36, []), (44, ["proxy-mass-point"])])
def test_a_mass_point_counts_from_two_percent_of_the_rows(rows, codes):
    df = simulate.op(400, 5)
    floored = df.assign(I=df.I.clip(lower=df.I.nsmallest(rows).max()))
    assert [doubt.code for doubt in quietly(fit, df, "op", floored).doubts] == codes


def test_a_saved_fit_has_the_shifters_but_not_one_firms(tmp_path):
    df, data = moving_prices("lp")
    data = data.assign(place=np.where(df.firm == 7, "Acme town", data.region.astype(str) + "r"))
    res = fit(df, "lp", data, first_stage="C(place) + price", motion="C(year)")
    with pytest.warns(EstimationWarning, match="1 one-firm level of C.place"):
        res.save(tmp_path / "fit.json")
    assert "Acme" not in (tmp_path / "fit.json").read_text()
    back = prodfn.load(tmp_path / "fit.json")
    found = quietly(back.productivity, data)
    np.testing.assert_allclose(found, res.productivity().mask(df.firm == 7), atol=1e-9)
    bare = data.drop(columns=["place", "price", "M"])
    np.testing.assert_allclose(back.productivity(bare, "total"), res.productivity(kind="total"))
