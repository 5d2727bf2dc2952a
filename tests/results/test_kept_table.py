"""A result holds the table as it was at the fit, and a group's result only its own rows."""

import copy
import io
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import quietly

import prodfn

FORMULA = "y ~ l | k | m"
KEYS = {"entity": "firm", "time": "year"}


def panel():
    df = prodfn.simulate.lp(240, 6)
    rng = np.random.default_rng(0)
    logs = {"y": np.log(df.VA), "l": np.log(df.L), "k": np.log(df.K), "m": np.log(df.M)}
    return df[["firm", "year", "VA"]].assign(
        **logs,
        industry=df.firm % 2,
        x=rng.normal(size=len(df)),
        wages=df.VA * rng.uniform(0.3, 0.6, len(df)),
    )


def fit(table, family="lp", **arguments):
    return quietly(prodfn.fit, FORMULA, table, family, **KEYS | arguments)


def outputs(res):
    return [
        res.productivity(),
        res.predict(),
        quietly(res.markups, "l", spending="wages", revenue="VA"),
        quietly(res.regress, "productivity ~ x").params,
    ]


def assert_outputs(res, wanted):
    for found, one in zip(outputs(res), wanted, strict=True):
        pd.testing.assert_series_equal(found, one, check_index_type=False, check_categorical=False)


def edit_pandas(df):
    df["wages"] *= 2
    df.loc[df.index[:50], ["y", "l", "k", "x"]] = 1.0
    df.iloc[:20, 0] = 7
    df.index.name = "renamed"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas 3.1 deprecates inplace=
        df.sort_values("x", inplace=True)
    df.insert(0, "first", 0.0)


def edit_polars(df):
    df[0, "wages"] = 1e9
    df[1, "y"] = 9.0
    df.replace_column(df.columns.index("x"), df["x"] * 2)
    df.extend(df.head(5))
    df.insert_column(0, df["l"].alias("first"))
    df.drop_in_place("VA")
    df.columns = [name.upper() for name in df.columns]


@pytest.mark.parametrize("by", [None, "industry"])
@pytest.mark.parametrize(
    ("convert", "edit"), [(pd.DataFrame, edit_pandas), (pl.from_pandas, edit_polars)]
)
def test_later_edits_do_not_show(convert, edit, by):
    table = convert(panel())
    res = fit(table, by=by)
    edit(table)
    assert_outputs(res, outputs(fit(panel(), by=by)))


@pytest.mark.parametrize("convert", [pl.DataFrame, pa.table])
def test_the_fits_columns_outlive_edits_of_a_wrapped_array(convert):
    arrays = {name: column.to_numpy(copy=True) for name, column in panel().items()}
    res = fit(convert(arrays), by="industry")
    for name in ("firm", "year", "y", "l", "k"):
        arrays[name][:] = 0
    assert_outputs(res, outputs(fit(panel(), by="industry")))


def labeled():
    df = panel()
    group = df.industry.map({0: "ours", 1: "theirs"})
    name = group + " firm with a long name " + df.firm.astype(str)
    return df.assign(firm=name, town=pd.Categorical(group + " town"), lists=[[1]] * len(df))


def with_dictionary(df):
    kind = pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))
    return df.assign(town=df.town.astype(str).astype(kind))


FORMS = {
    "pandas": lambda df: df,
    "two levels": lambda df: df.set_index(["firm", "year"]),
    "categorical level": lambda df: df.astype({"firm": "category"}).set_index(["firm", "year"]),
    "categorical index": lambda df: df.set_index("town"),
    "arrow dictionary": with_dictionary,
    "polars": pl.from_pandas,
    "pyarrow": pa.Table.from_pandas,
}


class Everything(pickle.Pickler):
    """Also writes what a table's own way of pickling would leave out."""

    def reducer_override(self, value):
        if type(value).__name__ == "Table" and type(value).__module__.startswith("prodfn"):
            return dict, (vars(value),)
        return NotImplemented


@pytest.mark.parametrize("form", FORMS)
def test_a_groups_pickle_holds_only_its_rows(form):
    df = labeled()
    res = fit(FORMS[form](df), "acf", by="industry")[0]
    wanted = outputs(res)
    copied = io.BytesIO()
    Everything(copied).dump(copy.deepcopy(res))
    derived = [quietly(res.regress, "productivity ~ x"), quietly(res.alternatives)]
    for blob in (pickle.dumps(res), copied.getvalue(), *map(pickle.dumps, derived)):
        assert b"theirs" not in blob
        assert df.wages[df.industry == 1].iloc[0].tobytes() not in blob
    back = pickle.loads(pickle.dumps(res))
    assert_outputs(back, wanted)
    with pytest.raises(prodfn.DataError, match="in its cells"):
        back.regress("productivity ~ lists")


def test_a_windows_pickle_holds_only_its_periods():
    df = panel()
    res = fit(df, window=3)[df.year.min()]
    assert df.wages[df.year == df.year.min()].iloc[0].tobytes() in pickle.dumps(res)
    assert df.wages[df.year == df.year.max()].iloc[0].tobytes() not in pickle.dumps(res)


@pytest.mark.parametrize("arguments", [{"by": "industry"}, {"window": 3}])
def test_a_pickle_of_all_groups_holds_the_table_once(arguments):
    df = panel()
    res = fit(df, **arguments)
    blob = pickle.dumps(res)
    assert blob.count(df.wages.iloc[3].tobytes()) == 1
    for back in (pickle.loads(blob), copy.deepcopy(res), copy.copy(res)):
        for label in res:
            assert_outputs(back[label], outputs(res[label]))
        pd.testing.assert_series_equal(back.productivity(), res.productivity())
