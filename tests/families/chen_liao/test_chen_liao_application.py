"""The tables and figures of the paper's application, on an economy calibrated to it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn
from prodfn import ChenLiao, DataError, FormulaError

grain = cache(prodfn.simulate.grain)


@cache
def result():
    return fit(grain(), "chen_liao")


def test_it_recovers_each_sets_technology():
    res = result()
    truth = pd.Series(grain().attrs["truth"])[res.params.index]
    assert (abs(res.params - truth) < 3 * res.bse).all()


def test_the_share_equations_alone_set_the_free_elasticities():
    """So other instruments for the laws of motion move capital's, and nothing else."""
    other = quietly(fit, grain(), "chen_liao", instruments="log(K) + lag(log(K))")
    change = abs(other.params - result().params)
    of_capital = change.index.str.startswith("log(K)")
    assert change[~of_capital].max() < 1e-7 < change[of_capital].min()


def test_table_2(tmp_path):
    res = result()
    table = res.side_by_side()
    own = table["rice", "feed+rice"]
    assert own.estimate["log(M)"] == res.params["log(M)[rice|feed+rice]"]
    cross_lag = res.motion.conf_int().loc["lag(productivity[feed])[rice|feed+rice]"]
    assert own.upper["lag(productivity[feed])"] == cross_lag.upper
    assert own.lower["mean_exp_shock"] < 1.185 < own.upper["mean_exp_shock"]
    assert table["rice", "rice"].estimate.isna().sum() == 1
    res.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(prodfn.load(tmp_path / "fit.json").side_by_side(), table)


def test_the_constant_is_that_of_productivity_in_the_datas_units():
    df = grain()
    data = df.assign(Q=50 * df.Q, M=1e3 * df.M)
    res = fit(df, "chen_liao", data)
    wide = data.assign(omega=res.productivity()).set_index(["firm", "year", "product"]).omega
    now = wide.unstack().dropna()
    before = now.rename(lambda year: year + 1, level="year").reindex(now.index).dropna()
    law = res.side_by_side()["rice", "feed+rice"].estimate
    left = now.rice - sum(law[f"lag(productivity[{x}])"] * before[x] for x in ("feed", "rice"))
    assert law["constant"] == pytest.approx(left.mean(), abs=1e-9)
    assert not fit(df, "chen_liao", controls="C(year)").motion.params.filter(like="const").size


def test_the_errors_of_the_constants_and_of_u_are_the_bootstraps():
    df = prodfn.simulate.chen_liao(450, 4, sets=("a", "ab", "ab"), revenue="product")
    data = df.assign(Q=50 * df.Q, K=1e2 * df.K)
    res = quietly(fit, df, "chen_liao", data)
    drawn = quietly(fit, df, "chen_liao", data, cov="bootstrap", reps=30)
    assert (drawn.motion.bse / res.motion.bse).filter(like="constant").between(0.7, 1.4).all()
    # For a normal u of variance v, e^u / U - u has the variance e^v - 1 - v.
    expected = np.exp(0.015) * np.sqrt((np.exp(0.03) - 1.03) / 600)
    assert res.diagnostics["mean_exp_shock_se"]["a"] == pytest.approx(expected, rel=0.2)


def test_equal_technologies():
    found = result().equal_technologies()
    params = result().params
    labor = found.loc["feed+rice", "feed", "log(L)"]
    assert labor.difference == params["log(L)[feed|feed+rice]"] - params["log(L)[feed|feed]"]
    assert labor.adjusted == 6 * labor.pvalue < 0.001
    assert fit(grain(equal=True), "chen_liao").equal_technologies().adjusted.min() > 0.05
    point = result().single_product_params()
    assert point["log(K)[rice|feed+rice]"] == point["log(K)[rice|rice]"]
    with pytest.raises(DataError, match="pool_sets=False"):
        quietly(fit, grain(), ChenLiao(pool_sets=True)).equal_technologies()


def test_table_3_adds_up():
    df = grain()
    res = result()
    table = res.economies_of_scope().loc["feed+rice"]
    alone = df[(df.groupby(["firm", "year"]).Q.transform("size") == 1) & (df["product"] == "rice")]
    separate = table.loc["separate"]
    assert separate["M[rice]"] == pytest.approx(alone.M.mean())
    assert separate["productivity[rice]"] == pytest.approx(res.productivity()[alone.index].mean())
    of_inputs = sum(res.params[f"log({x})[rice|rice]"] * np.log(alone[x].mean()) for x in "LMK")
    log_quantity = separate["productivity[rice]"] + of_inputs
    assert np.log(separate["quantity[rice]"]) == pytest.approx(log_quantity)
    assert np.ptp(table["K[rice]"] + table["K[feed]"]) < 1e-9


def test_figures_3_to_5():
    res = result()
    assert [len(ax.lines) for ax in prodfn.plot.product_sets(res)] == [2, 2]
    points = prodfn.plot.product_pair(res, "rice", "feed").collections[0].get_offsets()
    assert len(points) == res.diagnostics["firm_years_by_set"]["feed+rice"]
    assert np.corrcoef(points.T)[0, 1] > 0.3
    panels = prodfn.plot.productivity_by_method({"one": res, "other": res})
    assert [text.get_text() for text in panels[1].get_legend().texts] == ["one", "other"]
    with pytest.raises(FormulaError, match="Did you mean 'rice'"):
        prodfn.plot.product_pair(res, "Rice", "feed")
    with pytest.raises(FormulaError, match="product="):
        prodfn.plot.product_sets(grain())
