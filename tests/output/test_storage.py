"""Saving and loading."""

import json
import os
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn
from prodfn import DataError, EstimationWarning, FormulaError
from prodfn._storage.files import _checksum


@cache
def panel():
    df = prodfn.simulate.lp(300, 5)
    df["firm"] = "secret" + df.firm.astype(str)
    df["region"] = np.where(df.firm == "secret1", "lonely", np.array(["n", "s"])[df.index // 5 % 2])
    df["age"] = np.random.default_rng(0).random(len(df))
    return df


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


def test_controls_transforms_draws_and_dates_survive(path):
    df = panel().assign(
        year=lambda d: pd.to_datetime(d.year.astype(str), format="%Y"),
        side=lambda d: d.index // 5 % 3,
    )
    controls = "C(year):C(side) + poly(age, 2) + scale(log(M)):C(side)"
    res = quietly(fit, df, "ols", df, controls=controls, cov="bootstrap", reps=5)
    res.save(path)
    back = prodfn.load(path)
    assert back.draws.equals(res.draws)
    assert back.diagnostics == res.diagnostics
    np.testing.assert_allclose(back.productivity(df.iloc[100:]), res.productivity().iloc[100:])
    for needs_data in (back.productivity, lambda: back.dropped):
        with pytest.raises(DataError, match="loaded from a file"):
            needs_data()


@pytest.mark.parametrize(("family", "controls"), [("fe", None), ("ols", "C(firm)")])
def test_no_firm_is_in_the_file(path, family, controls):
    df = panel().replace({"firm": {"secret7": "SECRET8"}})
    res = quietly(fit, df, family, df, controls=controls)
    quietly(res.save, path)
    assert "secret" not in path.read_text().lower()
    assert np.isnan(prodfn.load(path)._model.effects.values[0]).all()
    if family == "fe":
        np.testing.assert_allclose(prodfn.load(path).productivity(df), res.productivity())


def test_a_category_with_one_firm_is_withheld(path):
    df = panel()
    res = fit(df, "lp", controls="C(region)")
    with pytest.warns(EstimationWarning, match="1 one-firm level"):
        res.save(path)
    assert "lonely" not in path.read_text()
    with pytest.warns(EstimationWarning, match="never saw"):
        found = prodfn.load(path).productivity(df)
    np.testing.assert_allclose(found, res.productivity().mask(df.region == "lonely"))


@pytest.mark.parametrize("term", [{"motion": "C(region)"}, {"controls": "age:C(region)"}])
def test_one_firms_coefficient_is_refused(path, term):
    with pytest.raises(DataError, match="a single firm"):
        quietly(fit, panel(), "lp", **term).save(path)


def test_a_level_with_one_firm_in_a_product_set_is_withheld(path):
    df = prodfn.simulate.chen_liao(400, 3, sets=("a", "b"))
    res = quietly(fit, df, "chen_liao", df.assign(zone=df.firm <= 3), controls="C(zone)")
    with pytest.warns(EstimationWarning, match="1 one-firm level"):
        res.save(path)


def test_intervals_as_groups_and_levels(path):
    df = panel().assign(size=lambda d: pd.qcut(d.groupby("firm").K.transform("first"), 2))
    for arguments in ({"by": "size"}, {"controls": "C(size)"}):
        res = fit(df, "ols", df, **arguments)
        res.save(path)
        np.testing.assert_allclose(prodfn.load(path).productivity(df), res.productivity())


def test_groups_and_sets(path):
    df = panel()
    df = df.assign(region=df.region.mask(df.firm == "secret2", "lonely"))
    twice = pd.concat([df, df.iloc[:1]], ignore_index=True)
    res = quietly(fit, df, "acf", twice, by="region")
    found = quietly(res["n"].confidence_set)
    res.save(path)
    back = prodfn.load(path)
    assert "secret" not in path.read_text()
    assert back.params.equals(res.params)
    assert back.failures == {"lonely": "The table has 1 duplicated firm-year"}
    assert back["n"].confidence_set().points.equals(found.points)
    assert "[" in prodfn.table([back["n"], back["n"].confidence_set()])
    np.testing.assert_allclose(quietly(back.productivity, df), res.productivity().iloc[:-1])
    with pytest.raises(DataError, match="no data"):
        back["n"].confidence_set().contains(res["n"].params)


def test_damaged_and_newer_files_are_refused(path):
    fit(panel(), "ols").save(path)
    text = path.read_text()
    for broken, message in [
        (text[: len(text) // 2], "damaged"),
        ("", "damaged"),
        ("[1]", "not a saved"),
        (text.replace('"nobs": 1500', '"nobs": 1501'), "checksum"),
        (text.replace('"version": 3', '"version": 4'), "Upgrade"),
    ]:
        path.write_text(broken)
        with pytest.raises(DataError, match=message):
            prodfn.load(path)


def test_a_file_cannot_run_code(path, tmp_path):
    fit(panel(), "ols").save(path)
    text, mark = path.read_text(), tmp_path / "mark"

    def forge(old, new):
        document = json.loads(text.replace(old, new))
        path.write_text(json.dumps(document | {"sha256": _checksum(document["result"])}))

    forge("log(K)", f"open('{mark.as_posix()}', 'w')")
    with pytest.raises(FormulaError, match="cannot call 'open'"):
        prodfn.load(path).productivity(panel())
    assert not mark.exists()
    forge('"type": "keys"', '"type": "os.system"')
    with pytest.raises(DataError, match="damaged"):
        prodfn.load(path)


@pytest.mark.parametrize("name", ["", "absent/fit.json", "x" * 300])
def test_errors_name_the_users_path(tmp_path, name):
    with pytest.raises(OSError, match=tmp_path.name) as caught:
        prodfn.Summary("title", (), ()).export("text", tmp_path / name)
    assert "partial" not in str(caught.value)
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    path.write_text("old")

    def full(_):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        fit(panel(), "ols").save(path)
    assert [one.read_text() for one in path.parent.iterdir()] == ["old"]
