"""Speed and memory, beside StatsPAI or a plain numpy and scipy version, in one run.

    python benchmarks/speed.py            # everything, written to docs/speed.md
    python benchmarks/speed.py classic    # the named modules of timings/, printed only

Run it on an idle machine. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import os
import sys

# Before numpy loads, so that the peers get one thread too.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from pages import commit, hardware, modules, table, write_tables
from timing import Timing

HEADER = ("Work", "prodfn", "Compared with", "Its figure", "Ratio", "Target", "Met")


def shown(value: float, unit: str) -> str:
    if value != value:
        return ""
    return f"{1000 * value:.3g} ms" if unit == "s" and value < 0.1 else f"{value:.3g} {unit}"


def row(one: Timing) -> tuple[str, ...]:
    targets = [shown(one.most_seconds, one.unit)] * (one.most_seconds < 1e9)
    targets += [f"ratio {one.least_ratio:.3g}"] * (one.least_ratio > 0)
    figures = shown(one.seconds, one.unit), one.baseline, shown(one.baseline_seconds, one.unit)
    met = ("yes" if one.met else "**no**") if targets else ""
    return one.work, *figures, shown(one.ratio, "").strip(), ", ".join(targets), met


def main(names: list[str]) -> int:
    rows, missed, at = [], False, "" if names else commit("prodfn")
    for module in modules("timings"):
        if module.__name__.split(".")[1] in names or not names:
            found = list(module.measure())
            missed |= not all(one.met for one in found)
            print(table(list(map(row, found)), HEADER), flush=True)
            rows += map(row, found)
    if not names:
        run = f"Measured with the package at commit {at}, on {hardware()}."
        write_tables("speed", {"timings": table(rows, HEADER), "run": run})
    return missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
