"""Chi-squared tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from .._core.arrays import Array
from .._core.linear import whitening
from .._core.records import record

REJECTED = 0.001  # a test of a model's assumptions gives a warning below this p-value


@record("test")
@dataclass(frozen=True)
class Test:
    """A test whose statistic is chi-squared with `df` degrees of freedom under `null`."""

    null: str
    statistic: float
    df: int

    @property
    def pvalue(self) -> float:
        return float(chdtrc(self.df, self.statistic))

    def __str__(self) -> str:
        return f"chi2({self.df}) = {self.statistic:.2f}, p = {self.pvalue:.4f}"

    def __repr__(self) -> str:
        return f"Test of {self.null}: {self}"


def wald(null: str, distance: Array, covariance: Array) -> Test:
    """The test that `distance` has mean zero. NaN if its covariance is unknown or singular."""
    statistic = np.nan
    if np.isfinite(covariance).all() and (root := whitening(covariance)).shape == covariance.shape:
        statistic = float(((distance @ root) ** 2).sum())
    return Test(null, statistic, len(distance))
