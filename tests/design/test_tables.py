"""Tables as users have them all give the clean table's numbers."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, fit, quietly

import prodfn

CLEAN = prodfn.simulate.acf(firms=200, periods=6).sample(frac=0.9, random_state=0).sort_index()
EXPECTED = fit(CLEAN, "acf")


def dates(df, suffix):
    return pd.to_datetime(df.year.astype(str) + suffix)


VARIANTS = {
    "text ids": lambda df: df.assign(firm="F" + df.firm.astype(str)),
    "categorical ids": lambda df: df.assign(firm=pd.Categorical(df.firm, range(300, 0, -1))),
    "long ids": lambda df: df.assign(firm=df.firm + 2**60),
    "float years": lambda df: df.assign(year=df.year.astype(float)),
    "text years": lambda df: df.assign(year=df.year.astype(str)),
    "categorical years": lambda df: df.assign(year=df.year.astype("category")),
    "dates": lambda df: df.assign(year=dates(df, "-12-31")),
    "dates as text": lambda df: df.assign(year="31/12/" + df.year.astype(str)),
    "fiscal years": lambda df: df.assign(
        year=dates(df, "-01-31") + pd.to_timedelta(df.firm, unit="D")
    ),
    "periods": lambda df: df.assign(year=dates(df, "-01-01").dt.to_period("Y")),
    "quarters": lambda df: df.assign(year=pd.Period("2000Q1") + (df.year - 2001).to_numpy()),
    "census": lambda df: df.assign(year=1972 + 5 * (df.year - 2001)),
    "duplicated index": lambda df: df.set_axis([0] * len(df)),
    "keys in the index": lambda df: df.set_index(["year", "firm"]),
    "nullable": lambda df: df.convert_dtypes(),
    "arrow types": lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda df: df.astype(object),
    "small integers": lambda df: df.astype({"firm": "uint8", "year": "int16"}),
    "polars": lambda df: pl.from_pandas(df),
    "pyarrow": lambda df: pa.Table.from_pandas(df, preserve_index=False),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variant(variant):
    res = fit(CLEAN, "acf", VARIANTS[variant](CLEAN))
    assert_same(res, EXPECTED, 1e-10)
    np.testing.assert_allclose(res.productivity(), EXPECTED.productivity(), atol=1e-9)


def test_a_two_level_index_gives_the_keys():
    indexed = CLEAN.set_index(["firm", "year"])
    res = prodfn.fit(CLEAN.attrs["formula"], indexed, "acf")
    assert_same(res, EXPECTED)
    assert res.productivity().index.equals(indexed.index)


def test_small_integer_inputs_keep_full_precision():
    whole = CLEAN.assign(L=(CLEAN.L * 2).clip(1, 120).round())
    assert_same(fit(CLEAN, "ols", whole.astype({"L": "int8"})), fit(CLEAN, "ols", whole), 1e-13)


@pytest.mark.parametrize(
    ("names", "formula"),
    [
        (["Q", "I2", "C", "I"], "log(Q) ~ log(I2) | log(C) | I(log(I))"),
        (
            ["valeur ajoutée", "año", "k.stock", "m-2"],
            "log(`valeur ajoutée`) ~ log(año) | log(k.stock) | log(`m-2`)",
        ),
    ],
)
def test_awkward_column_names(names, formula):
    old = ["VA", "L", "K", "M"]
    data = CLEAN[["firm", "year", *old]].rename(columns=dict(zip(old, names, strict=True)))
    expected = fit(CLEAN, "acf", controls="C(year)")
    assert_same(fit(CLEAN, "acf", data, formula, controls="C(year)"), expected)


def test_empty_rows_are_counted():
    data = CLEAN.reindex(range(1203))
    res = fit(CLEAN, "acf", data)
    assert_same(res, EXPECTED)
    assert res.dropped.index.equals(data.index.difference(CLEAN.index))
    assert res.productivity().isna().sum() == len(res.dropped)


def test_rows_are_dropped_by_cause_and_keep_what_can_be_computed():
    data = CLEAN.copy()
    a, b, c = data.sort_values(["year", "firm"]).index[[500, 700, 5]]  # c has no earlier row
    data.loc[a, "L"], data.loc[b, "VA"], data.loc[c, "M"] = np.nan, -1.0, 0.0
    res = fit(CLEAN, "acf", data)
    assert_same(res, fit(CLEAN, "acf", data.drop([a, b, c])))
    assert res.dropped.to_dict() == {
        a: "missing value in L",
        b: "log of a non-positive value in log(VA)",
        c: "log of a non-positive value in log(M)",
    }
    assert "1: missing value in L" in str(res.summary())
    assert np.isnan(res.productivity()[c])
    assert np.isfinite(res.productivity(kind="total")[c])
    assert np.isfinite(res.elasticities().loc[c]).all()


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.floats(0.5, 1), st.integers(1, 3))
def test_lags_follow_the_calendar_within_a_firm(seed, kept, k):
    data = CLEAN.sample(frac=kept, random_state=seed)
    earlier = data[["firm", "year", "M"]].assign(year=data.year + k)
    merged = data.merge(earlier, on=["firm", "year"], how="left", suffixes=("", "0"))
    res = quietly(fit, CLEAN, "ols", data, f"log(VA) ~ log(L) + lag(log(M), {k})")
    assert_same(res, quietly(fit, CLEAN, "ols", merged, "log(VA) ~ log(L) + log(M0)"))


def test_a_stata_file_with_value_labels_and_dates(tmp_path):
    df = prodfn.simulate.lp(200, 5)
    df["region"] = df.firm % 3
    expected = fit(df, "lp", controls="C(region)")
    labels = {"region": {0: "north", 1: "south", 2: "east"}, "firm": {1: "Acme"}}
    dated = df.assign(year=pd.to_datetime(df.year.astype(str) + "-12-31"))
    options = {"convert_dates": {"year": "td"}, "value_labels": labels, "write_index": False}
    dated.to_stata(tmp_path / "panel.dta", **options)
    read = pd.read_stata(tmp_path / "panel.dta")
    assert_same(fit(df, "lp", read, controls="C(region)"), expected)
    assert list(fit(df, "lp", read, by="region")) == ["north", "south", "east"]
