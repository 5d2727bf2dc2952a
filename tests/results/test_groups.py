"""by=, on one machine and on a Dask cluster."""

import os
import pickle
import threading
import time
from functools import cache

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import assert_same, fit, quietly

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError


@cache
def panel():
    df = prodfn.simulate.lp(600, 6)
    df["industry"] = np.array(["food", "steel", "wood"])[df.firm % 3]
    return df.sample(frac=1, random_state=0).set_axis(np.arange(len(df)) % 11)


def test_each_group_is_its_own_fit_and_rows_line_up():
    df = panel()
    res = fit(df, "lp", by="industry")
    assert list(res) == list(res.params.index) == ["food", "steel", "wood"]
    assert (res.nobs, res.failures, len(res.dropped)) == (len(df), {}, 0)
    for name in res:
        rows = (df.industry == name).to_numpy()
        alone = fit(df, "lp", df[rows])
        assert_same(res[name], alone, 1e-12)
        for output in ("productivity", "predict", "forecast", "elasticities"):
            found = getattr(res, output)()
            assert found.index.equals(df.index)
            np.testing.assert_array_equal(found[rows], getattr(alone, output)())
    np.testing.assert_allclose(res.productivity(df.iloc[::-1]), res.productivity().iloc[::-1])
    assert pickle.loads(pickle.dumps(res)).params.equals(res.params)
    for other in (pl.from_pandas(df), pa.Table.from_pandas(df, preserve_index=False)):
        np.testing.assert_array_equal(
            fit(df, "lp", other, by="industry").productivity(), res.productivity()
        )


@pytest.mark.parametrize("family", ["ols", "lp", "acf"])
@pytest.mark.parametrize("kind", [int, str, object, "category", "Int64"])
def test_a_small_group_has_the_numbers_doubts_and_dropped_rows_of_its_own_fit(family, kind):
    df = panel()[panel().firm < 90].copy()
    df["L"] = df.L.mask((df.firm % 9 == 0) & (df.year == df.year.max()), 99999)
    df["K"] = df.K.mask(df.firm % 20 == 1, -99).mask(df.firm == 2)
    df = df.astype({"firm": kind, "year": kind})
    res = quietly(fit, panel(), family, df, by="industry")
    assert len(res) == 3
    for name in res:
        alone = quietly(fit, panel(), family, df[df.industry == name])
        assert_same(res[name], alone, 1e-12)
        assert res[name].doubts == alone.doubts
        assert res[name].dropped.equals(alone.dropped)
        assert len(alone.dropped)
    assert any("99999" in doubt for doubt in res["food"].doubts)


def test_a_failed_group_is_kept_and_the_rest_go_on():
    df = panel().copy()
    df["industry"] = df.industry.mask(df.firm == 1, "tiny").mask(df.firm == 2)
    df["L"] = df.L.mask(df.industry == "wood", df.L**0.1)
    with pytest.warns(EstimationWarning) as caught:
        res = fit(df, "lp", df, by="industry")
    assert any("failed for 'tiny'" in str(w.message) for w in caught)
    assert "Too few rows" in res.failures["tiny"]
    assert "tiny" not in res
    assert res.productivity().isna().sum() == 12 == len(res.dropped)
    assert set(res.dropped) == {"the group's fit failed", "missing value in industry"}
    text = str(res.summary())
    assert "wood (!)" in text
    assert "food (!)" not in text
    assert "Failed: tiny" in text
    with pytest.raises(KeyError, match="Too few rows"):
        res["tiny"]


def test_faults_of_the_whole_table_are_errors():
    df = panel()
    with pytest.raises(FormulaError, match="'industry'"):
        fit(df, "lp", by="industri")
    with pytest.raises(FormulaError, match="no column"):
        fit(df, "lp", formula="log(VA) ~ log(X) | log(K) | log(M)", by="industry")
    with pytest.raises(DataError, match="No group"):
        fit(df, "lp", df.assign(K=1.0), by="industry")


def test_the_period_is_that_of_the_whole_table():
    df = panel()
    sparse = df[(df.industry != "wood") | (df.year % 2 == 0)]
    res = quietly(fit, df, "lp", sparse, by="industry")
    assert "No row has the lags" in res.failures["wood"]


def test_moving_to_another_group_is_no_exit():
    df = prodfn.simulate.op(exit=True)
    late = (df.year > 2005) & (df.firm % 4 == 0)
    df["industry"] = (df.firm + late) % 2
    empty = df.groupby("firm").year.max().add(1).reset_index().query("year <= 2010")
    res = quietly(fit, df, prodfn.OP(exit=True), pd.concat([df, empty]), by="industry")
    whole = fit(df, prodfn.OP(exit=True)).diagnostics["exits"]
    assert sum(one.diagnostics["exits"] for one in res.values()) == whole


def test_several_columns_and_a_familys_own_outputs():
    df = prodfn.simulate.chen_liao()
    df["side"], df["all"] = df.firm % 2, "x"
    res = quietly(fit, df, "chen_liao", df, by=["all", "side"])
    assert list(res.params.index) == [("x", 0), ("x", 1)]
    totals = res.allocations().groupby([df.firm, df.year]).sum()
    np.testing.assert_allclose(totals, 1)
    with pytest.raises(DataError, match="differs across the products"):
        fit(df, "chen_liao", by="product")


def test_a_dask_cluster_gives_the_same_numbers_even_if_a_worker_stops():
    distributed = pytest.importorskip("distributed")
    df = panel()
    jobs = [{"by": "industry", "reps": 20}, {"reps": 200}]
    local = [fit(df, "lp", cov="bootstrap", **job) for job in jobs]
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", silence_logs=60, **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        grouped = fit(df, "lp", cov="bootstrap", n_jobs=-1, **jobs[0])
        stopped = []

        def stop_a_busy_worker():
            while not stopped:
                for address, tasks in client.processing().items():
                    if tasks and not stopped:
                        stopped.append(client.run(os.getpid, workers=[address])[address])
                        os.kill(stopped[0], 9)
                time.sleep(0.01)

        watcher = threading.Thread(target=stop_a_busy_worker, daemon=True)
        watcher.start()
        drawn = fit(df, "lp", cov="bootstrap", n_jobs=-1, **jobs[1])
        stopped.append(None)
        watcher.join()
    assert stopped[0] is not None
    pd.testing.assert_frame_equal(grouped.bse, local[0].bse, check_exact=True)
    pd.testing.assert_frame_equal(drawn.draws, local[1].draws, check_exact=True)
