"""The first release as a peer: taken from the history, and run in a process of its own."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from pages import ROOT

COMMIT = "2ca633c"
NAME = f"prodfn at {COMMIT}"
_SCRIPT = """
import time, warnings, pandas, prodfn
warnings.simplefilter("ignore")
df, began = pandas.read_pickle("frame.pickle"), time.perf_counter()
try:
    prodfn.fit(df.attrs["formula"], df, prodfn.{family}, **df.attrs["arguments"])
    print(time.perf_counter() - began)
except prodfn.DataError:
    print("nan")
"""


def released_seconds(df: pd.DataFrame, family: str) -> float:
    """Of one fit of a simulated frame, or NaN if that release refuses it. `family` is code."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", COMMIT, "prodfn"], cwd=ROOT)
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
        df.to_pickle(Path(folder, "frame.pickle"))
        command = [sys.executable, "-c", _SCRIPT.format(family=family)]
        return float(
            subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": folder})
        )
