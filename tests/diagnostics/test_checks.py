"""One declaration of a test feeds checks(), diagnostics, the summary, tables and the warnings."""

import math

import pandas as pd
import pytest
from support import fit, quietly

import prodfn
from prodfn._diagnostics import check as checking
from prodfn._diagnostics.check import Assumption, worst_by_code

COLUMNS = ["assumption", "statistic", "pvalue", "move", "verdict"]
ECONOMY = prodfn.simulate.acf(600, 6)
SOUND = prodfn.ACF(returns_to_scale=1)
WRONG = prodfn.ACF(returns_to_scale=1.15)
CODE = "overidentification"


def test_a_test_that_passes_is_reported_everywhere_and_does_not_warn():
    res = fit(ECONOMY, SOUND)
    test = res.diagnostics[CODE]
    checks = res.checks()
    assert list(checks.columns) == COLUMNS
    assert checks.index.name == "code"
    assert checks.loc[CODE, ["statistic", "pvalue"]].tolist() == [test.statistic, test.pvalue]
    assert checks.verdict[CODE] == "passed"
    assert f"passed: {test}" in str(res.summary())
    text = prodfn.table(res, stats=[CODE])
    assert f"{test.pvalue:.3f}" in text
    assert "(!)" not in text
    assert "(?)" not in text


def test_a_test_that_fails_warns_once_under_its_code_and_has_its_own_mark():
    with pytest.warns(prodfn.AssumptionWarning):
        res = fit(ECONOMY, WRONG)
    assert [doubt.code for doubt in res.doubts] == [CODE]
    assert res.checks().verdict[CODE] == "failed"
    text = prodfn.table(res)
    assert "acf(?)" in text
    assert "(!)" not in text


def test_other_warnings_have_the_other_mark():
    text = prodfn.table(quietly(fit, prodfn.simulate.ols(firms=20), "ols"))
    assert "ols(!)" in text
    assert "(?)" not in text


def test_a_family_without_tests_has_an_empty_table():
    checks = fit(prodfn.simulate.ols(), "ols").checks()
    assert checks.empty
    assert list(checks.columns) == COLUMNS


def test_groups_have_a_block_each():
    df = ECONOMY.assign(half=ECONOMY.firm % 2)
    res = quietly(fit, ECONOMY, SOUND, df, by="half")
    checks = res.checks()
    assert checks.index.names == ["half", "code"]
    pd.testing.assert_frame_equal(checks.loc[1], res[1].checks())


def test_checks_survive_saving(tmp_path):
    res = quietly(fit, ECONOMY, WRONG)
    res.save(tmp_path / "fit.json")
    loaded = prodfn.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.checks(), res.checks())
    assert prodfn.table(loaded) == prodfn.table(res)


def test_checks_can_be_skipped_without_moving_a_number():
    full = fit(ECONOMY, SOUND)
    quick = fit(ECONOMY, SOUND, checks=False)
    assert set(quick.checks().index) < set(full.checks().index)
    pd.testing.assert_series_equal(quick.params, full.params)
    pd.testing.assert_series_equal(quick.bse, full.bse)


def test_of_several_products_the_worst_is_shown_and_all_that_fail_are_named():
    assumption = Assumption(CODE, "Moments", "the moments hold")
    statistics = {"rice": 1.0, "feed": 30.0, "oil": 20.0, "salt": math.nan}
    each = {
        product: [assumption.tested(checking.Test("moments", statistic, 1), "Rejected.")]
        for product, statistic in statistics.items()
    }
    assert [one.verdict for (one,) in each.values()] == [
        "passed",
        "failed",
        "failed",
        "cannot tell",
    ]
    (worst,) = worst_by_code(each)
    assert worst.subject == "feed"
    assert worst.doubt == "For feed, and likewise oil: Rejected."
