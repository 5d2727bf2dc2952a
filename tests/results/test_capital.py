"""Perpetual inventory, against sums worked by hand."""

import numpy as np
import pandas as pd
import pytest

import prodfn
from prodfn import DataError, EstimationWarning

# Firm b has no row for 2003.
ACCOUNTS = pd.DataFrame(
    {
        "firm": list("aaabbb"),
        "year": [2001, 2002, 2003, 2001, 2002, 2004],
        "I": [10.0, 20, 30, 10, 20, 40],
        "book": [100.0, 1, 1, 200, 1, 1],
    }
)


def stock(data=ACCOUNTS, **options):
    options = {"depreciation": 0.1, "initial": "book", "gaps": "zero"} | options
    return prodfn.capital_stock("I", data, entity="firm", time="year", **options)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [100, 100, 110, 200, 190, 0.9 * (171 + 20)]),
        ({"gaps": "average"}, [100, 100, 110, 200, 190, 0.9 * (171 + 20) + 30]),
        ({"gaps": "restart"}, [100, 100, 110, 200, 190, 1]),
        ({"lag": 0}, [100, 110, 129, 200, 200, 0.9 * 180 + 40]),
        ({"lag": 0, "gaps": "average"}, [100, 110, 129, 200, 200, 0.9 * (180 + 30) + 40]),
        ({"initial": None, "growth": 0.1}, [50, 55, 69.5, 50, 55, 0.9 * 69.5]),
        ({"deflator": [1, 2, 3] * 2}, [100, 100, 100, 200, 190, 0.9 * (171 + 10)]),
        ({"depreciation": [0.5] * 3 + [0] * 3}, [100, 60, 50, 200, 210, 230]),
    ],
)
def test_by_hand(options, expected):
    np.testing.assert_allclose(stock(**options), expected)


def test_row_order_and_dates_change_nothing():
    other = ACCOUNTS.assign(year=pd.to_datetime(ACCOUNTS.year.astype(str))).iloc[::-1]
    assert stock(other).equals(stock().iloc[::-1])


def test_unknown_investment_and_missing_stocks_are_reported():
    with pytest.warns(EstimationWarning, match="before 2 rows"):
        found = stock(ACCOUNTS.assign(I=ACCOUNTS.I.mask(ACCOUNTS.index == 0)), gaps=None)
    assert found[:3].tolist() == pytest.approx([100, 90, 101])
    with pytest.warns(EstimationWarning, match="stock on 1 row.* missing on 3 rows"):
        found = stock(ACCOUNTS.assign(I=[-200, 0, 0, 0, 20, 0], book=[100, 0, 0, 0, 50, 0]))
    np.testing.assert_allclose(found, [100, np.nan, np.nan, np.nan, 50, 0.9 * 65])


def test_a_repeated_negative_value_looks_like_a_code():
    with pytest.warns(EstimationWarning, match="-9 on 5 rows"):
        stock(ACCOUNTS.assign(I=[-9] * 5 + [1]))
    assert stock(ACCOUNTS.assign(I=[-9, -8, -7, -6, -5, 1]))[1] == pytest.approx(81)


def test_bad_input():
    for options, message in (
        ({"depreciation": 10}, "fraction"),
        ({"deflator": 0}, "deflator"),
        ({"period": 2}, "period="),
        ({"initial": 0}, "start from"),
    ):
        with pytest.raises(DataError, match=message):
            stock(**options)


def test_growth_may_be_each_firms_own():
    data = ACCOUNTS.assign(g=[0.1, np.nan, -0.5, 0.15, 0.15, 0.15])
    np.testing.assert_allclose(stock(data, initial=None, growth="g")[[0, 1, 3]], [50, 55, 40])
    with pytest.raises(DataError, match="growth must be a fraction"):
        stock(data, initial=None, growth="I(100 * g)")
    with pytest.raises(DataError, match="not positive in row 3"):
        stock(data, initial=None, growth=[0, 0, 0, -0.2, 0, 0])
