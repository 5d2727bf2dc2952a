"""Models that are unusual and sound are fitted, and those too wide are refused at once."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same, fit

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError
from prodfn._core import absorb

DF = prodfn.simulate.lp(600, 6)
RNG = np.random.default_rng(0)
DF = DF.assign(
    industry=RNG.integers(0, 9, 601)[DF.firm],
    region=RNG.integers(0, 7, 601)[DF.firm],
    age=RNG.integers(1, 40, 601)[DF.firm] + DF.year - DF.year.min(),
    third=DF.firm % 3,
    export=(DF.firm % 2) * (DF.firm % 3 > 0),
)


@pytest.mark.parametrize(
    ("family", "controls"),
    [
        ("lp", "C(industry):C(year) + C(region):C(year)"),
        ("acf", "C(industry):C(year) + C(year)"),
        ("fe", "C(industry) + C(region):C(year) + C(age)"),
    ],
)
def test_many_levels_give_what_the_direct_solution_gives(family, controls, monkeypatch):
    df = DF.assign(**prodfn.simulate.acf(600, 6)) if family == "acf" else DF
    expected = fit(DF, family, df, controls=controls)
    monkeypatch.setattr(absorb, "_MOST_LEVELS_SOLVED_DENSELY", 0)
    res = fit(DF, family, df, controls=controls)
    assert_same(res, expected)
    np.testing.assert_allclose(res.productivity(), expected.productivity(), atol=1e-7)


def test_a_spline_of_a_lag():
    res = fit(DF, "lp", motion="bs(lag(age), df=3)")
    cubic = fit(DF, "lp", motion="poly(lag(age), 3)")
    assert_same(res, cubic, 1e-6)
    np.testing.assert_allclose(res.forecast(), cubic.forecast(), atol=1e-6)


@pytest.mark.parametrize("terms", [{"controls": "export"}, {"motion": "lag(export)"}], ids=str)
def test_a_group_does_without_a_dummy_that_is_constant_there(terms):
    with pytest.warns(EstimationWarning, match="is constant in third '0'.*without") as caught:
        res = fit(DF, "lp", by="third", **terms)
    assert len(caught) == 1
    assert_same(res[0], fit(DF, "lp", DF[DF.third == 0]))
    assert_same(res[1], fit(DF, "lp", DF[DF.third == 1], **terms))
    assert "Constant, left out" in str(res[0].summary())
    pd.testing.assert_series_equal(res.productivity(DF), res.productivity())
    with pytest.raises(DataError, match="constant"):
        fit(DF, "lp", DF.assign(export=1), by="third", **terms)


def test_a_wide_design_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr("prodfn._data.terms.memory._memory", lambda: 4 * 10**9)
    with pytest.raises(FormulaError, match=r"64,000 columns of 3,600 rows \(1.8 GB.*limit"):
        fit(DF, "lp", controls="poly(K, 40):poly(L, 40):poly(M, 40)")
    large = prodfn.simulate.lp(20_000, 5)
    with pytest.raises(FormulaError, match=r"490 columns of 100,000 rows.*limit is 250"):
        fit(large, "lp", large.assign(cell=large.firm % 490), motion="C(cell)")
