"""The neighbors of a fit, and the doubts that point to them."""

import pickle
import re
import warnings
from functools import partial

import numpy as np
import pytest
from support import assert_recovers, assert_same, fit, quietly, real

import prodfn
from prodfn import ACF, LP, DataError, EstimationWarning, FormulaError, simulate

VALUE_ADDED = "log(RVA) ~ log(L) | log(K) | log(RM)"
CALLS = {
    "op": ("log(RVA) ~ log(L) | log(K) | log(INV)", {}),
    "lp": (VALUE_ADDED, {}),
    "acf": (VALUE_ADDED, {}),
    "wooldridge": (VALUE_ADDED, {}),
    "gnr": ("log(RGO) | log(GO) ~ log(RI) | log(L) + log(K) | log(WI)", {}),
    "blundell_bond": ("log(RVA) ~ log(L) | log(K)", {"controls": "C(year)"}),
}


def test_each_of_acfs_neighbors_is_the_fit_that_its_label_names():
    df = simulate.acf2015(500, 6)
    res = fit(df, "acf")
    before, found = res.params, res.alternatives()
    second_lags = "lag(log(K), 2) + lag(log(L), 2) + lag(log(M), 2)"
    by_hand = {
        "root 2": (ACF(root={"log(L)": 1}), {}),
        "labor set a period ahead": ("acf", {"instruments": "log(L) + log(K)"}),
        "second lags": ("acf", {"instruments": "log(K) + lag(log(L)) + lag(log(L), 2)"}),
        "constant returns": (ACF(returns_to_scale=1), {}),
        "linear law of motion": (ACF(motion_degree=1), {}),
        "year effects": ("acf", {"motion": "C(year)"}),
        "lp": ("lp", {}),
        "wooldridge": ("wooldridge", {}),
        "noisy proxy": ("proxy_iv", {}),
        "noisy inputs": (
            "proxy_iv",
            {"instruments": second_lags},
        ),
        "two lags in productivity": (prodfn.ProxyIV(order=2), {}),
    }
    assert list(found) == list(found.assumptions) == list(by_hand)
    for label, (family, arguments) in by_hand.items():
        assert_same(found[label], quietly(fit, df, family, **arguments))
    assert found["labor set a period ahead"].formula == "log(VA) ~ 0 | log(L) + log(K) | log(M)"
    assert "spurious" in found["root 2"].doubts[0]
    assert res.params.equals(before)


@pytest.mark.parametrize("family", CALLS)
def test_they_print_and_go_into_tables_and_plots(family):
    df = getattr(simulate, family)(400, 6)
    found = quietly(fit, df, family).alternatives()
    assert len(found) >= 4
    assert set(found.failures) <= {"cost shares"}  # gnr's economy has no spending on labor
    assert max(map(len, repr(found).splitlines())) <= 120
    for text in (repr(found), found._repr_html_(), prodfn.table(found)):
        assert all(label in text for label in found)
    assert len(prodfn.plot.coefficients(found).get_yticks()) == len(found)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


def test_they_keep_the_fits_other_choices():
    df = simulate.lp(exit=True)
    data = df.assign(x=np.cos(df.index), pair=df.firm // 2).rename(columns={"L": "head count"})
    given = {"controls": "x", "motion": "C(year)", "cluster": "pair", "cov": "bootstrap", "reps": 3}
    formula = "log(VA) ~ log(`head count`) | log(K) | log(M)"
    found = quietly(fit, df, LP(2, exit=True), data, formula, **given).alternatives()
    assert "year effects" not in found
    assert found["no exit correction"].family == LP(2)
    assert_same(found["acf"], quietly(fit, df, ACF(degree=2, exit=True), data, formula, **given))
    assert not found["wooldridge"].alternatives().failures


def test_year_effects_need_no_plain_column_name():
    df = simulate.lp(200, 4)
    for name in ("class", "fiscal year"):
        res = fit(df, "lp", df.rename(columns={"year": name}), time=name)
        assert_same(res.alternatives()["year effects"], fit(df, "lp", motion="C(year)"))


def test_a_translog_keeps_its_instruments_beside_the_second_lags():
    df = simulate.acf(1500, technology="translog")
    found = quietly(fit, df, ACF("translog")).alternatives()
    assert_recovers(found["second lags"], df.attrs["truth"])
    assert found["second lags"].diagnostics["overidentification"].df == 1
    assert found["Cobb-Douglas"].family == ACF()


def test_what_the_data_do_not_allow_is_listed_with_its_reason():
    found = quietly(fit, simulate.acf(500, 2), "acf").alternatives()
    assert "second lags" not in found
    assert "No row has the lags" in found.failures["second lags"]
    assert "not fitted" in repr(found)


def test_by_group():
    df = simulate.acf(600, 6)
    data = df.assign(side=df.firm % 2)
    found = fit(df, "acf", data, by="side", n_jobs=2).alternatives()
    wanted = quietly(fit, df, "wooldridge", data, by="side")
    assert found["wooldridge"].params.equals(wanted.params)
    assert found["wooldridge"].productivity().equals(wanted.productivity())
    assert "constant returns: 1" in prodfn.table(found)
    assert "median log(L)" in repr(found)


def test_a_family_without_them_and_a_loaded_fit_say_so(tmp_path):
    df = simulate.lp(100, 4)
    with pytest.raises(FormulaError, match="ols family has no alternatives"):
        fit(df, "ols").alternatives()
    fit(df, "lp").save(tmp_path / "fit.json")
    with pytest.raises(DataError, match="loaded from a file"):
        prodfn.load(tmp_path / "fit.json").alternatives()


@pytest.mark.parametrize(("power", "words"), [(2, "above one.*2.00"), (0.3, "scale of 0.30")])
def test_a_single_fit_doubts_implausible_estimates_once(power, words):
    df = simulate.lp(3000)
    data = df.assign(VA=df.VA**power, side=0)
    with pytest.warns(EstimationWarning, match=words.replace("2.00", r"(1\.9|2\.0)")):
        res = fit(df, "lp", data)
    assert len(res.doubts) == 1
    assert ".alternatives()" in res.doubts[0]
    text = " ".join(str(quietly(fit, df, "lp", data, by="side").summary()).split())
    assert text.count("are implausible") == 1


def is_plausible(res):
    mean = res.elasticities().mean()
    return mean.between(0, 1).all() and 0.6 < mean.sum() < 1.4 and np.isfinite(res.bse).all()


def on_real_industries(family):
    formula, arguments = CALLS[family]
    for _, rows in real("chile_enia").groupby("ciiu_3d"):
        if rows.id.nunique() >= 60:
            keys = {"entity": "id", "time": "year", **arguments}
            yield partial(quietly, prodfn.fit, formula, rows, family=family, **keys)


@pytest.mark.parametrize("family", CALLS)
def test_on_real_industries_every_implausible_fit_warns_and_every_remedy_runs(family):
    for fitted in on_real_industries(family):
        res = fitted()
        assert res.doubts or is_plausible(res)
        for doubt in res.doubts:
            calls = re.findall(
                r"\b(?:OP|LP|ACF|ProxyIV|GNR|Wooldridge|BlundellBond)\(.*?\)+", doubt
            )
            terms = re.findall(r'motion="(.*?)"', doubt)
            assert calls or terms or re.search(r"\.alternatives\(\)|\.dropped|lag\(", doubt), doubt
            for motion in terms:
                assert "from period to period" not in str(fitted(motion=motion).doubts)
            for call in calls:
                assert fitted(family=eval(call, vars(prodfn))).family != res.family


def test_on_real_industries_acf_or_a_neighbor_is_usable():
    usable = 0
    for fitted in on_real_industries("acf"):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            fits = [res := fitted(), *res.alternatives().values()]
        assert all(one.doubts or is_plausible(one) for one in fits)
        categories = [{doubt.category for doubt in one.doubts} for one in fits]
        usable += any(own <= {prodfn.AssumptionWarning} for own in categories)
    assert usable >= 13
