"""Labels that are one thing spelled twice, and firms that take several columns to name."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
from support import assert_same, fit, quietly

import prodfn
from prodfn import DataError, EstimationWarning
from prodfn._data.table.labels import categories, sorted_codes

DF = prodfn.simulate.lp(120, 6)
DF = DF.assign(name="Café " + DF.firm.astype(str), sector=np.where(DF.firm % 2, "Café 1", "Tea 2"))
LATE = DF.year > DF.year.min() + 2
ROLES = [{"entity": "name"}, {"cluster": "name"}, {"by": "sector"}, {"controls": "C(sector)"}]


def respelled(change):
    return DF.assign(**{c: DF[c].mask(LATE, DF[c].map(change)) for c in ("name", "sector")})


@pytest.mark.parametrize("role", ROLES, ids=str)
@pytest.mark.parametrize(
    "change",
    [
        str.upper,
        lambda x: x.replace(" ", "\xa0 "),
        lambda x: x.replace(" ", " 00"),
        lambda x: x + ".0",
        lambda x: x.replace("é", "e").lower(),
    ],
)
def test_one_check_serves_every_role_and_its_line_mends_them(role, change):
    data = respelled(change)
    (doubt,) = (x for x in quietly(fit, DF, "ols", data, **role).doubts if "differ only" in x)
    exec(doubt.split("spell them alike: ")[1], {"df": data})
    res, expected = fit(DF, "ols", data, **role), fit(DF, "ols", **role)
    np.testing.assert_allclose(res.bse, expected.bse)


def test_products_and_a_wrong_encoding():
    df = prodfn.simulate.dgkp(200, 4)
    name = "é" + df["product"].astype(str)
    data = df.assign(
        product=name.mask(df.firm > 100, name.str.encode("utf-8").str.decode("cp1252"))
    )
    assert re.search(
        "differ only.*'product'.*encoding=", str(quietly(fit, df, "dgkp", data).doubts)
    )


def test_what_is_surely_one_label_is_read_as_one():
    expected = fit(DF, "lp", controls='I(sector == "Café 1")')
    data = respelled(lambda x: unicodedata.normalize("NFD", x))
    assert_same(fit(DF, "lp", data, entity="name", controls='I(sector == "Café 1")'), expected)
    mixed = DF.firm.astype(float).astype(object).mask(LATE, DF.firm.astype(str))
    assert_same(fit(DF, "lp", DF.assign(firm=mixed)), fit(DF, "lp"))


def test_codes_that_only_look_alike_stay_quiet():
    codes = np.array(["10.1", "10.10", "10.01", "101", "1 01", "100", "10"])
    assert not fit(DF, "ols", DF.assign(code=codes[DF.firm % 7]), controls="C(code)").doubts


@pytest.mark.parametrize(
    "ids",
    [
        (DF.firm + 10**17).astype(float),
        (DF.firm + 10**8).astype("float32"),
        (DF.firm * 10**5 + 10**11).map("{:.5E}".format),
    ],
)
def test_ids_that_lost_digits(ids):
    with pytest.raises(DataError, match=r"lost their last digits.*dtype="):
        fit(DF, "lp", DF.assign(firm=ids))


def test_ids_that_may_have_lost_digits():
    with pytest.warns(EstimationWarning, match="lost their last digits"):
        fit(DF, "lp", DF.assign(firm=(DF.firm * 32 + 10**17).astype(float)))


@pytest.mark.parametrize("family", ["lp", "fe"])
def test_several_columns_name_a_firm(family, tmp_path):
    data = DF.assign(id=DF.firm // 2).drop(columns="firm")
    res, expected = fit(DF, family, data, entity=["sector", "id"]), fit(DF, family)
    assert_same(res, expected)
    assert "120 of 120 (sector and id)" in str(res.summary())
    np.testing.assert_allclose(res.productivity(data[::-1])[::-1], expected.productivity())
    pd.testing.assert_frame_equal(prodfn.decompose(res, "VA"), prodfn.decompose(expected, "VA"))
    assert len(fit(DF, family, data, entity=["sector", "id"], by="sector")) == 2
    res.save(tmp_path / "fit.json")
    assert "Tea" not in (tmp_path / "fit.json").read_text()
    loaded = prodfn.load(tmp_path / "fit.json")
    np.testing.assert_allclose(
        quietly(loaded.productivity, data, "total"), res.productivity(kind="total")
    )


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([7, -2, 7, 2**62 + 1, 2**62]),
        pd.Series([2.5, np.nan, -np.inf, 2.5, 0.0]),
        pd.Series([np.nan, np.nan]),
        pd.Series(["b", "B", "a 1", "b", "10", "9"]),
        pd.Series(["b", "a", "b"], dtype=pd.CategoricalDtype(["c", "b", "a"])),
        pd.Series(["b", " b", "", None]),
    ],
)
def test_a_short_column_gets_the_categories_of_a_long_one(column):
    codes, levels = categories(column)
    long_codes, long_levels = categories(pd.concat([column] * 600))
    np.testing.assert_array_equal(codes, long_codes[: len(column)])
    pd.testing.assert_index_equal(levels, long_levels)


@pytest.mark.parametrize("step", [1, 3, 10**9])
def test_whole_numbers_get_the_codes_that_hashing_gives(step):
    ids = step * np.random.default_rng(0).integers(-100, 100, 5000)
    for found, expected in zip(sorted_codes(ids), pd.factorize(ids, sort=True), strict=True):
        np.testing.assert_array_equal(found, expected)
