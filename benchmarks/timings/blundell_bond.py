"""System GMM with all its tests, beside the textbook loop over firms for the estimates alone."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from timing import Timing, peak_bytes, seconds

import prodfn


def textbook(df: pd.DataFrame) -> np.ndarray:
    """Two-step system GMM on a balanced panel, from each firm's stacked matrices."""
    periods = df.year.nunique()
    logs = np.log(df[["Y", "L", "K"]].to_numpy())
    panel = (logs - logs.mean(axis=0)).reshape(-1, periods, 3)
    stack = np.vstack([np.diff(np.eye(periods - 1), axis=0), np.eye(periods - 1)])
    firms = []
    for v in panel:
        x = np.column_stack(
            [v[1:, 1], v[:-1, 1], v[1:, 2], v[:-1, 2], v[:-1, 0], np.ones(periods - 1)]
        )
        levels = block_diag(*(v[: t - 1].ravel() for t in range(2, periods)))
        changes = np.vstack([np.zeros(3 * periods - 6), block_diag(*np.diff(v, axis=0)[:-1])])
        z = block_diag(levels, np.column_stack([changes, np.ones(periods - 1)]))
        firms.append((stack @ v[1:, 0], stack @ x, z))
    zy, zx = sum(z.T @ y for y, _, z in firms), sum(z.T @ x for _, x, z in firms)

    def solve(weights: np.ndarray) -> np.ndarray:
        left = np.linalg.solve(weights, zx).T
        return np.linalg.solve(left @ zx, left @ zy)

    first = solve(sum(z.T @ stack @ stack.T @ z for _, _, z in firms))
    scores = np.array([z.T @ (y - x @ first) for y, x, z in firms])
    return solve(scores.T @ scores)[:5]


def measure() -> Iterator[Timing]:
    for firms in (1_000, 10_000, 100_000):
        df = prodfn.simulate.blundell_bond(firms, 10)
        work = partial(
            prodfn.fit, df.attrs["formula"], df, "blundell_bond", **df.attrs["arguments"]
        )
        title, taken = f"blundell_bond, system GMM, {len(df):,} rows", seconds(work)
        if firms > 10_000:
            yield Timing(title, taken)
            memory = peak_bytes(work) / 1e9
            yield Timing("... memory beyond the table", memory, most_seconds=1, unit="GB")
        else:
            baseline = "numpy loop over firms, no errors or tests"
            yield Timing(title, taken, baseline, seconds(partial(textbook, df)))
