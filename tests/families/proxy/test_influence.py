"""Analytic standard errors cover all stages: a firm's influence is the estimate's derivative."""

import pytest
from support import assert_influence, fit, quietly

from prodfn import ACF, FE, GNR, LP, OP, Wooldridge, simulate


@pytest.mark.parametrize(
    ("family", "options", "arguments"),
    [
        (FE("translog"), {}, {}),
        (LP(), {}, {"controls": "C(year)"}),
        (OP(degree=2, motion_degree=2, exit=True), {"exit": True}, {}),
        (ACF(), {}, {"motion": "lag(log(I))"}),
        (Wooldridge(), {}, {}),
        (LP(returns_to_scale=0.9), {}, {"motion": "C(year)"}),
        (ACF(degree=2, motion_degree=2, exit=True), {"exit": True}, {"motion": "C(year)"}),
        (ACF(returns_to_scale=1), {}, {"first_stage": "log(EL)", "instruments": "lag(log(L))"}),
        (Wooldridge(returns_to_scale=1), {}, {"first_stage": "C(year)", "instruments": "log(K)"}),
        (GNR(), {"technology": "translog"}, {}),
    ],
)
def test_influence_is_the_effect_of_a_firms_weight(family, options, arguments):
    df = getattr(simulate, family._name)(firms=1500, periods=5, **options)
    sample = quietly(fit, df, family, **arguments)._design.sample
    assert_influence(family, sample, 0.01)


@pytest.mark.parametrize("family", [LP(), LP(2, exit=True), ACF(), Wooldridge()], ids=str)
def test_influence_with_rows_that_have_no_proxy(family):
    df = getattr(simulate, family._name.replace("wooldridge", "lp"))(2500, 5, exit=True)
    data = df.assign(M=df.M.where((df.M / df.K).quantile(0.3) < df.M / df.K))
    assert_influence(family, quietly(fit, df, family, data)._design.sample, 0.01)
