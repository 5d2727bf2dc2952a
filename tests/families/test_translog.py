"""The translog of the families that are linear in its terms."""

import numpy as np
import pytest
from support import assert_recovers, fit, quietly

from prodfn import ACF, FE, OLS, simulate


@pytest.mark.parametrize("family", [OLS, FE, ACF])
def test_translog(family):
    df = getattr(simulate, family._name)(firms=4000, technology="translog")
    res = quietly(fit, df, family("translog"))
    assert_recovers(res, df.attrs["truth"])
    np.testing.assert_allclose(res.elasticities().mean(), res.params.iloc[:2])
    n, k = np.log(df.L), np.log(df.K)
    raw = np.column_stack([n, k, n * n, n * k, k * k]) @ res.raw_params
    assert (
        np.log(df.VA if "VA" in df else df.Y) - raw - res.productivity(kind="total")
    ).std() < 1e-9
