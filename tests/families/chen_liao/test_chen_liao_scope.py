"""chen_liao's economies of scope."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn
from prodfn import DataError
from prodfn._families.chen_liao.analyses.scope import best_split
from prodfn._families.chen_liao.production.technology import Technologies

simulate = cache(prodfn.simulate.chen_liao)


def test_the_merged_firm_maximizes_revenue():
    technologies = Technologies(np.array([[0.3, 0.7], [0.6, 0.4]]), np.ones(2), np.ones(2))
    appeal, slope = np.array([0.1, 0.3]), np.array([0.7, 0.8])
    split = np.stack(np.meshgrid(*[np.linspace(0.001, 0.999, 999)] * 2), axis=-1)
    sales = sum(
        np.exp(appeal[j] + slope[j] * np.log(part * [2, 3]) @ technologies.shares[j])
        for j, part in enumerate([split, 1 - split])
    )
    used = best_split(technologies, np.log([2, 3]), appeal, slope)
    found = appeal + slope * (used * technologies.shares).sum(axis=1)
    assert np.exp(found).sum() == pytest.approx(sales.max(), rel=1e-5)


def test_economies_of_scope_find_a_productivity_premium():
    df = simulate(1500, sets=("a", "b", "ab"), revenue="product")
    res = fit(df, "chen_liao")
    base = res.economies_of_scope().gain["a+b"]
    assert base.abs().max() < 0.05
    # Smaller recorded inputs at the same spending make two-product firms more productive.
    scale = np.where(df.groupby(["firm", "year"]).Q.transform("size") == 2, 0.7, 1)
    lean = fit(df, "chen_liao", df.assign(L=df.L * scale, M=df.M * scale, K=df.K * scale))
    gain = (1 + lean.economies_of_scope().gain["a+b"]) / (1 + base)
    assert gain.to_numpy() == pytest.approx([1, 0.7**-0.67, 1, 0.7**-0.67], abs=0.02)
    with pytest.raises(DataError, match="each of its products alone"):
        fit(simulate(), "chen_liao").economies_of_scope()


@pytest.mark.parametrize("revenue", ["product", "total"])
def test_the_gains_errors_match_their_spread_over_samples(revenue):
    frames = (
        prodfn.simulate.chen_liao(600, 4, sets=("a", "b", "ab"), revenue=revenue, seed=s)
        for s in range(30)
    )
    tables = pd.concat([quietly(fit, df, "chen_liao").economies_of_scope() for df in frames])
    by_scenario = tables.drop("separate", level="scenario").groupby("scenario")
    np.testing.assert_allclose(by_scenario.gain.std(), by_scenario.std_err.mean(), rtol=0.35)
    assert (tables.std_err.xs("separate", level="scenario") == 0).all()
