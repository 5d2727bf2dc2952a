"""The size and power of Huang and Hu's test of measurement error."""

from __future__ import annotations

import warnings

import numpy as np
from joblib import Parallel, delayed
from tabulate import tabulate

import prodfn

FIRMS, DRAWS = 500, 100
NOISE = (0.0, 0.05, 0.1, 0.3)


def one_sample(noise: float, seed: int) -> tuple[float, float]:
    """The p-value, and the first proxy's estimated noise share."""
    df = prodfn.simulate.huang_hu(FIRMS, noise=noise, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prodfn.EstimationWarning)
        res = prodfn.fit(df.attrs["formula"], df, "huang_hu", **df.attrs["arguments"])
        test = res.measurement_error_test(reps=DRAWS, seed=seed, progress=False)
    return test.pvalue, res.noise_shares.iloc[0]


def section(samples: int | None, n_jobs: int) -> str:
    rows, samples = [], samples or 100
    for noise in NOISE:
        count = max(samples // 4, 1) if noise else samples
        runs = Parallel(n_jobs)(delayed(one_sample)(noise, seed) for seed in range(count))
        p, shares = np.array(runs).T
        rows.append([noise, count, shares.mean(), (p < 0.05).mean(), (p < 0.1).mean()])
    header = ["noise s.d.", "samples", "noise share", "rejected at 5%", "rejected at 10%"]
    table = tabulate(rows, header, "github", floatfmt=(".2f", "", ".1%", ".1%", ".1%"))
    return (
        "### huang_hu: the test of measurement error\n\n"
        f"Each sample has {FIRMS} firms and 5 years, and each test {DRAWS} draws. The first row "
        f"is the test's size, and the others are its power.\n\n{table}\n"
    )


if __name__ == "__main__":
    print(section(200, -1))
