"""The limits that the manual states for a table, each tried on both of its sides."""

import numpy as np
import pytest
from support import fit, quietly

import prodfn
from prodfn import FormulaError

DF = prodfn.simulate.lp(200, 5)
T = DF.year - DF.year.min()


def codes(data, family="ols", **arguments):
    return [doubt.code for doubt in quietly(fit, DF, family, data, **arguments).doubts]


@pytest.mark.parametrize(("rows", "named"), [(19, False), (21, True)])
def test_a_mass_point_is_two_percent_of_the_rows(rows, named):
    nearest = (DF.M - DF.M.median()).abs().rank() <= rows
    data = DF.assign(M=DF.M.mask(nearest, DF.M.median()))
    assert ("proxy-mass-point" in codes(data, "lp")) == named


@pytest.mark.parametrize(("firms", "period"), [(10, 5), (11, 1)])
def test_a_step_that_five_percent_of_the_firms_have_is_not_the_lag(firms, period):
    yearly = DF.firm.rank(method="dense") <= firms
    data = DF.assign(year=1980 + np.where(yearly, T, 5 * T))
    assert quietly(fit, DF, "ols", data).diagnostics["period"] == period


@pytest.mark.parametrize(("first", "span"), [(45, "2045 to 2049"), (50, "1950 to 1954")])
def test_two_digit_years_run_from_1950_to_2049(first, span):
    res = fit(DF, "ols", DF.assign(year="FY" + (first + T).astype(str)))
    assert span in str(res.summary())


@pytest.mark.parametrize(("zeros", "absent"), [(["y", "l"], False), (["y", "l", "k"], True)])
def test_an_absent_firm_has_zero_in_output_and_two_inputs(zeros, absent):
    data = DF.assign(y=np.log(DF.VA) + 10, l=np.log(DF.L) + 10, k=np.log(DF.K) + 10)
    data["m"] = np.log(DF.M) + 10
    data.loc[:2, zeros] = 0.0
    res = quietly(fit, DF, "ols", data, "y ~ l + k + m")
    assert len(res.dropped) == (3 if absent else 0)


def test_a_term_has_at_most_500_dummies():
    data = DF.assign(cell=np.arange(len(DF)) % 501)
    with pytest.raises(FormulaError, match=r"501 dummies.*limit is 500"):
        fit(DF, "lp", data, motion="C(cell)")


def test_the_further_terms_make_at_most_2500_columns():
    with pytest.raises(FormulaError, match=r"2,600 columns.*limit is 2,500"):
        fit(DF, "lp", controls="poly(K, 26):poly(L, 10):poly(M, 10)")
