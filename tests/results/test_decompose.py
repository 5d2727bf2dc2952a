"""The decompositions of aggregate productivity."""

from functools import partial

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


def test_trimming_cuts_each_cells_tails():
    df = prodfn.simulate.lp(301, 2).assign(side=lambda d: d.firm % 2)
    cells = df.groupby(["side", "year"]).omega
    kept = df.omega.between(cells.transform("quantile", 0.02), cells.transform("quantile", 0.98))
    pd.testing.assert_frame_equal(
        prodfn.dispersion("omega", df, by="side", trim=0.02, **KEYS),
        prodfn.dispersion("omega", df[kept], by="side", **KEYS),
    )
    assert prodfn.dispersion("tfp", SMALL.iloc[1:], trim=0.1, **KEYS).firms.tolist() == [2, 1]


def test_few_or_dominant_firms_are_withheld():
    # Group 1 is one firm, group 2 has a giant, and in group 3 one firm enters in 2003.
    df = prodfn.simulate.lp(61, 3).assign(size=1.0)
    df["group"] = np.select([df.firm == 1, df.firm <= 21, df.firm <= 41], [1, 2, 3], 4)
    df.loc[df.firm == 2, "size"] = 100
    df = df[(df.firm != 22) | (df.year == 2003)]
    keys = KEYS | {"by": "group"}

    def withheld(analysis, **rule):
        with pytest.warns(prodfn.InterpretationWarning, match="withheld"):
            found = analysis(**keys, **rule)
        full = analysis(**keys)
        np.testing.assert_allclose(found, full.mask(found.isna()))
        return found.isna() & full.notna()

    levels = partial(prodfn.decompose, "omega", "size", df)
    assert withheld(levels, min_firms=3).all(axis=1).groupby("group").sum().tolist() == [3, 0, 0, 0]
    assert withheld(levels, dominance=0.8).all(axis=1).groupby("group").sum().tolist() == [
        3,
        3,
        0,
        0,
    ]
    for base in (None, 2001):
        growth = withheld(partial(levels, method="fhk", base=base), min_firms=3)
        assert growth.change.tolist() == [True] * 2 + [False] * 6
        assert growth.loc[3, 2003]["within":"exit"].all()
        assert growth.entry.sum() == 3
    backward = df.assign(year=-df.year)
    leaving = partial(prodfn.decompose, "omega", "size", backward, method="fhk", base=-2003)
    assert withheld(leaving, min_firms=3).exit[3].all()

    with pytest.warns(prodfn.InterpretationWarning, match="over 80% falls to 2 firms"):
        spread = prodfn.dispersion("omega", df, **keys, dominance=(2, 0.8), size="size")
    assert spread.firms.isna().tolist() == [True] * 6 + [False] * 6
    for rule, message in (({"dominance": (2, 85)}, "85%"), ({"dominance": 0.5}, "size=")):
        with pytest.raises(FormulaError, match=message):
            prodfn.dispersion("omega", df, **keys, **rule)
