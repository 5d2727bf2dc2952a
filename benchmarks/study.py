"""The simulation study: bias, RMSE and the coverage of 95% intervals.

    python benchmarks/study.py                 # every design, written to docs/evidence.md
    python benchmarks/study.py acf lp -n 100   # designs whose titles start so, printed only

Sample i of every design has seed i. The exit status is 1 if a design misses a check of its own.
"""

from __future__ import annotations

import argparse
import json
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import ROOT, hardware, modules, write_section
from tabulate import tabulate

import prodfn


@dataclass(frozen=True)
class Design:
    """An economy and the family to fit on it.

    A module in designs/ has a list of them, DESIGNS, or lists by title to report briefly, LISTS.
    """

    title: str
    simulate: Callable[..., pd.DataFrame]  # takes seed=
    family: Any
    samples: int = 500
    arguments: dict[str, Any] = field(default_factory=dict)  # of fit, beyond the frame's own
    published: dict[str, str] = field(default_factory=dict)  # the paper's figure, by parameter
    coverage: tuple[float, float] | None = None  # the range that every interval must reach
    # Further outcomes by name, from the result and the frame. The table gives their means.
    outcomes: Callable[[Any, pd.DataFrame], dict[str, float]] | None = None
    required: dict[str, tuple[float, float]] = field(default_factory=dict)  # those means' ranges


def one_sample(design: Design, seed: int) -> tuple[pd.DataFrame | None, dict[str, float]]:
    df = design.simulate(seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prodfn.EstimationWarning)
        try:
            arguments = df.attrs["arguments"] | design.arguments
            res = prodfn.fit(df.attrs["formula"], df, design.family, **arguments)
        except prodfn.DataError:
            return None, {"fits refused": 1.0}
        outcomes = {"fits refused": 0.0, "fits with a warning": float(bool(res.doubts))}
        outcomes |= design.outcomes(res, df) if design.outcomes else {}
    if not hasattr(res, "params"):
        return None, outcomes
    truth = pd.Series(df.attrs["truth"])
    truth = truth[truth.index.isin(res.params.index)]
    interval = res.conf_int().loc[truth.index]
    covered = truth.between(interval.lower, interval.upper)
    columns = {"truth": truth, "error": res.params - truth, "se": res.bse, "covered": covered}
    return pd.DataFrame(columns).loc[truth.index].astype(float), outcomes


def measure(
    design: Design, samples: int, n_jobs: int
) -> tuple[pd.DataFrame | None, pd.Series, list[str]]:
    """A row for each parameter, the outcomes' means, and the checks that the design missed."""
    runs = Parallel(n_jobs)(delayed(one_sample)(design, seed) for seed in range(samples))
    means = pd.DataFrame([outcomes for _, outcomes in runs]).mean()
    missed = [k for k, (low, high) in design.required.items() if not low <= means[k] <= high]
    if not (frames := [frame for frame, _ in runs if frame is not None]):
        return None, means, missed
    each = pd.concat(frames).groupby(level=0, sort=False)
    table = pd.DataFrame(
        {
            "truth": each.truth.mean(),
            "bias": each.error.mean(),
            "RMSE": each.error.apply(lambda error: np.sqrt((error**2).mean())),
            "median std err": each.se.median(),
            "coverage": each.covered.mean(),
        }
    )
    if design.coverage:
        # The band is for 500 samples, and widens with the sampling error of fewer.
        band = 0.95 + (np.array(design.coverage) - 0.95) * max(500 / samples, 1) ** 0.5
        missed += list(table.index[~table.coverage.between(*band.round(9))])
    return table, means, missed


def report(design: Design, samples: int, n_jobs: int) -> tuple[str, list[str]]:
    """The design's section of the page, and the checks that it missed."""
    table, means, missed = measure(design, samples, n_jobs)
    text = f"### {design.title}\n\n"
    if table is not None:
        if design.published:
            table["published"] = [design.published.get(name, "") for name in table.index]
        table.index = [f"`{name}`".replace("|", r"\|") for name in table.index]
        formats = ("", ".3f", ".4f", ".4f", ".4f", ".1%")
        text += tabulate(table, "keys", "github", floatfmt=formats) + "\n\n"
    shown = "; ".join(f"{name}: {value:.3g}" for name, value in means.items())
    return f"{text}Means over {samples} samples. {shown[0].upper()}{shown[1:]}.\n", missed


def brief_report(
    title: str, designs: list[Design], samples: int | None, n_jobs: int
) -> tuple[str, list[str]]:
    """A section with one row for each design of a labor and a capital elasticity."""
    rows, missed = [], []
    for design in designs:
        table, means, own = measure(design, samples or design.samples, n_jobs)
        assert table is not None
        both = table.iloc[:2]
        row = {"": design.title, "samples": samples or design.samples}
        row["bias, L and K"] = ", ".join(f"{x:.3f}" for x in both.bias)
        row["coverage, L and K"] = ", ".join(f"{x:.1%}" for x in both.coverage)
        rows.append(row | {name: f"{value:.1%}" for name, value in means.items()})
        missed += [f"{design.title}: {name}" for name in own]
    return f"### {title}\n\n{tabulate(rows, 'keys', 'github')}\n", missed


def parts() -> Iterator[tuple[str, Callable[[int | None, int], tuple[str, list[str]]]]]:
    """Every design or list of them, then every study that has a table of its own, by title."""
    for module in modules("designs"):
        for design in getattr(module, "DESIGNS", ()):
            yield design.title, lambda n, jobs, d=design: report(d, n or d.samples, jobs)
        for title, designs in getattr(module, "LISTS", {}).items():
            yield title, partial(brief_report, title, designs)
    for module in modules("studies"):
        yield module.__name__, lambda n, jobs, m=module: (m.section(n, jobs), [])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("titles", nargs="*")
    parser.add_argument("-n", "--samples", type=int)
    parser.add_argument("-j", "--jobs", type=int, default=-1)
    parser.add_argument("--resume", action="store_true", help="reuse the parts in build/study")
    options = parser.parse_args()
    sections, failures, seconds = [], [], 0.0
    for title, work in parts():
        if not title.startswith(tuple(options.titles or [""])):
            continue
        kept = ROOT / "build" / "study" / (re.sub(r"\W+", "-", title) + ".json")
        if options.resume and kept.exists():
            section, missed, took = json.loads(kept.read_text())
        else:
            began = time.perf_counter()
            section, missed = work(options.samples, options.jobs)
            took = time.perf_counter() - began
            if not options.samples:
                kept.parent.mkdir(parents=True, exist_ok=True)
                kept.write_text(json.dumps([section, missed, took]))
        print(section, f"{took:.0f} s", flush=True)
        sections.append(section)
        failures, seconds = failures + [f"{title}: {name}" for name in missed], seconds + took
    if not options.titles and not options.samples:
        listed = "".join(f"\n- `{failure}`" for failure in failures) or " none."
        sections.append(f"### The run\n\nIt ran on {hardware()}. Outside their bands:\n{listed}\n")
        write_section("evidence", "\n".join(sections))
    print("Missed:", *failures or ["nothing"], f"in {seconds / 60:.0f} minutes", sep="\n  ")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
