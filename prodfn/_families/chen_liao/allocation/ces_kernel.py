"""What lines with CES technologies use and make, compiled by numba. Import it only when needed.

Lines are along the last axis and the loops over them do not branch, as in `kernel`.
"""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Array
from .kernel import compiled, exp, log


def compiled_production(
    totals: Array, split: Array, least: float, g: Array, elasticities: Array
) -> tuple[Array, Array, Array]:
    """The lines' log inputs (N, k), log output (N,) and elasticities (N, k).

    It overwrites the log `totals` and the `elasticities` at the means, to spare two copies.
    """
    log_output = np.empty(len(g))
    work = np.zeros((3, len(g)))
    _produce(np.ascontiguousarray(split.T), least, g, totals.T, elasticities.T, log_output, work)
    return totals, log_output, elasticities


@compiled
def _produce(
    split: Array,
    least: float,
    g: Array,
    used: Array,
    elasticities: Array,
    output: Array,
    work: Array,
) -> None:
    """Turn log totals (k, N) into those `used`, and `elasticities` at the means into those there.

    No fraction in `split` counts as below `least`. The log `output` (N,) has a rounding error in
    proportion to one over the curvature `g`. `work` (3, N) starts at zero.
    """
    top = work[0]
    total = work[1]
    scale = work[2]
    for x in range(len(used)):
        for i in range(len(g)):
            used[x, i] += log(least if split[x, i] < least else split[x, i])
        for i in range(len(g)):
            top[i] = max(top[i] if x else -np.inf, g[i] * used[x, i])
            scale[i] += elasticities[x, i]
    for x in range(len(used)):
        for i in range(len(g)):
            elasticities[x, i] = now = elasticities[x, i] * exp(g[i] * used[x, i] - top[i])
            total[i] += now
    for i in range(len(g)):
        total[i] /= scale[i]
        output[i] = scale[i] * (top[i] + log(total[i])) / g[i]
    for x in range(len(used)):
        for i in range(len(g)):
            elasticities[x, i] /= total[i]
