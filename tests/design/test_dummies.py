"""Redundant dummies go by one rule, in every argument and family."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import assert_recovers, fit, quietly

import prodfn
from prodfn import DataError, simulate

YEARS = [2001, 2002, 2003, 2004, 2005]
SLOPES = np.array([0.4, 0.1, -0.2, 0.3, 0.2])
BY_YEAR = "C(year) + C(year):x"
ECONOMIES = {"wooldridge": "lp", "system": "lp", "differences": "blundell_bond"}
OPTIONS = {
    "system": prodfn.Wooldridge(system=True),
    "differences": prodfn.BlundellBond(system=False),
    "chen_liao": prodfn.ChenLiao(demand={"a": 3, "b": 4}),  # planted slopes would move an estimate
}
SINGLE = ["ols", "fe", "op", "lp", "acf", "wooldridge", "system", "gnr", "huang_hu", "glz"]
FAMILIES = [*SINGLE, "blundell_bond", "differences", "dpsw", "dgkp", "chen_liao"]
WITH_MOTION = ["lp", "acf", "wooldridge", "gnr", "huang_hu", "glz", "dpsw", "dgkp", "chen_liao"]


@cache
def economy(name):
    df = getattr(simulate, ECONOMIES.get(name, name))(1000, 5)
    df["region"] = df.firm // 2 % 3
    df["half"] = df.firm // 6 % 2
    return df


def fitted(name, data=None, **arguments):
    return quietly(fit, economy(name), OPTIONS.get(name, name), data, **arguments)


def planted(name, kind):
    """The economy with a variable x whose effect on output is SLOPES, year by year."""
    df = economy(name)
    period = (df.year - YEARS[0]).to_numpy()
    draws = np.random.default_rng(7).normal(size=(df.firm.max() + 1, len(YEARS)))
    x = (draws + 0.7 * draws[:, :1])[df.firm, period]
    x = {"trait": df.half, "dummy": x > 0, "number": x}[kind] * 1.0
    shift = SLOPES[period] * x
    # Shares of revenue must stay as they are, and in glz the shock averages zero.
    factor = np.exp(shift - shift.mean())
    scaled = ["R"] if name == "glz" else df.columns.intersection(["Y", "VA", "Q", "R", "EL", "EM"])
    return df.assign(x=x, **{column: df[column] * factor for column in scaled})


def elasticities(res):
    return res.params[res.params.index.str.startswith("log(")]


def assert_same_elasticities(res, plain):
    """The planted slopes move no elasticity by more than its sampling error."""
    expected = elasticities(plain)
    assert res.converged
    moves = (elasticities(res) - expected).abs()
    assert (moves < 0.005 + 2 * plain.bse[expected.index]).all(), moves


@cache
def without_slopes(name):
    return fitted(name, controls="C(year)")


@pytest.mark.parametrize("kind", ["trait", "dummy", "number"])
@pytest.mark.parametrize("name", FAMILIES)
def test_slopes_by_year_leave_the_elasticities(name, kind):
    res = fitted(name, planted(name, kind), controls=BY_YEAR)
    assert_same_elasticities(res, without_slopes(name))
    assert np.isfinite(res.bse).all()


@pytest.mark.parametrize("name", [*SINGLE, "blundell_bond", "differences", "chen_liao"])
def test_a_changing_variable_has_a_slope_in_every_year(name):
    res = fitted(name, planted(name, "number"), controls=BY_YEAR)
    assert_recovers(res, {f"C(year):x[{year}]": x for year, x in zip(YEARS, SLOPES, strict=True)})


@pytest.mark.parametrize("name", ["ols", "lp", "acf", "wooldridge", "huang_hu", "blundell_bond"])
def test_a_plain_term_has_the_first_years_slope(name):
    res = fitted(name, planted(name, "number"), controls="C(year):x + x + C(year)")
    assert_recovers(res, {"x": SLOPES[0], "C(year):x[2005]": SLOPES[-1] - SLOPES[0]})


def test_firm_effects_make_the_first_year_a_traits_base():
    res = fitted("fe", planted("fe", "trait"), controls=BY_YEAR)
    truth = pd.Series(SLOPES - SLOPES[0], [f"C(year):x[{year}]" for year in YEARS])
    assert list(res.params.index[2:]) == list(truth.index[1:])
    assert_recovers(res, truth[1:])


@pytest.mark.parametrize("name", ["ols", "acf"])
def test_an_input_comes_before_its_slopes_by_category(name):
    res = fitted(name, controls="C(region):log(K)")
    assert list(res.params.index[2:]) == ["C(region):log(K)[1]", "C(region):log(K)[2]"]
    assert_recovers(res, economy(name).attrs["truth"] | {"C(region):log(K)[1]": 0})


def test_least_squares_has_the_same_errors_after_wooldridges_equation():
    res = fitted("wooldridge", planted("wooldridge", "trait"), controls=BY_YEAR)
    drawn = fitted(
        "wooldridge", planted("wooldridge", "trait"), controls=BY_YEAR, cov="bootstrap", reps=60
    )
    np.testing.assert_allclose(res.bse, drawn.bse, rtol=0.3)


@pytest.mark.parametrize("name", WITH_MOTION)
@pytest.mark.parametrize("motion", ["C(year)", "C(region)", "C(year)*C(half)"])
def test_categories_in_motion(name, motion):
    res = fitted(name, motion=motion)
    assert_same_elasticities(res, without_slopes(name))
    assert np.isfinite(res.motion.bse).all()
    assert res.forecast().notna().mean() > 0.5


@pytest.mark.parametrize("name", ["acf", "huang_hu", "dpsw", "chen_liao"])
def test_dummies_in_motion_equal_those_written_out(name):
    res = fitted(name, motion="C(region)")
    written = fitted(name, motion="I(region == 1) + I(region == 2)")
    np.testing.assert_allclose(res.params, written.params, atol=1e-5)
    np.testing.assert_allclose(res.motion.params, written.motion.params, atol=1e-5)
    np.testing.assert_allclose(res.forecast(horizon=2), written.forecast(horizon=2), atol=1e-4)


@pytest.mark.parametrize(
    ("motion", "expected"),
    [
        ("C(year)", ["C(year)[2002]", "C(year)[2003]", "C(year)[2004]"]),
        ("C(region) + I(region == 2)", ["C(region)[1]", "I(region == 2)"]),
        (
            "C(half):C(region) + C(region) + C(half)",
            [
                "C(half):C(region)[1, 1]",
                "C(half):C(region)[1, 2]",
                "C(region)[1]",
                "C(region)[2]",
                "C(half)[1]",
            ],
        ),
    ],
)
def test_which_dummies_stay(motion, expected):
    assert sorted(fitted("lp", motion=motion).motion.params.index[3:]) == sorted(expected)


def test_a_crossed_term_alone_has_all_cells_but_one():
    names = fitted("lp", motion="C(year):C(half)").motion.params.index[3:]
    cells = [f"C(year):C(half)[{year}, {half}]" for year in YEARS[1:] for half in (0, 1)]
    assert list(names) == cells[:-1]


@pytest.mark.parametrize("name", ["acf", "huang_hu", "dpsw", "chen_liao"])
def test_a_redundant_plain_term_is_refused_by_name(name):
    with pytest.raises(DataError, match=r"I\(2 \* half\)"):
        fitted(name, motion="C(region) + half + I(2 * half)")


@pytest.mark.parametrize("argument", ["first_stage", "instruments"])
def test_redundant_dummies_elsewhere_change_nothing(argument):
    given = "lag(log(L)) + log(K) + " if argument == "instruments" else ""
    res = fitted("acf", **{argument: given + "C(half)*C(region) + C(region):half"})
    cells = fitted("acf", **{argument: given + "C(half):C(region)"})
    np.testing.assert_allclose(res.params, cells.params, atol=1e-6)


@pytest.mark.parametrize("name", ["fe", "acf", "wooldridge", "differences", "dpsw", "chen_liao"])
@pytest.mark.parametrize("kind", ["trait", "number"])
def test_other_tables_files_and_draws_follow_the_fit(name, kind, tmp_path):
    df = planted(name, kind)
    motion = {"motion": "C(region)"} if name in WITH_MOTION else {}
    res = fitted(name, df, controls=BY_YEAR, cov="bootstrap", reps=3, **motion)
    assert np.isfinite(res.bse).all()
    quietly(res.save, tmp_path / "fit.prodfn")
    loaded = prodfn.load(tmp_path / "fit.prodfn")
    some = df[df.firm % 7 < 4]
    pd.testing.assert_series_equal(loaded.params, res.params)
    np.testing.assert_allclose(loaded.productivity(some), res.productivity()[some.index])
    np.testing.assert_allclose(loaded.forecast(data=df), res.forecast())


@pytest.mark.parametrize("name", ["lp", "dpsw", "chen_liao"])
def test_each_group_keeps_its_own_dummies(name):
    df = economy(name)
    df = df[(df.half == 0) | (df.region > 0)]
    groups = fitted(name, df, motion="C(region)", by="half")
    alone = fitted(name, df[df.half == 1], motion="C(region)")
    np.testing.assert_allclose(groups[1].motion.params, alone.motion.params, atol=1e-6)
    assert len(groups[0].motion.params) > len(alone.motion.params)
