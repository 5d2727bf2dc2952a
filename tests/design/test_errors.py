"""Bad input gets an error that names its cause, and doubtful input a warning."""

import numpy as np
import pandas as pd
import pytest
from support import fit

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError

DF = prodfn.simulate.acf(firms=150, periods=5)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.concat([DF, DF.iloc[[7]]]), "duplicated firm-year.*firm 2 at year 2003"),
        (DF.rename(columns={"K": "k"}), "no column 'K'. Did you mean 'k'"),
        (DF.assign(L=DF.L.astype(object).mask(DF.index == 3, "n/a")), "'L'.*row 3.*'n/a'"),
        (DF.assign(L=DF.L.astype(str).str.replace(".", ",")), "decimal="),
        (DF.assign(L=DF.L.astype(str)), "stored as text"),
        (DF[DF.year == 2002], "single year"),
        (DF.iloc[:8], "Too few rows"),
        (DF.iloc[:0], "empty"),
        (DF.assign(K=3 * DF.L**2), r"log\(K\) is collinear with log\(L\)"),
        (DF.assign(K=5.0), r"log\(K\) is constant"),
        (DF.assign(VA=0.0), "every one is left out.*non-positive"),
        (DF.assign(year=DF.year.astype(str).mask(DF.index == 0, "Total")), "'Total'"),
        (DF.assign(firm=range(len(DF))), "lag"),
        (DF.to_numpy(), "pandas, polars or pyarrow"),
    ],
)
def test_bad_tables(data, message):
    with pytest.raises(DataError, match=message):
        fit(DF, "acf", data)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(VA) ~ log(L) | log(K)", "missing a part: the proxy"),
        ("log(L) + log(K)", "needs the output"),
        ("log(VA) ~ log(L | log(K) | log(M)", "Cannot read"),
        ("log(VA) ~ log(L)**2 | log(K) | log(M)", "translog"),
        ("log(VA) ~ log(L):log(K) | log(K) | log(M)", "interaction"),
        ("log(VA) ~ log(L) | log(L) | log(M)", "both a free and a state"),
        ("log(VA) ~ lg(L) | log(K) | log(M)", "Did you mean 'log'"),
        ("log(VA) ~ log(L) | firm | log(M)", "fixed effects"),
        ("log(VA) ~ open('x') | log(K) | log(M)", "cannot call 'open'"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(FormulaError, match=message):
        fit(DF, "acf", formula=formula)


@pytest.mark.parametrize(
    ("family", "arguments", "message"),
    [
        ("afc", {}, "Did you mean 'acf'"),
        ("ols", {"motion": "lag(L)"}, "cannot use motion="),
        ("acf", {"product": "firm"}, "cannot use product="),
        ("acf", {"cov": "robust"}, "'clustered' and 'bootstrap'"),
        ("acf", {"reps": 1}, "reps"),
        ("acf", {"period": "year"}, "length of one lag"),
        ("acf", {"controls": ["C(year)"]}, "string of terms"),
        ("acf", {"entity": None}, "entity="),
        ("acf", {"instruments": "log(K)"}, "need 2 instruments"),
        ("acf", {"cluster": "year", "cov": "bootstrap"}, "whole firms"),
        (prodfn.ACF(degree=40), {}, "limit is 2,000"),
    ],
)
def test_bad_arguments(family, arguments, message):
    with pytest.raises((FormulaError, DataError), match=message):
        fit(DF, family, **arguments)


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (DF, "VA ~ L + K", "like levels"),
        (DF[DF.firm <= 12], None, "Only 12 clusters"),
        (DF.assign(K=1 / DF.K), None, "negative"),
        (DF.assign(L=np.where(DF.firm > 50, np.nan, DF.L)), None, "Most rows are left out"),
    ],
)
def test_doubts_are_warned_of_and_stand_in_the_summary(data, formula, message):
    with pytest.warns(EstimationWarning) as caught:
        res = fit(DF, "fe", data, formula)
    assert any(message in str(warning.message) for warning in caught)
    assert caught[0].filename.endswith("support.py")
    assert message in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("third", ["log(M) - log(L)", "(log(M))**2"])
def test_arithmetic_outside_a_call_is_never_ignored(third):
    df = prodfn.simulate.lp(50, 3)
    with pytest.raises(prodfn.FormulaError, match=r"Write I\("):
        fit(df, "lp", formula=f"log(VA) ~ log(L) | log(K) | {third}")
