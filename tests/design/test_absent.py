"""A panel that was filled out with rows of zeros gives what the real rows give."""

import numpy as np
import pytest
from support import assert_same, quietly

import prodfn

KEYS = {"entity": "firm", "time": "year"}
LOGS = ["y", "l", "k", "m"]


def logs(shift=10.0):
    df = prodfn.simulate.lp(300, 7)
    table = df[["firm", "year"]].assign(deflator=0.02 * (df.year - 2000), industry=df.firm // 2 % 2)
    table[LOGS] = np.log(df[["VA", "L", "K", "M"]].to_numpy()) + shift
    return table


def filled(table):
    """Low productivity closes some firms in 2005, and others skip 2003."""
    weak = (table.m - table.k).where(table.year == 2004).groupby(table.firm).transform("max")
    closed = (weak < weak.quantile(0.3)) & (table.year >= 2005)
    absent = closed | ((table.firm % 9 == 0) & (table.year == 2003))
    out = table.copy()
    out.loc[absent, LOGS] = 0.0
    return out, absent


@pytest.mark.parametrize("shift", [0.0, 10.0])
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ l + k", "ols"),
        ("y ~ l", "fe"),
        ("y ~ l | k | m", "lp"),
        ("y ~ l | k | m", prodfn.LP(degree=2, exit=True)),
        ("y ~ l | lag(k) | m", "lp"),
        ("I(y - deflator) ~ l | I(k - deflator) | I(m - deflator)", "wooldridge"),
    ],
)
def test_rows_of_zeros_are_left_out(formula, family, shift):
    table, absent = filled(logs(shift))
    res = quietly(prodfn.fit, formula, table, family, **KEYS)
    real = quietly(prodfn.fit, formula, table[~absent], family, **KEYS)
    assert_same(res, real)
    assert res.doubts == real.doubts
    assert res.dropped[table.index[absent]].str.contains("zero in output and inputs").all()
    assert res.productivity()[absent].isna().all()
    assert res.productivity(table)[absent].isna().all()


def test_they_are_found_when_the_proxy_was_made_missing():
    table, absent = filled(logs())
    res = prodfn.fit("y ~ l | k | m", table.assign(m=table.m.mask(absent)), "lp", **KEYS)
    assert_same(res, prodfn.fit("y ~ l | k | m", table[~absent], "lp", **KEYS))


def test_they_hide_no_exit_from_a_group():
    table, absent = filled(logs())
    family = prodfn.LP(degree=2, exit=True)
    fits = [
        quietly(prodfn.fit, "y ~ l | k | m", rows, family, by="industry", **KEYS)
        for rows in (table, table[~absent])
    ]
    assert_same(*fits)


def test_index_numbers_keep_their_base_period():
    table = logs()
    table[LOGS] -= table.groupby("firm")[LOGS].transform("first")
    assert quietly(prodfn.fit, "y ~ l + k", table, "fe", **KEYS).nobs == len(table)


def test_the_smallest_firms_of_a_rounded_table_stay():
    table = logs(0.0)
    table[LOGS] = np.log(np.ceil(np.exp(table[LOGS] - table[LOGS].quantile(0.1))))
    assert (table[["y", "l", "k"]] == 0).all(axis=1).sum() > 10
    assert quietly(prodfn.fit, "y ~ l + k", table, "ols", **KEYS).nobs == len(table)
