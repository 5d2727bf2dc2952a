"""How much the ex-post shock is of productivity, and how long it lasts."""

from __future__ import annotations

import numpy as np

from ..._contract.estimate import Diagnostics
from ..._core.arrays import Array
from ..._core.sample import Sample


def shock_diagnostics(sample: Sample, omega: Array, shock: Array) -> Diagnostics:
    """From net productivity and the shock (N,), on the rows that tell the two apart."""
    told = sample.proxied
    weights = sample.weights[told]
    variance = weights.variance(shock[told])
    total = weights.variance((omega + shock)[told])
    later = np.flatnonzero(told & (sample.back > 0) & told[sample.previous])
    if not (variance > 1e-12 * total and len(later) > 1):
        return {}
    pairs = sample.weights[later]
    now = pairs.centered(shock[later])
    before = pairs.centered(shock[later - sample.back[later]])
    correlation = pairs.mean(now * before) / np.sqrt(pairs.mean(now**2) * pairs.mean(before**2))
    return {"shock_share": float(variance / total), "shock_autocorrelation": float(correlation)}
