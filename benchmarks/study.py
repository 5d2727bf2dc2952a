"""The evidence: simulated designs, reference estimates and real industries.

    python benchmarks/study.py                 # everything, to evidence.csv and docs/evidence.md
    python benchmarks/study.py acf lp -n 100   # designs whose titles start so, printed only
    python benchmarks/study.py acf --update    # those designs again, to the file and the page
    python benchmarks/study.py --page          # the page alone, from evidence.csv

Sample i of every design has seed i. The exit status is 1 if a design misses a check of its own.
"""

from __future__ import annotations

import argparse
import re
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd
from design import measure
from evidence_page import write_page
from pages import ROOT, commit, hardware, modules

FILE = ROOT / "benchmarks" / "evidence.csv"
COLUMNS = ["table", "row", "design", "samples", "quantity", "truth", "bias", "RMSE"]
COLUMNS += ["median std err", "coverage", "mean", "published as", "published", "shown", "missed"]
COLUMNS += ["commit"]


def parts(samples: int | None, n_jobs: int) -> Iterator[tuple[str, Callable[[], pd.DataFrame]]]:
    for module in modules("real"):
        yield module.__name__, module.measure
    for module in modules("designs"):
        for design in module.DESIGNS:
            yield design.title, partial(measure, design, samples or design.samples, n_jobs)


def everything(n_jobs: int) -> None:
    """Finished parts are kept by commit, so a run that was stopped goes on where it was."""
    folder, tables, seconds = ROOT / "build" / "study" / commit(), [], 0.0
    folder.mkdir(parents=True, exist_ok=True)
    for title, work in parts(None, n_jobs):
        if not (kept := folder / (re.sub(r"\W+", "-", title) + ".pickle")).exists():
            began = time.perf_counter()
            pd.to_pickle((work(), time.perf_counter() - began), kept)
        table, took = pd.read_pickle(kept)
        print(f"{title}: {took:.0f} s", flush=True)
        tables, seconds = [*tables, table], seconds + took
    run = f"A whole run takes {round(seconds / 60)} minutes on {hardware()}."
    write(pd.concat(tables).assign(commit=commit("prodfn")), run)


def read() -> tuple[pd.DataFrame, str]:
    """The figures, and the line about the run."""
    run = FILE.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
    return pd.read_csv(FILE, skiprows=1, dtype={"commit": str}), run


def write(found: pd.DataFrame, run: str) -> None:
    text = found.reindex(columns=COLUMNS).to_csv(index=False, float_format="%.5g")
    FILE.write_text(f"# {run}\n{text}", encoding="utf-8")


def update(new: pd.DataFrame) -> None:
    """Replace these designs' figures, each in its old place. New designs come last."""
    old, run = read()
    designs = dict(list(old.groupby(["table", "design"], sort=False, dropna=False)))
    designs |= dict(list(new.groupby(["table", "design"], sort=False, dropna=False)))
    write(pd.concat(designs.values()), run)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("titles", nargs="*")
    parser.add_argument("-n", "--samples", type=int)
    parser.add_argument("-j", "--jobs", type=int, default=-1)
    parser.add_argument("--update", action="store_true")
    parser.add_argument("--page", action="store_true")
    options = parser.parse_args()
    if options.titles or options.samples:
        at = commit("prodfn") if options.update else ""
        tables = []
        for title, work in parts(options.samples, options.jobs):
            if title.startswith(tuple(options.titles or [""])):
                tables.append(work())
                shown = tables[-1].drop(columns=["table", "row", "shown"], errors="ignore")
                print(shown.to_string(index=False, na_rep=""), "\n", flush=True)
        found = pd.concat(tables).reindex(columns=COLUMNS)
        if options.update:
            update(found.assign(commit=at))
            write_page(*read())
    else:
        if not options.page:
            everything(options.jobs)
        found, run = read()
        write_page(found, run)
    missed = found[found.missed.eq(True)]
    print("Missed:", *(missed.design + ": " + missed.quantity).tolist() or ["nothing"], sep="\n  ")
    return int(len(missed) > 0)


if __name__ == "__main__":
    sys.exit(main())
