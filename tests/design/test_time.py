"""Periods as people write them give the lags of the calendar."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import assert_same, fit, quietly

import prodfn
from prodfn import DataError, EstimationWarning

DF = prodfn.simulate.lp(100, 6)
T = (DF.year - DF.year.min()).to_numpy()
EXPECTED = fit(DF, "lp")
CLOSINGS = [f"{year}-12-31" for year in range(2009, 2015)]


def timed(labels, first_firm=None):
    time = np.array(labels.split(", ") if isinstance(labels, str) else labels)[T]
    if first_firm is not None:
        time = np.where(DF.firm == 1, np.array(first_firm)[T], time)
    return DF.assign(year=time)


@pytest.mark.parametrize(
    ("labels", "reading"),
    [
        ([201010, 201011, 201012, 201101, 201102, 201103], "2010-10 to 2011-03.*yyyymm.*1 month"),
        ([201006, 201009, 201012, 201103, 201106, 201109], "2010Q2 to 2011Q3.*1 quarter"),
        ([20103, 20104, 20111, 20112, 20113, 20114], "2010Q3 to 2011Q4.*yyyyq"),
        ([201003, 201004, 201101, 201102, 201103, 201104], "2010Q3 to 2011Q4.*yyyyqq"),
        ([20101, 20102, 20111, 20112, 20121, 20122], "yyyyh.*2 quarters"),
        ([201050, 201051, 201052, 201101, 201102, 201103], "yyyyww.*7 days"),
        ([20100930, 20101231, 20110331, 20110630, 20110930, 20111231], "yyyymmdd.*1 quarter"),
        ([2010.3, 2010.4, 2011.1, 2011.2, 2011.3, 2011.4], "2010Q3 to 2011Q4"),
        ([2010.09, 2010.1, 2010.11, 2010.12, 2011.01, 2011.02], "2010-09 to 2011-02"),
        ([102010, 112010, 122010, 12011, 22011, 32011], "2010-10 to 2011-03.*mmyyyy"),
        ([97, 98, 99, 0, 1, 2], "1997 to 2002.*two-digit"),
        ([87, 92, 97, 2, 7, 12], "1987 to 2012.*5 years"),
        ([97, 98, 99, 2000, 2001, 2002], "1997 to 2002"),
        ("95, 96, 97, 98, 99, 00", "1995 to 2000"),
        ("2009-10, 2010-11, 2011-12, 2012-13, 2013-14, 2014-15", "2009 to 2014.*fiscal"),
        ("1996/97, 1997/98, 1998/99, 1999/2000, 2000/01, 2001/02", "1996 to 2001"),
        ("FY97, FY98, FY99, FY00, FY01, FY02", "1997 to 2002"),
        ("Oct-99, Nov-99, Dec-99, Jan-00, Feb-00, Mar-00", "1999-10 to 2000-03"),
        ("May 2010, June 2010, July 2010, Aug 2010, Sep 2010, Oct 2010", "2010-05 to 2010-10"),
        ("Q3 2010, Q4 2010, Q1 2011, Q2 2011, Q3 2011, Q4 2011", "2010Q3 to 2011Q4"),
        ("2010-3, 2010-4, 2011-1, 2011-2, 2011-3, 2011-4", "2010Q3 to 2011Q4"),
        ("2010m11, 2010m12, 2011m1, 2011m2, 2011m3, 2011m4", "2010-11 to 2011-04"),
        ("2010h1, 2010h2, 2011h1, 2011h2, 2012h1, 2012h2", "2 quarters"),
        ([f"31dec{year}" for year in range(2009, 2015)], "2009 to 2014"),
        ([f"{year}-01-01T00:00:00+01:00" for year in range(2009, 2015)], "2009 to 2014"),
        # Numbers that already give the right lags stay as they are.
        ([year * 10000 + 1231 for year in range(2009, 2015)], "20091231 to 20141231.*10000"),
        ([200910, 201011, 201112, 201213, 201314, 201415], "200910 to 201415"),
        ([2010.8, 2010.9, 2011.0, 2011.1, 2011.2, 2011.3], "2010.8 to 2011.3"),
    ],
)
def test_a_form_is_read_and_shown(labels, reading):
    res = fit(DF, "lp", timed(labels))
    assert_same(res, EXPECTED)
    assert re.search(f"Time:.*{reading}", " ".join(str(res.summary()).split()))


def test_the_reading_holds_for_groups_other_tables_and_saved_files(tmp_path):
    data = timed([201010, 201011, 201012, 201101, 201102, 201103]).assign(half=DF.firm % 2)
    terms = {"controls": "C(year)", "motion": "lag(log(K))"}
    res, expected = (quietly(fit, DF, "lp", x, **terms) for x in (data, DF))
    res.save(tmp_path / "fit.json")
    late = prodfn.load(tmp_path / "fit.json").productivity(data[T > 2])
    np.testing.assert_allclose(late, expected.productivity()[T > 2])
    groups = quietly(fit, DF, "lp", data, by="half")
    assert [one.diagnostics["rows_with_lag"] for one in groups.values()] == [250, 250]


def test_a_formula_compares_periods_as_they_are_written():
    expected = fit(DF, "ols", DF.assign(late=T > 2), controls="late")
    months = timed([201010, 201011, 201012, 201101, 201102, 201103])
    assert_same(fit(DF, "ols", months, controls="I(year > 201012)"), expected)
    assert_same(fit(DF, "ols", months, controls="I(year // 100)"), expected)
    spans = timed("2009-10, 2010-11, 2011-12, 2012-13, 2013-14, 2014-15")
    assert_same(fit(DF, "ols", spans, controls='I(year >= "2012-13")'), expected)


def test_a_zoned_date_keeps_its_year_in_polars():
    zoned = DF.assign(year=pd.to_datetime(DF.year.astype(str)).dt.tz_localize("Asia/Tokyo"))
    res = fit(DF, "lp", pl.from_pandas(zoned))
    assert prodfn.decompose(res, "VA").index.tolist() == sorted(set(DF.year))


def test_years_of_53_weeks():
    ends = ["2010-01-02", "2011-01-01", "2011-12-31", "2012-12-29", "2013-12-28", "2015-01-03"]
    terms = {"controls": "C(year)"}
    assert_same(fit(DF, "lp", timed(CLOSINGS, ends), **terms), fit(DF, "lp", **terms))


@pytest.mark.parametrize("written", [str, lambda date: int(date.replace("-", ""))])
def test_a_firm_that_closes_twice_in_a_year_loses_only_that_year(written):
    moved = ["2010-03-31", "2011-03-31", "2012-03-31", *CLOSINGS[3:]]
    res = fit(DF, "lp", timed([*map(written, CLOSINGS)], [*map(written, moved)]))
    lost = DF.index[(DF.firm == 1) & np.isin(T, [2, 3])]
    assert res.dropped.to_dict() == dict.fromkeys(lost, "the firm has two dates in one year")
    assert_same(res, fit(DF, "lp", DF.drop(lost)))


def test_one_firm_does_not_set_the_period():
    res = fit(DF, "lp", timed([1987, 1992, 1997, 2002, 2007, 2012], range(1987, 1993)))
    assert res.diagnostics["period"] == 5
    assert res.diagnostics["rows_with_lag"] == 99 * 5 + 1
    quarters = [str(day.date()) for day in pd.date_range("2010-03-31", periods=6, freq="QE")]
    assert fit(DF, "lp", timed(CLOSINGS, quarters)).diagnostics["rows_with_lag"] == 99 * 5


@pytest.mark.parametrize("names", [["year", "firm"], [None, None]])
def test_an_index_of_year_then_firm(names):
    data = DF.set_index(["year", "firm"]).rename_axis(names)
    res = prodfn.fit(DF.attrs["formula"], data, "lp")
    assert_same(res, EXPECTED)
    np.testing.assert_allclose(res.productivity(data.swaplevel()), EXPECTED.productivity())


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (DF, {"entity": "year", "time": "firm"}, "look swapped"),
        (DF.assign(year=DF.year.mask(DF.index == 8, 9999)), {}, "year is 9999 in 1 row"),
        (timed([40268, 40359, 40451, 40543, 40633, 40724]), {}, "counts days"),
        (timed([1010, 1011, 1012, 1101, 1102, 1103]), {}, "jumps by 89"),
    ],
)
def test_doubtful_periods_are_named(data, arguments, message):
    with pytest.warns(EstimationWarning) as caught:
        fit(DF, "ols", data, **arguments)
    assert message in str(caught[0].message)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("10-Oct, 10-Nov, 10-Dec, 11-Jan, 11-Feb, 11-Mar", "not years or dates"),
        ("2009-10, 2010-11, 2011-12, 2012-13, 2013-15, 2014-15", "such as '2013-15'"),
        ("01/02/2010, 01/03/2010, 01/04/2010, 01/05/2010, 01/06/2010, 01/07/2010", "month first"),
    ],
)
def test_what_is_ambiguous_is_refused(labels, message):
    with pytest.raises(DataError, match=message):
        fit(DF, "lp", timed(labels))
