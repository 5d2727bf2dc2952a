"""The least number of firms behind what a file holds."""

from functools import cache

import numpy as np
import pytest
from support import fit, quietly

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError


@cache
def panel():
    df, rng = prodfn.simulate.lp(120, 4), np.random.default_rng(0)
    df["age"] = rng.random(len(df))
    df["acme"], df["few"] = (df.firm == 7) * 1, (df.firm <= 4) * 1
    df["odd"], df["even"] = df.firm % 2 * (1 - df.acme), 1 - df.firm % 2
    df["place"] = np.where(df.few, "Hamlet", np.where(df.even, "north", "south"))
    return df


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


def without(label, res, path, **options):
    """The loaded result, from a file that lacks the label and says that it lacks something."""
    with pytest.warns(EstimationWarning, match="leaves out") as caught:
        res.save(path, **options)
    back = prodfn.load(path)
    assert len(caught) == 1
    assert label not in path.read_text()
    assert all(note in str(caught[0].message) for note in back.withheld)
    assert "Withheld" in str(back.summary())
    return back


@pytest.mark.parametrize(
    "terms",
    [
        {"controls": "I(firm == 7)"},
        {"controls": "I(firm != 7)"},
        {"controls": "C(firm == 7)"},
        {"controls": "acme"},
        {"controls": "odd + even"},
        {"controls": "age + age:I(1 - acme)"},
        {"controls": "age:acme"},
        {"motion": "lag(acme)"},
        {"first_stage": "acme"},
        {"formula": "log(VA) ~ log(L) | log(K) + acme | log(M)"},
    ],
    ids=str,
)
def test_a_term_that_singles_out_a_firm_is_refused(path, terms):
    with pytest.raises(DataError, match="a single firm"):
        quietly(fit, panel(), "lp", **terms).save(path)
    assert not path.exists()


def test_a_sound_fit_is_whole_at_any_threshold_that_it_meets(path):
    df = panel()
    res = quietly(fit, df, "lp", controls="even + age:even + poly(age, 2)", motion="C(year)")
    res.save(path, min_firms=20)
    back = prodfn.load(path)
    assert (back.withheld, str(back.summary())) == ((), str(res.summary()))
    np.testing.assert_allclose(back.forecast(1, df), res.forecast(1))
    assert len(back._model.law.innovations) == 3
    with pytest.raises(DataError, match="min_firms=20"):
        back.save(path, min_firms=21)
    with pytest.raises(DataError, match="fewer than 121 firms"):
        res.save(path, min_firms=121)
    with pytest.raises(FormulaError, match="min_firms"):
        res.save(path, min_firms=1)


def test_the_threshold_holds_for_terms_levels_and_groups(path):
    df = panel()
    dummy, level = fit(df, "ols", controls="few"), fit(df, "ols", controls="C(place)")
    groups = quietly(fit, df, "ols", by="place")
    for res in (dummy, level, groups):
        res.save(path, min_firms=4)
    with pytest.raises(DataError, match="few would give fewer than 5 firms"):
        dummy.save(path, min_firms=5)
    for res in (level, groups):
        found = quietly(without("Hamlet", res, path, min_firms=5).productivity, df)
        np.testing.assert_allclose(found, res.productivity().mask(df.few == 1))


@pytest.mark.parametrize("cluster", [None, "year"])
def test_a_one_firm_group_goes_whether_it_failed_or_not(path, cluster):
    df = panel().assign(owner=lambda d: np.where(d.acme, "Acme", "rest"))
    back = without("Acme", quietly(fit, df, "ols", by="owner", cluster=cluster), path)
    assert (list(back), back.failures) == (["rest"], {})


def test_a_law_of_motion_from_one_firm_goes(path):
    df = prodfn.simulate.lp(40, 12)
    res = quietly(fit, df, "ols", df[(df.firm == 1) | (df.year == 2001)])
    back = without("lag(productivity)", res, path)
    assert (back.motion, back._model.law) == (None, None)
    assert back.params.equals(res.params)


def test_ids_leave_warnings(path):
    df = panel().assign(firm=lambda d: "O'Brien " + d.firm.astype(str))
    res = quietly(fit, df, "ols", df.replace({"firm": {"O'Brien 7": "o'brien 8"}}))
    assert "differ" in without("rien", res, path).doubts[0]


def relabelled(df, firms):
    """Some firms' last product becomes one that no other makes."""
    own = df.firm.isin(df.groupby("firm")["product"].nunique().nlargest(firms).index)
    last = df["product"] == df.groupby("firm")["product"].transform("max")
    return df.assign(product=df["product"].mask(own & last, "LONE"))


@pytest.mark.parametrize(
    ("name", "family", "firms"),
    [
        ("ccl", prodfn.CCL(), 1),
        ("ccl", prodfn.CCL(demand={f"p{j}": 2.0 + j for j in range(1, 6)} | {"LONE": 4.0}), 1),
        ("chen_liao", prodfn.ChenLiao(pool_sets=True), 1),
        ("chen_liao", prodfn.ChenLiao(min_obs=20), 20),
        ("dpsw", prodfn.DPSW(min_obs=50), 40),
        ("dgkp", prodfn.DGKP(), 1),
    ],
)
def test_a_product_with_too_few_firms_goes(path, name, family, firms):
    df = relabelled(getattr(prodfn.simulate, name)(200, 5), firms)
    res = quietly(fit, df, family)
    back = without("LONE", res, path, min_firms=firms + 1)
    gone = res.params[res.params.index.str.contains("LONE")]
    assert back.params.equals(res.params.drop(gone.index))
    assert back.bse.equals(res.bse.drop(gone.index))
    assert not any(f"{value:.12f}"[:-3] in path.read_text() for value in gone)
    makers = df["product"].eq("LONE").groupby([df.firm, df.year]).transform("any")
    found = quietly(back.productivity, df)
    np.testing.assert_allclose(found, res.productivity().mask(makers), atol=1e-9)


def test_a_product_set_with_too_few_firms_goes(path):
    df = prodfn.simulate.chen_liao(300, 5, sets=("a", "b", "ab"))
    made = df.groupby(["firm", "year"])["product"].transform("sum")
    few = df.firm.isin(df.firm[made == "a"].unique()[:20])
    df, made = df[few | (made != "a")], made[few | (made != "a")]
    res = quietly(fit, df, "chen_liao")
    back = without("[a|a]", res, path, min_firms=21)
    assert back.params.equals(res.params[~res.params.index.str.endswith("[a|a]")])
    assert list(back.by_product().index) == [x for x in res.by_product().index if x != ("a", "a")]
    np.testing.assert_allclose(quietly(back.forecast, 1, df), res.forecast(1).mask(made == "a"))


def test_a_group_goes_with_a_thin_term_unless_that_names_a_firm(path):
    df = panel().assign(trade=lambda d: d.acme + (d.firm % 4 == 0), side=lambda d: d.firm % 2)
    df["side"] = df.side.map({0: "Left", 1: "Right"})
    back = without("Right", quietly(fit, df, "ols", df, controls="trade", by="side"), path)
    assert "trade" in back.withheld[0]
    with pytest.raises(DataError, match="a single firm"):
        quietly(fit, df, "ols", df, controls="I(firm in [7, 2, 4])", by="side").save(path)
