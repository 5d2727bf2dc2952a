"""Tables in every format."""

import csv
import io
from functools import cache

import docx
import openpyxl
import pandas as pd
import pytest
from support import fit

import prodfn
from prodfn import FormulaError

LABELS = ["R&D_x", "a<b>|c", "=SUM(A1)", "[50%] *#{$}~^\\"]


@cache
def fits():
    df = prodfn.simulate.lp(300, 5)
    renamed = df.assign(l=df.L, side=df.firm % 2)
    other = fit(df, "fe", renamed, formula="log(VA) ~ log(l) + log(K)")
    return fit(df, "ols"), other, fit(df, "lp", renamed, by="side")


def awkward(form):
    ols, fe, _ = fits()
    rename = {"log(L)": LABELS[2], "log(K)": LABELS[3]}
    return prodfn.table({LABELS[0]: ols, LABELS[1]: fe}, form, rename=rename, stars=True)


def test_text_layout_renaming_and_statistics():
    ols, fe, groups = fits()
    stats = {"N": "nobs", "Fit": "r_squared", "Own": lambda res: res.converged}
    rename = {"log(L)": "Labor", "log(l)": "Labor"}
    text = prodfn.table([ols, fe, groups], rename=rename, terms=["log(K)", "Labor"], stats=stats)
    rows = [line.split() for line in text.splitlines() if line[0] not in "-="]
    every = [ols, fe, *groups.values()]
    assert rows[0] == ["ols", "fe", "lp:", "0", "lp:", "1"]
    assert rows[1] == ["log(K)", *(f"{res.params.iloc[1]:.3f}" for res in every)]
    assert rows[4] == [f"({res.bse.iloc[0]:.3f})" for res in every]
    assert rows[5] == ["Fixed", "effects:", "firm", "no", "yes", "no", "no"]
    assert rows[6] == ["N", "1,500", "1,500", "750", "750"]
    assert rows[8] == ["Own", *["yes"] * 4]
    assert len(prodfn.plot.coefficients([ols, groups]).get_yticklabels()) == 3


def test_labels_stay_text():
    assert "a&lt;b&gt;|c" in awkward("html")
    lines = [line for line in awkward("markdown").splitlines() if line.startswith("|")]
    assert {line.replace(r"\|", "").count("|") for line in lines} == {4}
    assert "<b>" not in awkward("markdown")
    rows = list(csv.reader(io.StringIO(awkward("csv"))))
    assert (rows[0][1:], rows[1][0]) == (LABELS[:2], "'=SUM(A1)")
    assert float(rows[2][1]) == round(fits()[0].bse.iloc[0], 3)
    cells = docx.Document(io.BytesIO(awkward("word"))).tables[0]
    assert [cells.cell(0, 2).text, cells.cell(3, 0).text] == LABELS[1::2]
    assert r"R\&D\_x & a\textless{}b\textgreater{}\textbar{}c" in awkward("latex")


def test_labels_that_look_like_numbers_or_span_lines():
    ols, titles = fits()[0], ["15,16", "(10)", "1,000", "-1", "007"]
    options = {"rename": {"log(L)": "2,500"}, "stats": {"codes": lambda _: "1,234", "N": "nobs"}}
    rows = list(csv.reader(io.StringIO(prodfn.table(dict.fromkeys(titles, ols), "csv", **options))))
    assert (rows[0][1:], rows[1][0], rows[5][1], rows[6][1]) == (titles, "2,500", "1,234", "1500")
    lines = prodfn.table({"two\r\nlines": ols, "食品": ols}, rename={"log(L)": "a\tb"}).split("\n")
    assert lines[1].split() == ["two", "lines", "食品"]
    assert len(lines[1]) + 2 == len(lines[3])
    assert lines[3].startswith("a b ")


def test_a_workbook_holds_text(tmp_path):
    ols, titles = fits()[0], ["=1+1", "#N/A", "15,16", "2020-01"]
    prodfn.table(dict.fromkeys(titles, ols), title="=A1", path=tmp_path / "t.XLSX")
    rows = list(openpyxl.load_workbook(tmp_path / "t.XLSX").active.rows)
    assert [cell.value for cell in (rows[0][0], *rows[1][1:])] == ["=A1", *titles]
    assert rows[3][1].value == f"({ols.bse.iloc[0]:.3f})"
    assert {cell.data_type for row in rows for cell in row if cell.value} == {"s"}
    assert ols.summary().export("excel")[:2] == b"PK"
    for form, name in (("csv", "t.xlsx"), (None, "t.xls")):
        with pytest.raises(FormulaError, match=r"\.xls"):
            prodfn.table(ols, form, path=tmp_path / name)


def test_legends_keep_every_label():
    ax = prodfn.plot.markups(pd.Series([1.0, 2, 3]), label="_all")
    prodfn.plot.markups(pd.Series([1.0, 2, 4]), label="some", ax=ax)
    other = prodfn.plot.coefficients([fits()[0]] * 2, rename={"log(L)": "_l"})
    texts = [[text.get_text() for text in one.get_legend().get_texts()] for one in (ax, other)]
    assert texts == [["_all", "some"], ["_l", "log(K)"]]


@pytest.mark.parametrize("form", ["text", "markdown", "html", "latex", "csv"])
def test_a_summary_exports(form, tmp_path):
    res = fits()[0]
    text = res.summary().export(form, tmp_path / "summary")
    assert f"{res.params.iloc[0]:.4f}" in text
    assert (tmp_path / "summary").read_text(encoding="utf-8-sig") == text


def test_summary_col():
    from statsmodels.iolib.summary2 import summary_col

    ols, fe, _ = fits()
    assert f"({fe.bse.iloc[0]:.4f})" in str(summary_col([ols, fe], stars=True))


def test_bad_input():
    ols = fits()[0]
    for arguments in ({"format": "latx"}, {"terms": ["L"]}, {"stats": ["nob"]}, {"rename": {1: 2}}):
        with pytest.raises(FormulaError, match="choices"):
            prodfn.table([ols], **arguments)
    with pytest.raises(FormulaError, match="Two parameters"):
        prodfn.table([ols], rename={"log(L)": "x", "log(K)": "x"})
    with pytest.raises(FormulaError, match="no results"):
        prodfn.table([])
