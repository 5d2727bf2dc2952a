"""window=: a fit for each period."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same, fit, quietly

import prodfn
from prodfn import DataError, FormulaError, simulate


@pytest.mark.parametrize("by", [None, "region"])
def test_a_window_is_a_fit_on_its_own_rows(by, tmp_path):
    df = simulate.op(400, 6).assign(region=lambda d: d.firm % 2)
    df = df[df.year < 2002 + df.firm % 7].sample(frac=1, random_state=0)
    family = prodfn.OP(degree=2, exit=True)
    res = quietly(fit, df, family, by=by, window=3)
    rows = df[df.year.between(2002, 2004) & ((df.region == 1) | (by is None))]
    own, label = quietly(fit, df, family, rows), 2003 if by is None else (1, 2003)
    assert_same(res[label], own)
    middle = rows.index[rows.year == 2003]
    pd.testing.assert_series_equal(res.productivity()[middle], own.productivity()[middle])
    assert res.nobs + len(res.dropped) == len(df)
    quietly(res.save, tmp_path / "fit.json")
    pd.testing.assert_series_equal(
        prodfn.load(tmp_path / "fit.json").productivity(df), res.productivity()
    )
    ax = prodfn.plot.elasticities(res, group=None if by is None else 1)
    assert ax.lines[0].get_ydata()[2] == pytest.approx(own.params.iloc[0])


def test_windows_follow_a_drifting_technology_and_count_each_row_once():
    df = simulate.cost_share(300, 7, drift=0.02)
    res = fit(df, "cost_share", window=3)
    np.testing.assert_allclose(
        res.params["log(L)"][1:-1], [0.34, 0.32, 0.3, 0.28, 0.26], atol=0.003
    )
    found = res.aggregate_markups("log(M)", reps=20)
    assert (found.rows == 300).all()
    np.testing.assert_allclose(found.markup, 1.25, atol=0.03)
    with pytest.warns(prodfn.EstimationWarning, match="technology of its own"):
        prodfn.decompose(res, "R")


def test_bad_windows():
    df = simulate.lp(50, 4)
    with pytest.raises(DataError, match="longer than the panel, which has 4 periods"):
        fit(df, "lp", window=5)
    with pytest.raises(FormulaError, match="window=1 or window=3"):
        fit(df, "lp", window=2)
    with pytest.raises(DataError, match="single year"):
        fit(df, "lp", window=1)
