"""Categories in motion= are absorbed, and give what their dummies give as numerical columns."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import prodfn

pytestmark = pytest.mark.filterwarnings("ignore::prodfn.EstimationWarning")


def economy(name, firms=300, **options):
    df = getattr(prodfn.simulate, name)(firms, 6, **options)
    noise = np.random.default_rng(0).normal(size=(2, len(df)))
    return df.assign(
        sector=df.firm % 3, size=np.sign(noise[0].round()), x=noise[1], weight=1 + df.firm % 4
    )


def fit(df, family, **arguments):
    return prodfn.fit(df.attrs["formula"], df, family, **df.attrs["arguments"], **arguments)


@pytest.mark.parametrize(
    ("name", "family", "arguments"),
    [
        ("acf", "acf", {"weights": "weight"}),
        ("lp", "lp", {"controls": "C(year)"}),
        ("lp", "wooldridge", {}),
        ("gnr", "gnr", {"controls": "C(year)", "weights": "weight"}),
        ("op", prodfn.OP(exit=True), {}),
    ],
)
def test_absorbed_categories_give_the_numbers_of_their_dummies(name, family, arguments):
    df = economy(name, exit=True) if name == "op" else economy(name)
    absorbed = fit(df, family, motion="C(sector) + x + C(size)", **arguments)
    names = list(absorbed.motion.params.index)
    columns = {}
    for j, term in enumerate(names):
        if term == "x":
            columns[term] = term
        elif term.startswith("C("):
            column, level = term[2:-1].split(")[")
            df[f"d{j}"] = 1.0 * (df[column] == float(level))
            columns[term] = f"d{j}"
    assert len(columns) == 5
    written = fit(df, family, motion=" + ".join(columns.values()), **arguments)

    assert list(written.motion.params.index) == [columns.get(term, term) for term in names]
    for a, b in ((absorbed, written), (absorbed.motion, written.motion)):
        np.testing.assert_allclose(a.params, b.params, rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(a.cov_params(), b.cov_params(), rtol=1e-6, atol=1e-10)
    np.testing.assert_allclose(absorbed.forecast(), written.forecast(), atol=1e-7)
    pd.testing.assert_frame_equal(absorbed.checks(), written.checks(), rtol=1e-4)


def test_cells_in_motion_take_about_the_memory_of_controls():
    df = economy("lp", 5000)
    df["sector"] = df.firm % 60
    peaks = {}
    for role in ("controls", "motion"):
        tracemalloc.start()
        fit(df, "lp", **{role: "C(sector):C(year)"})
        peaks[role] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peaks["motion"] < 3 * peaks["controls"]
