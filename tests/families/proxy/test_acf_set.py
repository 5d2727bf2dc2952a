"""acf's confidence set."""

import pickle

import numpy as np
import pytest
from scipy.stats import chi2
from support import fit, quietly, real

import prodfn
from prodfn._stages.control_function.s_test import search_box


def test_under_strong_identification_it_is_the_wald_ellipse():
    df = prodfn.simulate.acf(1000, 6)
    res = fit(df, "acf")
    found = res.confidence_set()
    half = (found.bounds().upper - found.bounds().lower) / 2
    np.testing.assert_allclose(half, chi2.isf(0.05, 2) ** 0.5 * res.bse, rtol=0.1)
    assert found.contains(res.params)
    assert pickle.loads(pickle.dumps(res)).confidence_set().contains(df.attrs["truth"])
    assert not found.contains(res.roots.iloc[1])
    with pytest.warns(prodfn.EstimationWarning, match="2 separate pieces"):
        assert res.confidence_set(admissible=False).contains(res.roots.iloc[1])
    assert len(res.plot_criterion().get_legend().texts) == 2


def test_the_search_covers_the_documented_elasticities():
    res = fit(prodfn.simulate.acf(), "acf")
    np.testing.assert_array_equal(search_box(res._sample, res.params.to_numpy()), [[-0.5, 1.5]] * 2)


def test_the_chilean_panel_is_weakly_identified():
    family, keys = prodfn.ACF(degree=2), {"entity": "idvar", "time": "timevar"}
    res = quietly(prodfn.fit, "Y ~ fX1 + fX2 | sX | pX", real("chilean"), family, **keys)
    assert "confidence_set()" in str(res.summary())
    with pytest.warns(prodfn.EstimationWarning, match="touches the bounds"):
        found = res.confidence_set()
    assert found.contains(res.params)
    assert not found.contains({"fX1": 0.15, "fX2": 0.16, "sX": 0.9})
