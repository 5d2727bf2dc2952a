"""Numbers after a fit that must not depend on a label's type, a unit or a file."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn

DF = prodfn.simulate.lp(240, 6)
DF["industry"] = DF.firm % 2 * 8 + 2  # as text, 10 sorts before 2
DF["founded"] = pd.to_datetime(DF.firm.mod(3).add(1990).astype(str))
DF["wages"] = DF.VA * (0.4 + DF.firm / 1000)
PAID = {"spending": "wages", "revenue": "VA"}
TYPES = [str, float, "category"]


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize(
    "arguments",
    [{"by": "industry"}, {"by": ["industry", "founded"]}, {"by": "industry", "window": 5}],
)
def test_groups_match_labels_of_another_type(kind, arguments):
    res = quietly(fit, DF, "lp", **arguments)
    other = DF.astype({"industry": kind, "founded": str})
    assert res.productivity().notna().all()
    pd.testing.assert_series_equal(res.productivity(other), res.productivity())
    pd.testing.assert_frame_equal(res.elasticities(other), res.elasticities())
    found = quietly(res.markups, data=other, **PAID)
    pd.testing.assert_series_equal(found, quietly(res.markups, **PAID))


@pytest.mark.parametrize("kind", TYPES)
def test_aggregates_match_firms_of_another_type(kind):
    res = fit(DF, "lp")
    other = DF.astype({"firm": kind}).sample(frac=1, random_state=0)
    found = quietly(res.aggregate_markups, data=other, reps=20, **PAID)
    pd.testing.assert_frame_equal(found, quietly(res.aggregate_markups, reps=20, **PAID))
    with pytest.raises(prodfn.DataError, match="other firms or periods"):
        res.aggregate_markups(data=DF.assign(firm=DF.firm + 1), **PAID)


@pytest.mark.parametrize("unit", [1e-3, 7, 1e9])
def test_dispersion_ignores_the_weights_unit(unit):
    def spread(weights):
        return prodfn.dispersion(fit(DF.assign(w=weights), "lp", weights="w"))

    uneven = 1 + DF.firm % 3
    np.testing.assert_allclose(spread(uneven * unit), spread(uneven), atol=1e-6)
    np.testing.assert_allclose(spread(unit), prodfn.dispersion(fit(DF, "lp")), atol=1e-6)


def test_dispersion_keeps_its_digits_beside_a_tiny_weight():
    res = fit(DF.assign(w=np.where(DF.firm == 1, 1e-18, 1)), "lp", weights="w")
    wanted = prodfn.dispersion(fit(DF[DF.firm != 1], "lp"))
    np.testing.assert_allclose(prodfn.dispersion(res).iqr, wanted.iqr, atol=0.02)


@pytest.mark.parametrize("by", [["industry", "year"], ["year", "industry"], ["year"]])
def test_groups_by_period_give_the_period_once(by):
    found = prodfn.dispersion("omega", DF, entity="firm", time="year", by=by)
    levels = [name for name in by if name != "year"] + ["year"]
    assert found.index.names == levels
    np.testing.assert_allclose(found.sd.sort_index(), DF.groupby(levels).omega.std())


@pytest.mark.parametrize("min_firms", [10, 100])
def test_loaded_windows_count_a_row_once(tmp_path, min_firms):
    res = quietly(fit, DF.assign(small=DF.firm <= 60), "lp", by="small", window=3)
    quietly(res.save, tmp_path / "first.json", min_firms=min_firms)
    loaded = prodfn.load(tmp_path / "first.json")
    loaded.save(tmp_path / "second.json")
    assert (len(loaded) < len(res)) == (min_firms == 100)
    assert res.nobs == len(DF)
    # As without windows, the count leaves out the groups that the file withholds.
    shown = len(DF) if min_firms == 10 else (DF.firm > 60).sum()
    assert loaded.nobs == prodfn.load(tmp_path / "second.json").nobs == shown


@pytest.mark.parametrize("mark", ["\r", "\n", "\r\n", "\t", "\0", "\x0b", "\x85", "\u2028"])
def test_control_characters_in_a_label_start_no_csv_cell(mark):
    res = fit(DF, "lp")
    text = prodfn.table({f"a{mark}=2+2": res, f"{mark}=3+3": res, "\ufeff=4+4": res}, "csv")
    rows = list(csv.reader(io.StringIO(text, newline="")))
    assert len(rows) == len(text.splitlines())
    assert rows[0][1:] == ["a =2+2", "' =3+3", "'\ufeff=4+4"]
