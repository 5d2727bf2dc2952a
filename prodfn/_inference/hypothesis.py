"""Wald's test."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array
from .._core.linear import whitening
from .._diagnostics.check import Test


def wald(null: str, distance: Array, covariance: Array) -> Test:
    """The test that `distance` has mean zero. NaN if its covariance is unknown or singular."""
    statistic = np.nan
    if np.isfinite(covariance).all() and (root := whitening(covariance)).shape == covariance.shape:
        statistic = float(((distance @ root) ** 2).sum())
    return Test(null, statistic, len(distance))
