"""A tall panel, whose rows pass by in blocks, gives the numbers of a short one."""

import warnings

import numpy as np
import pandas as pd
import pytest

import prodfn
from prodfn._core import arrays, linear
from prodfn._stages.single_product import model as single_product


@pytest.fixture(scope="module")
def df():
    df = prodfn.simulate.acf(900, 8).sample(frac=0.9, random_state=0)
    noise = np.random.default_rng(0).normal(size=(2, len(df)))
    return df.assign(age=40 + noise[0], wage=noise[1], region=df.firm * 7 % 60, one=1.0)


def fit(df, family="acf", **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prodfn.EstimationWarning)
        return prodfn.fit(df.attrs["formula"], df, family, **df.attrs["arguments"], **arguments)


def as_if_tall(patch):
    for module, name, value in [
        (single_product, "_TALL", 0),
        (arrays, "_ROWS_A_BLOCK", 777),
        (arrays, "_LONG", 10),
        (linear, "_CELLS_A_BLOCK", 1),
        (linear, "_MOST_CELLS_KEPT", 0),
    ]:
        patch.setattr(module, name, value)


def numbers(res):
    found = dict(res.diagnostics)
    test = found.pop("overidentification", None)
    parts = [res.params, res.bse, res.motion.params, res.motion.bse, res.motion.innovation_sd]
    parts += [res.roots.select_dtypes("number")]
    parts += [res.productivity().sort_index(), res.forecast(horizon=2).sort_index()]
    parts += [[test.statistic if test else 0]]
    return np.concatenate([*map(np.ravel, parts), list(found["first_stage_f"].values())])


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        (prodfn.ACF(motion_degree=1), {"controls": "age", "cluster": "region"}),
        (prodfn.ACF(returns_to_scale=1), {"first_stage": "C(year) + wage"}),
        (prodfn.ACF(), {"instruments": "log(K) + lag(log(L)) + lag(log(L), 2) + lag(log(K))"}),
    ],
)
def test_blocks_of_rows_change_no_number(df, monkeypatch, family, arguments):
    plain = fit(df, family, **arguments)
    expected = numbers(plain)
    as_if_tall(monkeypatch)
    tall = fit(df.sort_values(["firm", "year"]), family, **arguments)
    np.testing.assert_allclose(numbers(tall), expected, rtol=1e-7, atol=1e-9)
    assert tall.doubts == plain.doubts


@pytest.mark.parametrize(
    "arguments",
    [
        {"controls": "one"},
        {"controls": "age + I(2 * age)"},
        {"instruments": "log(K) + one"},
        {"instruments": "log(K) + I(2 * log(K))"},
    ],
)
def test_faults_keep_their_messages(df, monkeypatch, arguments):
    with pytest.raises(prodfn.DataError) as plain:
        fit(df, **arguments)
    as_if_tall(monkeypatch)
    with pytest.raises(prodfn.DataError) as tall:
        fit(df, **arguments)
    assert str(tall.value) == str(plain.value)


def test_a_sorted_table_is_neither_changed_nor_shared():
    df = prodfn.simulate.acf(200, 6)
    df[["VA", "L", "K", "M"]] = np.log(df[["VA", "L", "K", "M"]])
    df.attrs["formula"], kept = "VA ~ L | I(K) | M", df.copy()
    sample = fit(df)._sample
    pd.testing.assert_frame_equal(df, kept)
    for x, name in ((sample.output, "VA"), (sample.free, "L"), (sample.state, "K")):
        assert not np.shares_memory(x, df[name].to_numpy())
