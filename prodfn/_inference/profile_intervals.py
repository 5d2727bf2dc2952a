"""Intervals from the profile of a criterion, where its curvature at the estimate misleads.

A profile (2, points) holds values of one parameter, and how many standard errors worse the best
fit at each is, with a sign.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from .._core.arrays import Array

_STEPS = (1, 2, 3, 5, 10, 100)  # in standard errors
_FAR = 3.5

# From a point and a value to hold, the best point there and its test statistic.
Hold = Callable[[Array, float], tuple[Array, float]]


def traced(hold: Hold, point: Array, j: int, error: float, bounds: Array) -> Array:
    """The profile of parameter j, outward from the estimate in steps of its standard `error`."""
    profile = [(point[j], 0.0)]
    for side in (-1, 1):
        near = point
        worst = 0.0
        for step in _STEPS:
            value = float(np.clip(point[j] + side * step * error, *bounds))
            near, statistic = hold(near, value)
            worst = max(worst, statistic)
            profile.append((value, side * worst**0.5))
            if value in bounds or worst > _FAR**2:
                break
    return np.array(sorted(profile)).T


def ends(profile: Array, alpha: float, highest: float = np.inf) -> Array:
    """The interval of level 1 - alpha. An end that the profile does not reach is left open."""
    z = ndtri([alpha / 2, 1 - alpha / 2])
    return np.asarray(np.interp(z, profile[1], profile[0], left=-np.inf, right=highest))
