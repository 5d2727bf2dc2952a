"""Figures that other packages gave on the real panels. Each test skips without its panel."""

from functools import cache

import numpy as np
import pytest
from support import quietly, real

import prodfn

KEYS = {"entity": "id", "time": "year"}


def assert_within(found, expected, tolerance):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def chilean_census():
    """The file writes a missing value as -1000, and `import` cannot be a name in a formula."""
    return real("chile_enia").replace(-1000, np.nan).rename(columns={"import": "importer"})


# From the R package dfvad: each part, summed over the ten years.
DFVAD = {
    "fhk": {
        "within": -0.2003472717138,
        "between": -0.2032143720878,
        "cross": 0.3511555850301,
        "entry": 0.0664300811377,
        "exit": -0.0343742002752,
    },
    "griliches-regev": {
        "within": -0.0247694791987,
        "between": -0.0227175320738,
        "entry": 0.0586439783763,
        "exit": -0.0315071450128,
    },
    "melitz-polanec": {
        "within": -0.1339836438249,
        "between": 0.0954819946006,
        "entry": 0.0541042326956,
        "exit": -0.0359527613803,
    },
}


@pytest.mark.parametrize("method", DFVAD)
def test_decompositions_match_dfvad(method):
    plants = real("colombian")
    plants["productivity"] = plants.eval("RGO - 0.7 * RI - 0.2 * L - 0.1 * K")
    plants["output"] = np.exp(plants.RGO)
    parts = quietly(prodfn.decompose, "productivity", "output", plants, method=method, **KEYS)
    expected = DFVAD[method]
    assert_within(parts[list(expected)].sum(), list(expected.values()), 1e-11)


def test_the_perpetual_inventory_matches_mditools():
    plants = chilean_census()
    recorded = plants.eval("INV >= 0 and K > 0")
    complete = plants[recorded.groupby(plants.id).transform("all")]
    stock = quietly(prodfn.capital_stock, "INV", complete, depreciation=0.1, initial="K", **KEYS)
    assert len(stock) == 4230
    assert_within(stock.sum(), 209_300_612.3, 0.01)


def test_labors_cost_share_by_year_matches_mditools():
    food = chilean_census().query("ciiu_3d == 311 and RVA > 0 and WL > 0 and K > 0")
    food = food.assign(rent=0.15 * food.K)
    formula = "log(RVA) ~ log(WL) | log(rent) | log(WL) + log(rent)"
    res = quietly(prodfn.fit, formula, food, "cost_share", **KEYS)
    expected = [0.906962092558, 0.913045590688, 0.924677887548, 0.929220704468, 0.940022450601]
    assert_within(res.by_period["log(WL)"], expected, 1e-11)


@cache
def census_fit():
    plants = chilean_census().query("RVA > 0 and L > 0 and K > 0 and RM > 0")
    return quietly(prodfn.fit, "log(RVA) ~ log(L) | log(K) | log(RM)", plants, "lp", **KEYS)


@pytest.mark.parametrize(
    ("terms", "arguments", "premium", "error"),
    [
        ("export + importer | ciiu_3d + year", {}, 0.4938930563, 0.0229703939),
        ("export + importer | id + ciiu_3d:year", {}, 0.0314061924, 0.0100831451),
        ("export + importer | id + year", {"weights": "L"}, 0.0277530054, 0.0327895608),
        (
            "export + log(K) | ciiu_3d + year",
            {"endogenous": "export", "instruments": "importer", "weights": "L"},
            0.6139833283,
            0.1823898758,
        ),
    ],
)
def test_regress_matches_pyfixest(terms, arguments, premium, error):
    """pyfixest 0.60.0: vcov={"CRV1": "id"}, ssc(k_adj=False, G_adj=True) and fixef_rm="none"."""
    found = quietly(census_fit().regress, f"productivity ~ {terms}", **arguments)
    assert_within(found.params["export"], premium, 1e-9)
    assert_within(found.naive_bse["export"], error, 1e-9)


@pytest.mark.parametrize(
    ("correct", "mean", "sd"),
    [(True, 9.60047897833889, 1.270085655023902), (False, 9.602996076084356, 1.4159547991829522)],
)
def test_log_markups_match_statspai(correct, mean, sd):
    """StatsPAI 1.40.2: markup after levinsohn_petrin, which keeps only the rows with a lag."""
    plants = real("chilean").sort_values(["idvar", "timevar"])
    keys = {"entity": "idvar", "time": "timevar"}
    res = quietly(prodfn.fit, "Y ~ fX1 + fX2 | sX | pX", plants, prodfn.LP(degree=2), **keys)
    markups = quietly(res.markups, "fX1", spending="exp(fX1)", revenue="exp(Y)", correct=correct)
    logs = np.log(markups[plants.groupby("idvar").timevar.diff() == 1])
    assert len(logs) == 1944
    assert_within(logs.mean(), mean, 1e-10)
    assert_within(logs.std(), sd, 1e-10)
