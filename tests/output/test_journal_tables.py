"""What a paper asks of its tables, and pages that hold every row."""

import csv
import io
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache

import docx
import numpy as np
import pandas as pd
import pytest
from support import fit, quietly

import prodfn
from prodfn import FormulaError

DF = prodfn.simulate.lp(300, 6)
RNG = np.random.default_rng(0)
DF = DF.assign(
    export=RNG.integers(2, size=len(DF)),
    pesos=1e6 * (np.log(DF.VA) + RNG.normal(size=len(DF))),
    region=DF.firm % 5,
    wage_bill=0.6 * DF.VA * np.exp(RNG.normal(0, 0.1, len(DF))),
)


@cache
def fitted():
    return quietly(fit, DF, "lp", motion="lag(export) + C(year)")


@cache
def regressions():
    res = fit(DF, "ols")
    effects = ("year", "C(year) + firm", "year:region", "region:year")
    return [quietly(res.regress, f"productivity ~ pesos | {terms}") for terms in effects]


def rows_of(results, **options):
    rows = csv.reader(io.StringIO(prodfn.table(results, "csv", **options)))
    return {label: cells for label, *cells in rows}


def test_rows_show_each_columns_effects():
    fe = fit(DF, "fe")
    dummies = fe.regress("productivity ~ C(year) | firm")
    rows = rows_of([*regressions(), fe, fitted(), dummies], rename={"firm": "Firm FE"})
    assert rows["Fixed effects: year"] == ["yes", "yes", "no", "no", "no", "no", "yes"]
    assert rows["Firm FE"] == ["no", "yes", "no", "no", "yes", "no", "yes"]
    assert rows["Fixed effects: year x region"][:4] == ["no", "no", "yes", "yes"]
    assert rows["Effects in motion: year"][4:6] == ["no", "yes"]
    assert "effects" not in prodfn.table(regressions(), effects=False)


def test_small_figures_keep_their_digits():
    found = regressions()[0]
    rows = rows_of(found)
    assert float(rows["pesos"][0]) == pytest.approx(found.params["pesos"], rel=0.005)
    assert float(rows["std err"][0]) == pytest.approx(found.bse["pesos"], rel=0.005)
    assert f"{found.params['pesos']:.2e}" in str(found.summary())
    frame = pd.DataFrame({"b": [0.6, 0.00123, 1, 0.006], "std_err": [0.0003, 0.0004, 0, 0.008]})
    figures = re.findall(r"\d\.\d+", prodfn.table(frame))
    assert figures == ["0.600", "0.0003", "0.0012", "0.0004", "1.000", "0.000", "0.006", "0.008"]


def test_what_stands_below_and_the_stars():
    res = fitted()
    name = "lag(export)"
    row = res.motion.to_frame(0.1).loc[name]
    assert rows_of(res, terms=name, below="t")["t"] == [f"{row.statistic:.2f}"]
    assert rows_of(res, terms=name, below="p")["p"] == [f"{row.pvalue:.3f}"]
    interval = rows_of(res, terms=name, below="ci", alpha=0.1)["interval"]
    assert interval == [f"[{row.lower:.3f}, {row.upper:.3f}]"]
    assert "std err" not in rows_of(res, below=None)
    levels = [row.pvalue / 2, (1 + row.pvalue) / 2, row.pvalue * 1.001]
    assert rows_of(res, terms=name, stars=levels)[name] == [f"{row.estimate:.3f}**"]
    assert "* p < 0.05, ** p < 0.001." in prodfn.table(res, stars=[0.001, 0.05])


def test_own_rows_notes_and_a_row_for_each_group():
    groups = fit(DF, "ols", by="region")
    options = {
        "rename": {0: "North"},
        "rows": {"Coast": {"North": True}, "N": range(5), "S": "all"},
    }
    rows = rows_of(groups, **options)
    assert (rows["Coast"][:2], rows["N"][4], rows["S"][3]) == (["yes", ""], "4", "all")
    turned = rows_of(groups, transpose=True, **options)
    assert turned[""][:3] == ["log(L)", "log(K)", "Coast"]
    assert turned["North"][:3] == [*(f"{x:.3f}" for x in groups[0].params), "yes"]
    assert "By region.\nStandard errors" in prodfn.table(groups, notes="By region.")


def test_a_category_is_chosen_and_renamed_by_its_column():
    found = fit(DF, "ols").regress("productivity ~ export + C(region, base=2) | year")
    labels = list(rows_of(found, terms="region", rename={"region": "Region"}, below=None))
    assert labels[1:5] == ["Region 0", "Region 1", "Region 3", "Region 4"]


def test_the_analyses_frames_are_tables():
    res = fit(DF, "ols", formula="log(VA) ~ log(L) + log(M)")
    paid = {"spending": ("wage_bill", "M"), "revenue": "VA", "reps": 20}
    raval = quietly(res.compare_markups, "log(L)", "log(M)", **paid)
    raval.loc["slope", ["estimate", "std_err"]] = 0.99, 0.01
    raval.loc["correlation", ["estimate", "std_err"]] = 0.01, 0.01
    rows = rows_of(raval, stars=True)
    assert (rows["slope"], rows["correlation"]) == (["0.990", "1.000"], ["0.010***", "1.000"])
    path = quietly(res.aggregate_markups, "log(L)", **paid | {"spending": "wage_bill"})
    rows = rows_of({"Sales": path}, stars=True, below="ci")
    assert rows["year"] == ["Sales", "Sales: rows"]
    assert rows["2006"] == [f"{path.markup[2006]:.3f}", "300"]
    assert rows["interval"][0] == f"[{path.lower[2006]:.3f}, {path.upper[2006]:.3f}]"
    parts = prodfn.decompose(res, "VA", by="region")
    assert f"{parts.covariance[4, 2006]:.3f}" in rows_of(parts)["4, 2006"]


def test_only_what_the_user_wrote_is_trusted_as_latex():
    found = quietly(fitted().regress, "productivity ~ wage_bill + export")
    options = {"rename": {"export": "$D_{it}$"}, "rows": {"$R^2$": "$a_1$"}, "title": r"5\%"}
    text = prodfn.table([{"$β$": found}] * 2, "tex", escape=False, label="tab:a_b", **options)
    for source in ("$D_{it}$", "$R^2$ & $a_1$", r"\caption{5\%}\label{tab:a_b}", r"wage\_bill"):
        assert source in text
    assert r"(2) $\ensuremath{\beta}$" in text
    assert r"\$D\_\{it\}\$" in prodfn.table(found, "latex", **options)


def many(count):
    """Columns of titles that are long, short and awkward."""
    titles = ["Chemicals and chemical products not elsewhere classified, with drugs", "[5%] & #$"]
    return dict.fromkeys([*titles, *(f"G{i}x" for i in range(count))], fitted())


@pytest.mark.skipif(not shutil.which("pdflatex") or not shutil.which("pdftotext"), reason="no TeX")
def test_latex_compiles_and_keeps_every_row(tmp_path):
    greek = "".join(map(chr, [*range(0x391, 0x3A2), *range(0x3B1, 0x3CA)]))
    symbols = {"log(L)": f"{greek[:17]} ≥ x₁² Łódź", "log(K)": f"{greek[17:]} β\u0302 ≤ a<b>|c~^\\"}
    groups = quietly(fit, DF, "ols", DF.assign(g=[f"G{i % 30}x" for i in DF.firm]), by="g")
    parts = [
        prodfn.table(regressions(), "latex", stars=True, title="Δ", label="tab:a"),
        prodfn.table(fitted(), "latex", rename=symbols, below="ci"),
        prodfn.table(many(30), "latex", stars=True, title="Wide"),
        prodfn.table(many(30), "latex", transpose=True, title="Long"),
        prodfn.table(many(30), "latex", transpose=True),
        replace(groups.summary(), _doubts=("A long warning. " * 20,) * 30).as_latex(),
        fitted().summary().as_latex(),
    ]
    head = r"\documentclass[12pt]{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text("\n\n".join([head, *parts, r"\end{document}"]), "utf-8")
    how = {"cwd": tmp_path, "check": True, "capture_output": True, "errors": "replace"}
    log = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"], **how)
    assert not re.findall(r"Overfull \\vbox.*|Float too large.*", log.stdout)
    assert max(map(float, re.findall(r"([\d.]+)pt too wide", log.stdout)), default=0) < 72
    text = subprocess.run(["pdftotext", "t.pdf", "-"], **how).stdout
    for label in (f"G{i}x" for i in range(30)):
        assert text.count(label) == "".join(parts).count(label) >= 4
    assert set(re.findall(r"Table (\d+)", text)) == set("12345")


def test_long_latex_is_dealt_onto_pages():
    text = prodfn.table(many(30), "latex", transpose=True, title="Long", label="tab:long")
    floats = text.split(r"\begin{table}")[1:]
    assert max(one.count("\\\\\n") for one in floats) <= 42
    assert (text.count(r"\caption"), text.count(r"\label")) == (1, 1)
    assert not any(re.search(r"\\midrule\n(\\raggedright )? &", one) for one in floats)
    assert prodfn.table({"食品": fitted()}, "latex").startswith("% Use xelatex")


def test_word_tables_fit_the_page():
    file = docx.Document(io.BytesIO(prodfn.table(many(70), "word", terms="log(L)", stats=[])))
    titles = [cell.text for one in file.tables for cell in one.rows[0].cells[1:]]
    assert titles == list(many(70))
    assert max(sum(x.width.inches for x in one.columns) for one in file.tables) < 6.51


@pytest.mark.parametrize("form", ["word", "excel", "csv", "latex", "html", "text"])
def test_any_label_can_be_written(form, tmp_path):
    prodfn.table({"\ufffeFo\ud800od\x0b": fitted()}, form, title="\uffff", path=tmp_path / "t")
    assert (tmp_path / "t").stat().st_size > 100


def test_text_survives_a_legacy_code_page(monkeypatch, tmp_path):
    small = prodfn.simulate.lp(20, 6)
    res = quietly(fit, small, "lp", small.rename(columns={"firm": "企业"}), entity="企业")
    assert prodfn.table(res).isascii()
    assert "lp(!)" in prodfn.table(res)
    assert "lp†" in prodfn.table(res, "html")
    log = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", log)
    print(res.summary(), prodfn.table({"é食": res}, path=tmp_path / "t.txt"), flush=True)
    assert "é\\u98df" in log.buffer.getvalue().decode("cp1252")
    assert "é食" in (tmp_path / "t.txt").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stars": [5, 1]}, "levels such as"),
        ({"stars": "yes"}, "levels such as"),
        ({"below": "sd"}, "choices"),
        ({"rows": {"a": [1, 2]}}, "2 values for 1 columns"),
        ({"rows": {"a": {"acf": 1}}}, "choices are 'lp"),
        ({"rows": ["a"]}, "rows maps"),
        ({"label": "a}"}, "key for LaTeX"),
        ({"path": "t.rtf"}, r"no \.rtf files.*\.docx"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(FormulaError, match=message):
        prodfn.table(fitted(), **options)
