"""Analytic standard errors cover all stages: a firm's influence is the estimate's derivative."""

import numpy as np
import pytest
from support import fit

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
    estimate = family._solve(sample).estimate()
    influence = np.hstack([estimate.params.influence, estimate.motion.coefficients.influence])

    def point(other):
        params, motion = family._solve(other, estimate.start).point()
        return np.r_[params, list(motion.values())]

    for firm in (3, 500, 1000):
        own = sample.cluster == firm
        twice = sample.copies(np.r_[np.arange(len(sample)), np.flatnonzero(own)])
        change = (point(twice) - point(sample.subset(~own))) / 2
        assert (abs(change - influence[firm]) < 0.01 * influence.std(axis=0)).all()
