"""The first release as a peer: taken from the history, and run in a process of its own."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pages import ROOT
from timing import Timing

COMMIT = "2ca633c"
NAME = f"prodfn at {COMMIT}"
_SCRIPT = """
import pickle, time, warnings, numpy, pandas, prodfn
warnings.simplefilter("ignore")
df, times = pandas.read_pickle("frame.pickle"), []
def fit():
    return prodfn.fit(df.attrs["formula"], df, prodfn.{family}, **df.attrs["arguments"])
try:
    for _ in range({repeats}):
        res = fit() if {after} else None
        began = time.perf_counter()
        found = {work}
        times.append(time.perf_counter() - began)
    answer = numpy.median(times), numpy.asarray({numbers}, dtype=float)
except prodfn.DataError:
    answer = numpy.nan, None
pickle.dump(answer, open("answer.pickle", "wb"))
"""


def _run(
    commit: str | None, df: pd.DataFrame, family: str, work: str, numbers: str, repeats: int
) -> tuple[float, np.ndarray]:
    after = "res" in work
    script = _SCRIPT.format(family=family, work=work, numbers=numbers, repeats=repeats, after=after)
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            archive = subprocess.check_output(["git", "archive", commit, "prodfn"], cwd=ROOT)
            subprocess.run(["tar", "-xC", folder], input=archive, check=True)
        df.to_pickle(Path(folder, "frame.pickle"))
        path = {"PYTHONPATH": folder if commit else str(ROOT)}
        subprocess.run(
            [sys.executable, "-c", script], cwd=folder, env=os.environ | path, check=True
        )
        return pickle.loads(Path(folder, "answer.pickle").read_bytes())


def released_seconds(df: pd.DataFrame, family: str) -> float:
    """Of one fit of a simulated frame, or NaN if that release refuses it. `family` is code."""
    return _run(COMMIT, df, family, "fit()", "0", 1)[0]


def beside_release(
    title: str,
    df: pd.DataFrame,
    family: str,
    target: float,
    *,
    work: str = "fit()",
    numbers: str | None = "found.params",
    tolerance: float = 1e-6,
    repeats: int = 3,
    commit: str = COMMIT,
    **arguments: object,
) -> Timing:
    """The same code under both versions, which must give the same numbers.

    `family`, `work` and `numbers` are code. `work` can use `fit()`, or its result `res`, which is
    then not timed. `numbers` takes what is compared from the work's value, `found`. It is None
    where a default has been corrected since.
    """
    df = df.copy(deep=False)
    df.attrs = df.attrs | {"arguments": df.attrs["arguments"] | arguments}
    ours, theirs = (_run(x, df, family, work, numbers or "0", repeats) for x in (None, commit))
    both = ~np.isnan(ours[1] + theirs[1])  # a search can find a root in one version alone
    assert both.sum() >= 0.9 * max(np.count_nonzero(~np.isnan(x[1])) for x in (ours, theirs)), title
    np.testing.assert_allclose(ours[1][both], theirs[1][both], tolerance, tolerance, err_msg=title)
    name = NAME.replace(COMMIT, commit) + " †" * (numbers is None)
    return Timing(title, ours[0], name, theirs[0], least_ratio=target)
