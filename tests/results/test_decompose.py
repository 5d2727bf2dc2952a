"""The decompositions of aggregate productivity."""

import numpy as np
import pandas as pd
import pytest
from support import fit

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError

KEYS = {"entity": "firm", "time": "year"}
# Firms a and b survive, c leaves and d enters.
SMALL = pd.DataFrame(
    {
        "firm": list("abcabd"),
        "year": [1, 1, 1, 2, 2, 2],
        "tfp": [1.0, 2.0, 0.0, 1.5, 2.5, 4.0],
        "sales": [1, 1, 2, 1, 3, 1],
    }
)


def test_by_hand():
    levels = prodfn.decompose("tfp", "sales", SMALL, **KEYS)
    assert levels.loc[1].tolist() == pytest.approx([0.75, 1, -0.25, 3])
    growth = prodfn.decompose("tfp", "sales", SMALL, method="melitz-polanec", **KEYS).loc[2]
    # Survivors' aggregates are 1.5 and 2.25. Entry is 0.2 (4 - 2.25), and exit 0.5 (1.5 - 0).
    assert growth.tolist() == pytest.approx([1.85, 0.5, 0.25, 0.35, 0.75, 1, 2, 1, 1])


@pytest.mark.parametrize("base", [None, 2002])
def test_parts_add_up_through_gaps_and_groups(base):
    df = prodfn.simulate.lp(300, 7)
    df["side"] = df.firm % 2
    df = df[(df.year != 2004) & (np.random.default_rng(0).random(len(df)) > 0.3)]
    res = fit(df, "lp", by="side")
    levels = prodfn.decompose(res, "VA")
    cells = [df.side, df.year]
    expected = (res.productivity() * df.VA).groupby(cells).sum() / df.VA.groupby(cells).sum()
    np.testing.assert_allclose(levels["aggregate"], expected, atol=1e-12)
    np.testing.assert_allclose(levels["mean"] + levels.covariance, expected, atol=1e-12)
    for method in ("fhk", "griliches-regev", "melitz-polanec"):
        growth = prodfn.decompose(res, df.VA, method=method, base=base)
        parts = growth.loc[:, "within":"exit"].sum(axis=1)
        np.testing.assert_allclose(parts, growth.change, atol=1e-12)
    assert growth.since[0, 2005] == (base or 2003)
    assert growth.change[0, 2005] == pytest.approx(expected[0, 2005] - expected[0, base or 2003])
    assert len(prodfn.plot.path(levels).lines) == 2
    assert len(prodfn.plot.decomposition(growth.loc[0]).containers) == 4
    assert len(prodfn.plot.productivity(res).lines) == 2


def test_fhk_and_griliches_regev_by_hand():
    # Shares go from (1/4, 1/4, 1/2) to (1/5, 3/5, 1/5), and the aggregate from 0.75 to 2.6.
    fhk, halfway = (
        prodfn.decompose("tfp", "sales", SMALL, method=method, **KEYS)
        for method in ("fhk", "griliches-regev")
    )
    assert fhk.iloc[0, :6].to_dict() == pytest.approx(
        {
            "change": 1.85,
            "within": 0.25 * 0.5 + 0.25 * 0.5,
            "between": -0.05 * 0.25 + 0.35 * 1.25,
            "cross": -0.05 * 0.5 + 0.35 * 0.5,
            "entry": 0.2 * 3.25,
            "exit": 0.5 * 0.75,
        }
    )
    assert halfway.iloc[0, :5].to_dict() == pytest.approx(
        {
            "change": 1.85,
            "within": 0.225 * 0.5 + 0.425 * 0.5,
            "between": -0.05 * (1.25 - 1.675) + 0.35 * (2.25 - 1.675),
            "entry": 0.2 * (4 - 1.675),
            "exit": 0.5 * 1.675,
        }
    )
    bars = [prodfn.plot.decomposition(parts).containers for parts in (fhk, halfway)]
    assert [sum(bar[0].get_height() for bar in own) for own in bars] == pytest.approx([1.85] * 2)


def test_dispersion():
    df = prodfn.simulate.lp(101, 3).assign(side=lambda d: d.firm % 2)
    res = fit(df, "ols", by="side")
    cells = res.productivity().groupby([df.side, df.year])
    gaps = [cells.quantile(q) - cells.quantile(1 - q) for q in (0.75, 0.9)]
    np.testing.assert_allclose(prodfn.dispersion(res).T, [cells.std(), *gaps, cells.size()])
    found = prodfn.dispersion("tfp", SMALL.iloc[:4], **KEYS)
    assert found.loc[1].to_dict() == pytest.approx({"sd": 1, "iqr": 1, "p90_p10": 1.6, "firms": 3})
    assert found.loc[2].isna().tolist() == [True, True, True, False]


def test_no_survivors():
    data = SMALL.assign(firm=list("abcdef"))
    growth = prodfn.decompose("tfp", "sales", data, method="melitz-polanec", **KEYS).loc[2]
    assert growth.entry == growth.change == pytest.approx(1.85)


def test_doubtful_weights_and_groups():
    df = prodfn.simulate.lp(100, 3)
    with pytest.warns(EstimationWarning, match="look like logs"):
        prodfn.decompose("omega", "I(log(VA) + 10)", df, **KEYS)
    df["large"] = df.VA.median() < df.VA
    with pytest.warns(EstimationWarning, match="change group"):
        prodfn.decompose("omega", "VA", df, by="large", method="melitz-polanec", **KEYS)


def test_bad_input():
    with pytest.warns(EstimationWarning, match="1 row"):
        prodfn.decompose("tfp", SMALL.sales.mask(SMALL.index == 0), SMALL, **KEYS)
    with pytest.raises(DataError, match="negative"):
        prodfn.decompose("tfp", -SMALL.sales, SMALL, **KEYS)
    with pytest.raises(DataError, match="duplicated"):
        prodfn.decompose("tfp", "sales", SMALL.assign(year=1), **KEYS)
    with pytest.raises(FormulaError, match="melitz-polanec"):
        prodfn.decompose("tfp", "sales", SMALL, method="melitz", **KEYS)
