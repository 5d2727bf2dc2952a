"""Terms in the wrong role are handled or named, and sound ones pass in silence."""

import re

import numpy as np
import pytest
from support import assert_recovers, assert_same, fit, quietly

import prodfn
from prodfn import DataError, EstimationWarning, simulate

DF = simulate.lp(600, 6)
DATA = DF.assign(
    export=DF.firm % 2,
    sector=DF.firm % 3,
    age=DF.year - 2000 + DF.firm % 47,
    y=np.log(DF.VA),
    l=np.log(DF.L),
    k=np.log(1000 * DF.K),
    m=np.log(DF.M),
    size=(4 * DF.L.rank(pct=True)).clip(upper=3.5).astype(int),
    P=1.02 ** (DF.year - 2000),
).eval("lx = l * export")


def doubt(family="lp", formula=None, data=DATA, **arguments):
    """The one warning that the fit gives."""
    with pytest.warns(EstimationWarning) as caught:
        fit(DF, family, data, formula, **arguments)
    (only,) = caught
    return str(only.message)


@pytest.mark.parametrize(
    "arguments",
    [
        {"controls": "log(L):export"},
        {"controls": "I(L > 1)"},
        {"controls": "I(export * log(L / K))"},
        {"controls": "lx"},
        {"motion": "log(L)"},
        {"controls": "C(size)"},
        {"motion": "C(size)"},
    ],
    ids=str,
)
def test_a_free_input_inside_another_term(arguments):
    said = quietly(fit, DF, "lp", DATA, **arguments).doubts[0]
    assert f"in {next(iter(arguments))}= is built from log(L)" in said
    remedy = re.search(r"Use (\S+) in its place", said)[1]
    assert_recovers(fit(DF, "lp", DATA, **dict.fromkeys(arguments, remedy)), {"log(L)": 0.6})


def test_output_inside_the_proxy():
    res = quietly(fit, DF, "acf", DATA, "log(VA) ~ log(L) | log(K) | log(VA / L)")
    assert "in the first stage is built from log(VA)" in res.doubts[0]


def test_inputs_per_worker():
    assert "returns_to_scale=1.0" in doubt("lp", "log(VA) ~ log(L) | log(K / L) | log(M)")
    res = quietly(fit, DF, "acf", DATA, "log(VA / L) ~ 0 | log(K / L) | log(M / L)")
    assert "all built from L" in res.doubts[0]


@pytest.mark.parametrize(
    ("family", "formula", "arguments"),
    [
        ("lp", None, {"controls": "lag(log(L)):export + log(K):export + export"}),
        ("lp", "log(VA / P) ~ log(L) | log(K / P) | log(M / P)", {"controls": "log(P)"}),
        ("lp", "log(VA / P / L**0.6) ~ 0 | log(K / P) | log(M)", {"controls": "C(year)"}),
        ("lp", None, {"controls": "age + I(age**2) + C(sector):C(year)"}),
        ("ols", None, {"controls": "log(L):export + C(firm)"}),
    ],
    ids=str,
)
def test_sound_terms_are_quiet(family, formula, arguments):
    assert not fit(DF, family, DATA, formula, **arguments).doubts


@pytest.mark.parametrize(
    ("family", "formula", "arguments"),
    [
        ("ols", "y ~ l + k + I(l**2) + I(k**2) + I(l*k)", {}),
        ("fe", "y ~ l + k + l2 + k2 + lk", {}),
        ("ols", "y ~ l + k", {"controls": "l2 + k2 + l:k"}),
        ("lp", "y ~ l + l2 | k | m", {}),
    ],
    ids=str,
)
def test_a_translog_written_by_hand(family, formula, arguments):
    made = DATA.assign(l2=DATA.l**2 / 2, k2=(DATA.k - 7) ** 2, lk=DATA.l * DATA.k)
    said = doubt(family, formula, made.astype({"l2": "f4", "k2": "f4", "lk": "f4"}), **arguments)
    assert 'technology="translog"' in said
    assert not re.search(r"(^|, | and |\. )[lk]( looks|,| and)", said.split(" like part")[0])


def test_an_interaction_among_the_inputs():
    assert "by=" in doubt("lp", "y ~ l + I(l * export) | k | m", controls="export")


@pytest.mark.parametrize("formula", ["y ~ l + export | k | m", "y ~ l | k + export | m"])
def test_a_dummy_among_the_inputs(formula):
    data = DATA.assign(y=DATA.y + 0.3 * DATA.export, export=DATA.export + 1)
    assert 'controls="export"' in doubt("lp", formula, data)
    res = quietly(fit, DF, "lp", data, formula)
    assert res.diagnostics["returns_to_scale"] == pytest.approx(1, abs=0.05)


def test_a_term_that_stops_a_fit_is_named_in_the_error():
    with pytest.raises(DataError, match='controls="export"'):
        fit(DF, prodfn.OLS("translog"), DATA, "y ~ l + k + export")
    with pytest.raises(DataError, match="by= for elasticities that differ"):
        fit(DF, "lp", DATA, controls="log(L):export + log(L):I(1 - export)")


@pytest.mark.parametrize("family", ["ols", "op", "lp", "acf"])
@pytest.mark.parametrize("age", ["age", "log(age)", "age + I(age**2)"])
def test_age_is_a_state_variable_and_no_input(family, age):
    df = getattr(simulate, family)(1500, 8)
    output = "Y" if family == "ols" else "VA"
    data = df.assign(age=df.year - 2000 + df.firm % 47)
    data[output] *= data.age**-0.1 if "log" in age else np.exp(-0.01 * data.age)
    formula = f"log({output}) ~ log(L) | log(K) + {age} | log({'I' if family == 'op' else 'M'})"
    res = fit(df, family, data, formula)
    assert_recovers(res, df.attrs["truth"])
    assert res.diagnostics["returns_to_scale"] == pytest.approx(res.params.iloc[:2].sum())
    assert f"without {age.split()[0]}" in str(res.summary())


def test_wooldridge_says_where_age_can_go():
    with pytest.raises(DataError, match='motion="age"'):
        fit(DF, "wooldridge", DATA, "y ~ l | k + age | m")
    res = quietly(fit, DF, "wooldridge", DATA, "y ~ l | k + log(age) | m")
    assert 'motion="log(age)"' in res.doubts[0]
    assert fit(DF, "wooldridge", DATA, motion="age").converged


@pytest.mark.parametrize("family", ["op", "lp", "acf", "wooldridge"])
@pytest.mark.parametrize("argument", ["controls", "first_stage"])
def test_firm_effects_beside_lags(family, argument):
    res = quietly(fit, DF, family, DATA.assign(owner=DF.firm // 2), **{argument: "C(owner)"})
    assert "Nickell" in res.doubts[0]


@pytest.mark.parametrize("family", ["ols", "fe", "lp", "wooldridge"])
def test_rows_alone_in_their_category_are_left_out(family):
    alone = DF.firm <= 100
    data = DATA.assign(cell=np.where(alone, 10 + DF.index, (DF.firm + DF.year) % 5))
    res = fit(DF, family, data, controls="C(cell)")
    assert res.dropped.to_dict() == dict.fromkeys(DF.index[alone], "alone in its level of C(cell)")
    assert res.productivity().isna().equals(alone)
    assert_same(res, fit(DF, family, data[~alone], controls="C(cell)"))


def test_leaving_out_one_row_can_leave_another_alone():
    a, b = DATA.sector.copy(), DATA.export.copy()
    a[0], b[[0, 1]] = 9, 9
    res = fit(DF, "ols", DATA.assign(a=a, b=b), controls="C(b) + C(a)")
    assert res.dropped.str[-4:].to_dict() == {0: "C(a)", 1: "C(b)"}
