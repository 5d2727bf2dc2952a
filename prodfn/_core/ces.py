"""The CES aggregate in logs, exact through Cobb-Douglas.

Log inputs x are (..., k), `shares` broadcast against them and sum to one, and the curvature
g = 1 - 1 / substitution broadcasts against x[..., 0].
"""

from __future__ import annotations

import numpy as np

from .arrays import Array


def log_aggregate(x: Array, shares: Array, g: Array | float) -> Array:
    """log(sum of shares * exp(g x)) / g, which is shares'x at g = 0."""
    g = np.asarray(g)
    mean = (shares * x).sum(axis=-1)
    scaled = g[..., None] * (x - mean[..., None])
    top = np.maximum(scaled.max(axis=-1) - 30, 0)  # zero unless the exponentials would overflow
    excess = top + np.log1p((shares * np.expm1(scaled - top[..., None])).sum(axis=-1))
    return mean + excess / np.where(g == 0, 1, g)


def aggregate_elasticities(x: Array, shares: Array, g: Array | float) -> Array:
    """(..., k): the derivatives of `log_aggregate` in x, which sum to one."""
    scaled = np.asarray(g)[..., None] * x
    weights = shares * np.exp(scaled - scaled.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)
