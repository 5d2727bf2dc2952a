"""A saved file has none of the ids, labels and values that doubts quote from a few firms."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn
from prodfn import Doubt, InterpretationWarning
from prodfn._diagnostics.doubt import Example
from prodfn._storage.codec import encode

RNG = np.random.default_rng(20)
ID = str(RNG.integers(10**7, 10**8))
NAME = "".join(RNG.choice(list("bcdfghjklmnpqrstvwxz"), 9))
VALUE = int(RNG.integers(10**7, 10**8))
LEAST = 30
DF = prodfn.simulate.lp(200, 6)
FEW = DF.firm.isin(RNG.choice(DF.firm.unique(), 8, replace=False))
OLDER = sorted((Path(__file__).parents[1] / "saved").glob("v[12]-*.json"))


def with_total(df, label):
    totals = df.groupby("year", as_index=False)[["VA", "L", "K", "M"]].sum().assign(firm=label)
    return pd.concat([df, totals], ignore_index=True)


def total_firm():
    return fit(DF, "ols", with_total(DF, int(ID))), ID


def total_firm_with_two_keys():
    data = with_total(DF, int(ID)).assign(country="DE")
    return fit(DF, "ols", data, entity=["country", "firm"]), ID


def named_total():
    return fit(DF, "ols", with_total(DF.astype({"firm": str}), f"Total {NAME}")), NAME


def twin_ids():
    firm = DF.firm.astype(str).replace({"1": NAME, "2": NAME.upper()})
    return fit(DF, "ols", DF.assign(firm=firm)), NAME


def twin_clusters():
    owner = DF.firm.astype(str).replace({"1": NAME, "2": NAME.upper()})
    return fit(DF, "ols", DF.assign(owner=owner), cluster="owner"), NAME


def repeated_value():
    return fit(DF, "ols", DF.assign(K=DF.K.mask(FEW, VALUE))), str(VALUE)


def unused_input():
    return fit(DF, "ols", DF.assign(K=DF.K.mask(FEW, 3.1415e-7))), "3.1415e-07"


def mass_point():
    value = DF.M.median()
    return fit(DF, "lp", DF.assign(M=DF.M.mask(FEW, value))), f"{np.log(value):.4g}."


def code_among_most_rows_left_out():
    data = DF.assign(K=DF.K.mask(FEW, -888888), L=DF.L.mask(~FEW & (DF.firm > 70)))
    return fit(DF, "ols", data), "-888888"


def dominant_cost_share():
    df = prodfn.simulate.cost_share(200, 4)
    data = df.assign(R=df.R.mask(df.index == 3, df.R / 100))
    formula = "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)"
    res = fit(df, "cost_share", data, formula)
    return res, re.search(r"shares by [\d.]+\d", " ".join(res.doubts))[0]


def dominant_shock():
    df = prodfn.simulate.gnr(200, 4)
    res = fit(df, "gnr", df.assign(EM=df.EM.mask(df.index == 3, df.EM / 10**4)))
    return res, re.search(r"makes up \d+%", " ".join(res.doubts))[0]


def one_firms_markup():
    df = prodfn.simulate.census(300, 4, products=3)
    markup = 0.487 + np.arange(len(df)) / 10**8  # no two alike
    family = prodfn.ChenLiao(markups="markup", pool_sets=True)
    return fit(df, family, df.assign(markup=markup)), " is 0.487,"


PLANTED = {
    total_firm: "total-row",
    total_firm_with_two_keys: "total-row",
    named_total: "total-row",
    twin_ids: "similar-labels",
    twin_clusters: "similar-labels",
    repeated_value: "missing-value-code",
    unused_input: "zero-input",
    mass_point: "proxy-mass-point",
    code_among_most_rows_left_out: "most-rows-left-out",
    dominant_cost_share: "outlier",
    dominant_shock: "outlier",
    one_firms_markup: "implausible-markup",
}


@cache
def planted(plant):
    return quietly(plant)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


def saved(res, path, least=LEAST):
    quietly(res.save, path, min_firms=least)
    return path.read_text().lower()


@pytest.mark.parametrize("plant", PLANTED, ids=lambda plant: plant.__name__)
def test_what_a_doubt_quotes_stays_out_of_the_file(plant, path):
    res, secret = planted(plant)
    (doubt,) = (doubt for doubt in res.doubts if doubt.code == PLANTED[plant])
    assert secret in doubt.lower()
    assert secret not in saved(res, path)
    back = prodfn.load(path)
    assert [(x.code, x.category) for x in back.doubts] == [(x.code, x.category) for x in res.doubts]
    assert any("examples" in note for note in back.withheld)
    assert secret not in saved(back, path)


@pytest.mark.parametrize("plant", [repeated_value, mass_point, code_among_most_rows_left_out])
def test_a_value_stays_if_enough_firms_share_it(plant, path):
    res, value = planted(plant)
    assert value in saved(res, path, least=8)
    assert prodfn.load(path).doubts == res.doubts
    assert value not in saved(res, path, least=9)


def test_an_empty_set_names_no_product_of_few_firms(path):
    df = prodfn.simulate.scholz(200, 3)
    data = df.assign(Q=df.Q * np.where(df.year == df.year.max(), 1e3, 1))
    res = quietly(fit, df, prodfn.Scholz(step=0.5), data)
    (doubt,) = res.identified_set().doubts
    firms = min(field.firms for field in doubt._leaves() if isinstance(field, Example))
    evidence = f"more productive in {df.year.max()}"
    assert evidence in saved(res, path, least=firms)
    # Firms that other years have keep the fit itself above the threshold.
    others = df[df.year < df.year.max()].assign(firm=lambda d: d.firm + 1000)
    res = quietly(fit, df, prodfn.Scholz(step=0.5), pd.concat([data, others], ignore_index=True))
    assert evidence in res.doubts[-1]
    assert evidence not in saved(res, path, least=firms + 1)


def test_a_firm_that_reports_in_other_units_is_not_named(path):
    df = prodfn.simulate.ccl(200, 4)
    odd = df.firm == 7
    data = df.assign(firm=df.firm.mask(odd, 987654321), Q=df.Q.mask(odd, df.Q * 1000))
    res = quietly(fit, df, "ccl", data)
    (doubt,) = (doubt for doubt in res.doubts if doubt.code == "quantity-units")
    assert "987654321" in doubt
    assert "987654321" not in saved(res, path)


def test_a_renamed_products_remedy_needs_enough_firms(path):
    df = prodfn.simulate.ccl(200, 4)
    first = df["product"].iloc[0]
    renamed = (df["product"] == first) & (df.year > df.year.median())
    data = df.assign(product=df["product"].astype(str).mask(renamed, "new code"))
    res = quietly(fit, df, "ccl", data)
    (doubt,) = (doubt for doubt in res.doubts if doubt.code == "renamed-product")
    examples = [field for field in doubt._leaves() if isinstance(field, Example)]
    firms = min(example.firms for example in examples)
    assert firms <= data[renamed].firm.nunique()
    quietly(res.save, path, min_firms=firms + 1)
    loaded = " ".join(prodfn.load(path).doubts)
    assert not [example.text for example in examples if example.text in loaded]


def test_every_module_that_quotes_the_table_is_tried_here():
    package = Path(prodfn.__file__).parent
    sources = {
        x.relative_to(package).as_posix(): x.read_text("utf-8") for x in package.rglob("*.py")
    }
    assert {name for name, text in sources.items() if "Example(" in text} == {
        "_analyses/extremes.py",  # whose analyses are never saved
        "_data/checks/mass_points.py",
        "_data/checks/renamed_products.py",
        "_data/checks/time.py",
        "_data/checks/totals.py",
        "_data/checks/unit_values.py",
        "_data/checks/values.py",
        "_data/table/labels.py",
        "_data/terms/reasons.py",
        "_families/chen_liao/allocate.py",  # which warns after a fit, and is never saved
        "_families/chen_liao/diagnostics/units.py",
        "_families/cost_share/doubts.py",
        "_families/gnr/share_regression.py",
        "_families/scholz/sets/doubts.py",
        "_fit/by_group.py",
        "_results/group_files.py",
    }


def test_losing_only_examples_costs_no_row(path):
    with pytest.warns(InterpretationWarning, match=r"the examples in 1 warning\.$"):
        planted(total_firm)[0].save(path)


def test_a_stray_period_leaves_its_doubt(path):
    res = quietly(fit, DF, "ols", DF.assign(year=DF.year.mask(DF.index == 8, 7654)))
    assert "7654" in res.doubts[0]
    saved(res, path)
    assert "7654" not in prodfn.load(path).doubts[0]


def test_groups_keep_out_their_fits_examples_and_their_own(path):
    data = with_total(DF, int(ID)).assign(side="most", age=lambda d: d.firm % 7 * 1.0)
    data["K"] = data.K.mask(data.firm.isin(DF.firm[FEW]), VALUE)
    # Two small groups that are spelled alike, in which a term is constant.
    small = DF[DF.firm <= 6].assign(firm=lambda d: d.firm + 1000, age=1.0)
    small["side"] = np.where(small.firm % 2, NAME, NAME.upper())
    data = pd.concat([data, small], ignore_index=True)
    res = quietly(fit, DF, "ols", data, by="side", controls="age")
    quoting = {doubt.code for doubt in res.doubts if NAME in doubt}
    assert quoting >= {"similar-labels", "constant-term"}
    assert str(VALUE) in str(res["most"].doubts)
    assert ID in str(res["most"].doubts)
    text = saved(res, path)
    assert [secret for secret in (ID, NAME, str(VALUE)) if secret in text] == []


@pytest.mark.parametrize("fault", ["duplicate", "text", "weight", "exit"])
def test_a_failed_group_keeps_a_reason_without_its_rows(fault, path):
    data = DF.assign(side=DF.firm % 2, w=1.0, closes=0).rename(index={0: NAME})
    arguments = {}
    if fault == "duplicate":
        data["firm"] = data.firm.mask(data.firm == data.firm.iloc[0], int(ID))
        data = pd.concat([data, data.iloc[:1]])
    elif fault == "text":
        data = data.astype({"K": object})
        data.loc[NAME, "K"] = f"see {ID}"
    elif fault == "weight":
        data.loc[NAME, "w"] = -int(ID)
        arguments = {"weights": "w"}
    else:
        closing = data.firm % 5 == 0
        data = data[~closing | (data.year <= 2003)].assign(closes=closing & (data.year == 2003))
        data["closes"] = data.closes.astype(int).mask(data.index == NAME, int(ID))
    family = prodfn.OP(exit="closes") if fault == "exit" else "ols"
    res = quietly(fit, DF, family, data, by="side", **arguments)
    (why,) = res.failures.values()
    assert NAME in why
    text = saved(res, path)
    assert NAME not in text
    assert ID not in text
    (reason,) = prodfn.load(path).failures.values()
    assert reason[:15] == why[:15]


def test_an_example_that_no_rule_has_passed_is_never_written():
    doubt = Doubt("outlier", "Firm {firm} is odd.", firm=Example(ID, firms=1000))
    assert encode(doubt)["text"] == "Firm (withheld) is odd."


def doubts_in(content):
    """The text of every doubt in a file's JSON, in order."""
    if isinstance(content, list):
        return [text for item in content for text in doubts_in(item)]
    if not isinstance(content, dict):
        return []
    own = [x if isinstance(x, str) else x["text"] for x in content.get("doubts", ())]
    return own + doubts_in([content[key] for key in sorted(content)])


def test_an_older_files_doubts_are_general_and_are_saved_again_as_they_were(path):
    seen = 0
    for older in OLDER:
        if before := doubts_in(json.loads(older.read_text())):
            res = prodfn.load(older)
            assert {doubt.code for doubt in res.doubts} <= {"general"}
            res.save(path)
            assert doubts_in(json.loads(path.read_text())) == before
            seen += 1
    assert seen
