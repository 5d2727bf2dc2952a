"""The tables of docs/evidence.md, from the study's data file."""

from __future__ import annotations

import numpy as np
import pandas as pd
from design import AFTER, OWN, PAPERS, ROUGH, SILENT, VIOLATIONS, WARNED
from pages import table, write_tables
from real import industries, references

_HEADER = ["Design", "Samples", "Bias", "Coverage", "Warned", "Wrong and silent", "Also"]


def _figure(row: pd.Series) -> str:
    if pd.isna(row.published):
        if pd.isna(row["mean"]):  # a parameter
            return f"bias of `{row.quantity}` {round(row.bias, 3) + 0:.3f}"
        return f"{row.quantity} {row['mean']:.3g}"
    column = row["published as"]
    form = ".3g" if column == "mean" else ".3f"
    name = row.quantity if column == "mean" else f"{column} of `{row.quantity}`"
    return f"{name} {row[column]:{form}} (paper: {row.published:{form}})"


def _also(rows: pd.DataFrame) -> str:
    return "; ".join(_figure(row) for _, row in rows[rows.shown.eq(True)].iterrows())


def _line(title: str, rows: pd.DataFrame) -> list[str]:
    def share(name: str) -> float:
        own = rows[rows.quantity == name]
        return float(np.average(own["mean"], weights=own.samples))

    def percent(x: float) -> str:
        return f"{x:.1%}" if 0 < x < 0.1 else f"{x:.0%}"

    parameters = rows[rows.coverage.notna()]
    bias = parameters.bias[parameters.quantity.str.startswith("log(")].dropna()
    mean, lowest = np.average(parameters.coverage, weights=parameters.samples), parameters.coverage
    silent = percent(share(SILENT))
    return [
        title,
        f"{rows.groupby('design').samples.first().sum():,.0f}",
        f"{round(max(bias, key=abs), 3) + 0:.3f}" if len(bias) else "",
        f"{mean:.0%}" + f" ({lowest.min():.0%})" * (len(lowest) > 1),
        percent(share(WARNED)),
        f"**{silent}**" if share(SILENT) > 0.05 else silent,
        _also(rows),
    ]


def _violation(title: str, rows: pd.DataFrame) -> list[str]:
    """The same design on a small panel and on a large one."""
    small, large = (_line(title, own) for _, own in rows.groupby("design", sort=False))
    bias, coverage, warned, silent = range(2, 6)
    both = (f"{small[column]} / {large[column]}" for column in (coverage, warned, silent))
    return [*title.split(" | "), large[bias], *both]


def write_page(found: pd.DataFrame, run: str) -> None:
    def rows(name: str) -> list[tuple[str, pd.DataFrame]]:
        return list(found[found.table == name].groupby("row", sort=False))

    tables = {
        name: table([_line(*each) for each in rows(name)], _HEADER) for name in (OWN, PAPERS, ROUGH)
    }
    header = ["Family", "Violation", "Bias", "Coverage", "Warned", "Wrong and silent"]
    tables[VIOLATIONS] = table([_violation(*each) for each in rows(VIOLATIONS)], header)
    lines = [[title, f"{own.samples.iloc[0]:.0f}", _also(own)] for title, own in rows(AFTER)]
    tables[AFTER] = table(lines, ["Design", "Samples", "Means"])
    for module in (references, industries):
        lines = [module.line(*each) for each in rows(module.TABLE)]
        tables[module.TABLE] = table(lines, module.HEADER) if lines else "The panels were absent."
    missed = found[found.missed.eq(True)]
    listed = "; ".join(missed.design + ", `" + missed.quantity + "`") or "none"
    at = ", ".join(found.commit.unique())
    run = f"The file names each design's commit: {at}. {run} Outside their bands: {listed}."
    write_tables("evidence", tables | {"run": run})
