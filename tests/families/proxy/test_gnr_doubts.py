"""The rules on gnr's page: its doubts, and its choice among roots."""

from dataclasses import replace

import numpy as np
import pytest
from support import fit, quietly

from prodfn import GNR, simulate
from prodfn._families.gnr import share_regression
from prodfn._families.gnr.estimator import GNRSolution
from prodfn._stages.markov.stage import MarkovStage


def codes(df, data):
    return [doubt.code for doubt in quietly(fit, df, GNR(1, 1), data).doubts]


@pytest.mark.parametrize(
    ("share", "warns"), [(0.004, True), (0.006, False), (0.95, False), (1.05, True)]
)
def test_the_median_share_must_lie_between_half_a_percent_and_one(share, warns):
    df = simulate.gnr(100, 4)
    data = df.assign(EM=df.EM * share / (df.EM / df.Y).median())
    assert ("implausible-share" in codes(df, data)) == warns


@pytest.mark.parametrize(
    ("firms", "part", "warns"),
    [(500, 0.03, False), (500, 0.08, True), (40, 0.08, False), (40, 0.3, True)],
)
def test_one_row_may_make_up_a_twentieth_of_the_mean_shock_or_twenty_rows_worth(firms, part, warns):
    df = simulate.gnr(firms, 4)
    spending = df.EM.copy()
    spending.iloc[7] = df.Y.iloc[7] * (df.EM / df.Y).median() * (1 - part) / (part * len(df))
    assert ("outlier" in codes(df, df.assign(EM=spending))) == warns


def test_a_share_regression_that_does_not_converge_says_so(monkeypatch):
    search = share_regression.levenberg_marquardt
    monkeypatch.setattr(
        share_regression, "levenberg_marquardt", lambda f, start, **_: search(f, start, steps=1)
    )
    res = quietly(fit, simulate.gnr(100, 4, technology="translog"), GNR())
    assert not res.converged
    assert res.doubts[0].code == "not-converged"
    assert "degree=1" in res.doubts[0]


@pytest.mark.parametrize(
    ("errors_away", "pvalue", "reported", "warns"),
    [(3, 0.0005, False, False), (3, 0.002, True, True), (1, 0.002, True, False)],
)
def test_a_rival_with_a_smaller_innovation_is_reported_unless_the_lags_reject_it(
    errors_away, pvalue, reported, warns, monkeypatch
):
    df = simulate.gnr(500, 5)
    res = fit(df, GNR(1, 1))
    move = errors_away * res.bse["log(L)"]
    search, rivals = MarkovStage.search, []

    def with_a_rival(self, starts):
        root = search(self, starts)[0]
        rivals.append(replace(root, b=root.b + np.r_[move, 0], innovation_sd=0.0))
        return [root, rivals[0]]

    monkeypatch.setattr(MarkovStage, "search", with_a_rival)
    monkeypatch.setattr(
        GNRSolution, "_extra_lag_pvalue", lambda _, b: pvalue if b is rivals[0].b else 0.5
    )
    other = quietly(fit, df, GNR(1, 1))
    assert other.params["log(L)"] == pytest.approx(res.params["log(L)"] + move * reported)
    assert ("several-roots" in [doubt.code for doubt in other.doubts]) == warns
