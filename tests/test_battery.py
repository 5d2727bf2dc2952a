"""What every family must do, on its own simulator."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import assert_recovers, assert_same, fit, quietly

import prodfn
from prodfn._families import FAMILIES

# scholz has no point estimate, and test_scholz.py holds its counterparts of these tests.
pytestmark = pytest.mark.parametrize("family", [name for name in FAMILIES if name != "scholz"])

MONEY = {"Y", "VA", "R", "EL", "EM", "EE", "EK"}
UNITS = {"L": 1e-3, "K": 1e6, "M": 7.0, "I": 1e9, "E": 0.01, "Q": 50.0}


@cache
def fitted(family):
    df = getattr(prodfn.simulate, family)()
    return df, fit(df, family)


def test_recovers_the_truth(family):
    df, res = fitted(family)
    assert list(res.params.index) == list(df.attrs["truth"])
    assert_recovers(res, df.attrs["truth"])


def test_productivity_follows_the_truth(family):
    df, res = fitted(family)
    cells = [df[key] for key in ("year", "product") if key in df]
    both = pd.DataFrame({"found": res.productivity(), "true": df.omega})
    assert both.found.notna().all()
    assert (both - both.groupby(cells).transform("mean")).corr().iloc[0, 1] > 0.8


def test_row_order_and_index_do_not_matter(family):
    df, res = fitted(family)
    order = np.random.default_rng(0).permutation(len(df))
    shuffled = df.iloc[order].set_axis([f"row {i % 7}" for i in range(len(df))])
    before = shuffled.copy()
    other = fit(df, family, shuffled)
    pd.testing.assert_frame_equal(shuffled, before)
    assert other.params.equals(res.params)
    assert other.bse.equals(res.bse)
    for output in ("productivity", "predict", "forecast", "elasticities"):
        found = getattr(other, output)()
        assert found.index.equals(shuffled.index)
        assert np.isfinite(found.to_numpy()).any()
        np.testing.assert_array_equal(found, getattr(res, output)().iloc[order])


def test_units_do_not_matter(family):
    df, res = fitted(family)
    factors = dict.fromkeys(MONEY, 1e9) | UNITS
    scaled = df.assign(**{name: df[name] * factors[name] for name in factors if name in df})
    other = fit(df, family, scaled)
    assert_same(other, res, 1e-6)
    shift = other.productivity() - res.productivity()
    assert shift.groupby([df[key] for key in ("year", "product") if key in df]).std().max() < 1e-4


def test_workers_do_not_matter(family):
    df, _ = fitted(family)
    one, two = (quietly(fit, df, family, cov="bootstrap", reps=4, n_jobs=n) for n in (1, 2))
    assert one.draws.notna().all().all()
    assert one.draws.equals(two.draws)


def test_its_own_table_as_new_data_gives_the_same_rows(family):
    df, res = fitted(family)
    np.testing.assert_allclose(res.productivity(df), res.productivity(), atol=1e-9)
    np.testing.assert_allclose(res.predict(df), res.predict(), atol=1e-9)


def test_pickles(family):
    _, res = fitted(family)
    back = pickle.loads(pickle.dumps(res))
    assert str(back.summary()) == str(res.summary())
    assert back.productivity().equals(res.productivity())


def test_results_cannot_be_changed(family):
    _, res = fitted(family)
    first, params = res.params.iloc[0], res.params
    params.iloc[0] += 1
    assert res.params.iloc[0] == first
    with pytest.raises(AttributeError):
        res.nobs = 0


def test_summary_names_every_parameter(family):
    _, res = fitted(family)
    for text in (str(res.summary()), res.summary()._repr_html_()):
        assert all(name in text for name in res.params.index)


def test_saves_and_loads(family, tmp_path):
    df, res = fitted(family)
    res.save(tmp_path / "fit.json")
    back = prodfn.load(tmp_path / "fit.json")
    assert str(back.summary()) == str(res.summary())
    assert prodfn.table([back]) == prodfn.table([res])
    assert back.cov_params().equals(res.cov_params())
    for output in ("productivity", "forecast", "elasticities"):
        np.testing.assert_allclose(
            getattr(back, output)(data=df), getattr(res, output)(), atol=1e-9
        )
    back.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "fit.json").read_text()
