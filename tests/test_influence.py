"""Analytic standard errors cover all stages: a firm's influence is the estimate's derivative."""

import pytest
from support import assert_influence, fit

from prodfn import ACF, FE, GNR, LP, OP, Wooldridge, simulate


@pytest.mark.parametrize(
    ("family", "options", "arguments"),
    [
        (FE("translog"), {}, {}),
        (LP(), {}, {"controls": "C(year)"}),
        (OP(degree=2, motion_degree=2, exit=True), {"exit": True}, {}),
        (ACF(), {}, {"motion": "lag(log(I))"}),
        (Wooldridge(), {}, {}),
        (GNR(), {"technology": "translog"}, {}),
    ],
)
def test_influence_is_the_effect_of_a_firms_weight(family, options, arguments):
    df = getattr(simulate, family._name)(firms=1500, periods=5, **options)
    sample = fit(df, family, **arguments)._design.sample
    assert_influence(family, sample, 0.01)
