"""Other systems' files, memory and consoles, and the labels that databases and SAS give."""

import contextlib
import ctypes
import errno
import io
import os
import re
import sys
from decimal import Decimal
from functools import cache
from types import SimpleNamespace
from unittest import mock

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import fit, quietly

import prodfn
from prodfn._data.terms import memory
from prodfn._inference.parallel import run

DF = prodfn.simulate.lp(200, 5)
posix = pytest.mark.skipif(os.name != "posix", reason="uses permission bits")


@cache
def fitted():
    return fit(DF, "lp")


@posix
def test_a_private_file_stays_private_where_chmod_and_fsync_are_refused(tmp_path):
    path = tmp_path / "lp.json"
    path.write_text("old")
    path.chmod(0o600)
    with (
        mock.patch("pathlib.Path.chmod", side_effect=PermissionError(errno.EPERM, "no")),
        mock.patch("os.fsync", side_effect=OSError(errno.EINVAL, "no")),
    ):
        fitted().save(path)
    assert prodfn.load(path).nobs == len(DF)
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_read_only_file_is_kept(tmp_path):
    path = tmp_path / "approved.txt"
    path.write_text("approved")
    path.chmod(0o444)
    for write in (fitted().save, lambda path: prodfn.table(fitted(), path=path)):
        with pytest.raises(PermissionError, match="read-only"):
            write(path)
    assert path.read_text() == "approved"


def test_a_file_that_is_open_is_explained(tmp_path):
    refusal = PermissionError(errno.EACCES, "Access is denied")
    with (
        mock.patch("pathlib.Path.replace", side_effect=refusal),
        pytest.raises(PermissionError, match=r"Excel.*Close it.*t\.csv"),
    ):
        prodfn.table(fitted(), path=tmp_path / "t.csv")
    assert not list(tmp_path.iterdir())


def test_windows_memory_is_read(monkeypatch):
    def fill(pointer):
        raw = (ctypes.c_uint64 * 8).from_buffer(pointer._obj)
        assert raw[0] == 64  # Windows requires the structure's length first
        raw[1] = 32 * 10**9

    kernel = SimpleNamespace(GlobalMemoryStatusEx=fill)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(memory, "_CONTAINER", ())
    memory.require_room("x", 10**6, 188)
    with pytest.raises(prodfn.FormulaError, match="limit is 188 columns"):
        memory.require_room("x", 10**6, 189)
    monkeypatch.delattr(ctypes, "windll")
    memory.require_room("x", 10**6, 189)


def test_a_damaged_numba_cache_is_built_again(tmp_path, monkeypatch):
    from prodfn._core.compiling import cached_kernel

    def twice(x):
        return 2 * x

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    cached_kernel(twice)(1)
    for ending in ("nbi", "nbc"):
        (file,) = tmp_path.rglob(f"*.{ending}")
        os.truncate(file, 40)
        assert cached_kernel(twice)(2) == 4
        mended = cached_kernel(twice)
        assert mended(3) == 6
        assert sum(mended.stats.cache_hits.values()) == 1


def test_progress_counts_draws_and_needs_no_console():
    options = {"cov": "bootstrap", "reps": 251, "progress": True}
    with contextlib.redirect_stderr(io.StringIO()) as bar:
        fit(DF, "lp", **options)
    assert re.findall(r"\d+/\d+ ", bar.getvalue())[-1] == "251/251 "
    with mock.patch.object(sys, "stderr", None):
        assert len(fit(DF, "lp", **options | {"reps": 3}).draws) == 3


def test_no_number_of_workers_follows_joblib():
    import threading

    def threads(n_jobs):
        found = run(
            lambda _: threading.get_ident(), "abcd", n_jobs=n_jobs, progress=False, label=""
        )
        return set(found)

    assert threads(None) == {threading.get_ident()}
    with joblib.parallel_config("threading", n_jobs=2):
        assert threading.get_ident() not in threads(None)
        assert threads(1) == {threading.get_ident()}
        drawn = fit(DF, "ols", cov="bootstrap", reps=4, n_jobs=None)
    assert drawn.draws.equals(fit(DF, "ols", cov="bootstrap", reps=4).draws)


def test_a_generator_is_a_seed():
    def errors(rng):
        res = fit(DF, "lp", cov="bootstrap", reps=3, seed=rng)
        found = res.regress("productivity ~ log(K)", cov="bootstrap", reps=3, seed=rng)
        table = prodfn.simulate.ols(5, 2, seed=rng)
        return np.r_[res.bse, found.bse, table.L]

    rng = np.random.default_rng(1)
    first = quietly(errors, rng)
    assert (first == quietly(errors, np.random.default_rng(1))).all()
    assert (first != quietly(errors, rng)).all()
    with pytest.raises(prodfn.FormulaError, match="or a numpy Generator"):
        fit(DF, "lp", seed=np.random.RandomState(0))


def coded(labels):
    """The panel with its firms in two groups, and in two further categories."""
    return DF.assign(
        nace=[labels[i % 2] for i in DF.firm], form=[labels[i // 2 % 2] for i in DF.firm]
    )


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize(
    ("labels", "plain"),
    [
        ((Decimal(10), Decimal(11)), (10, 11)),
        ((Decimal("10.10"), Decimal("11.00")), (10.1, 11.0)),
        ((b"C10 ", "Käse".encode("cp1252")), ("C10", "Käse")),
        ((b"C10", "Käse".encode()), ("C10", "Käse")),
    ],
)
def test_decimals_and_bytes_are_labels(labels, plain, convert, tmp_path):
    res = fit(DF, "ols", convert(coded(labels)), by="nace", controls="C(form)")
    assert res[labels[1]].nobs == len(DF) / 2
    assert "b'" not in prodfn.table(res) + str(res.summary())
    res.save(tmp_path / "lp.json")
    back = prodfn.load(tmp_path / "lp.json")
    assert list(back) == list(res)
    for table in (coded(labels), coded(plain)):
        np.testing.assert_allclose(back.productivity(table), res.productivity())


def test_binary_ids_stay_apart():
    ids = [int(firm).to_bytes(2, "big") for firm in DF.firm]
    assert quietly(fit, DF, "ols", DF.assign(firm=ids)).diagnostics["firms"] == 200
