"""Analyses say when their answer depends on leaving the ex-post shock out."""

import numpy as np
import pandas as pd
import pytest
from support import fit

import prodfn

SOUND = prodfn.simulate.lp(600, 6)
SOUND["export"] = SOUND.firm % 2
SOUND["t"] = SOUND.year - SOUND.year.min()
PREMIUM = "productivity ~ export | year"


def with_unseen(gain):
    """Output gains, and the proxy does not."""
    return fit(SOUND, "lp", SOUND.assign(VA=SOUND.VA * np.exp(gain)), checks=False)


def test_a_premium_that_hides_in_the_shock():
    res = with_unseen(0.2 * SOUND.export)
    with pytest.warns(prodfn.AssumptionWarning, match='kind="total"'):
        net = res.regress(PREMIUM)
    total = res.regress(PREMIUM, kind="total")
    (doubt,) = net.doubts
    assert doubt.code == "predictable-shock"
    assert f"{net.params['export']:.3g} without it and {total.params['export']:.3g} with" in doubt
    assert total.params["export"] == pytest.approx(0.2, abs=4 * total.bse["export"])


def test_it_is_found_in_growth_too():
    res = with_unseen(0.05 * SOUND.export * SOUND.t)
    with pytest.warns(prodfn.AssumptionWarning, match="coefficient of export"):
        res.regress("I(productivity - lag(productivity)) ~ export | year", reps=20)


def test_a_shock_that_lasts_but_does_not_touch_the_answer_is_no_doubt():
    res = with_unseen(np.random.default_rng(0).normal(0, 0.2, 601)[SOUND.firm])
    assert not res.regress(PREMIUM).doubts
    prodfn.decompose(res, "VA")


def test_productivity_as_a_regressor_is_meant_to_be_net():
    assert not with_unseen(0.0).regress("log(I) ~ productivity | year", reps=20).doubts


def test_growth_that_hides_in_the_shock():
    res = with_unseen(0.03 * SOUND.t)
    with pytest.warns(prodfn.AssumptionWarning, match="growth over the whole span") as caught:
        net = prodfn.decompose(res, "VA")["aggregate"]
    total = prodfn.decompose(res, "VA", kind="total")["aggregate"]
    first, second = (x.iloc[-1] - x.iloc[0] for x in (net, total))
    assert f"{first:.3g} without it and {second:.3g} with it" in str(caught[0].message)


def test_kind_chooses_the_productivity():
    res = with_unseen(0.0)
    df = SOUND.assign(total=res.productivity(kind="total"))
    keys = SOUND.attrs["arguments"]
    pd.testing.assert_frame_equal(
        prodfn.dispersion(res, kind="total"), prodfn.dispersion("total", df, **keys)
    )
    drawn = prodfn.plot.productivity(res, kind="total").lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, prodfn.plot.productivity("total", df).lines[0].get_ydata())
    with pytest.raises(prodfn.FormulaError, match="Pass the result"):
        prodfn.dispersion("total", df, kind="total", **keys)
