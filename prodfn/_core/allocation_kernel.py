"""Newton's method on each firm's shadow prices, compiled by numba. Import it only when needed.

With p the log shadow prices, product j's cost shares s_jx are proportional to
exp(offset_jx + (1 - substitution_j) p_x), and the prices solve

    F_x = p_x + log X_x - log(sum_j C_j s_jx) = 0.

Adding a constant to p adds it to F, so the last price stays zero and only differences of F count.
The Jacobian is a positive definite matrix with rescaled rows. It is never singular and needs no
pivoting, and Newton's direction with backtracking converges from any start.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .arrays import Array

_MOST_EVALUATIONS = 400
_LAST_STEP = 3e-8  # a step this small is applied to first order, which leaves its square


def _compiled(function: Callable[..., None]) -> Any:
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written, so each process compiles anew
        return numba.njit(**options)(function)


@_compiled
def solve(log_inputs: Array, weights: Array, shares: Array, theta: Array, out: Array) -> None:
    """Fill `out` (inputs, firms, products) with fractions, or NaN for a firm that fails."""
    firms, products = weights.shape
    k = shares.shape[1]
    n = k - 1
    offsets = np.log(shares) * theta.reshape(-1, 1)
    reach = max(np.abs(1 - theta).max(), 1.0)
    s, jacobian = np.zeros((products, k)), np.empty((k, k))
    p, base, step = np.zeros(k), np.zeros(k), np.zeros(k)
    gap, spent, per = np.empty(k), np.empty(k), np.empty(k)
    for i in range(firms):
        total = pooled = 0.0
        spent[:] = 0.0
        for j in range(products):
            total += weights[i, j]
            pooled += weights[i, j] / theta[j]
            for x in range(k):
                spent[x] += weights[i, j] * shares[j, x]
        for x in range(n):  # the prices if all products had the average technology
            ratio = log_inputs[i, x] - log_inputs[i, n]
            step[x] = ratio * pooled / total - math.log(spent[x] / spent[n])
            base[x] = 0.0
        best, length, done = np.inf, 1.0, False
        for _ in range(_MOST_EVALUATIONS):
            for x in range(k):
                p[x], spent[x] = base[x] - length * step[x], 0.0
            for j in range(products):
                if weights[i, j] == 0:
                    continue
                top, scale = -np.inf, 0.0
                for x in range(k):
                    s[j, x] = offsets[j, x] + (1 - theta[j]) * p[x]
                    top = max(top, s[j, x])
                for x in range(k):
                    s[j, x] = 1.0 if s[j, x] == top else math.exp(s[j, x] - top)
                    scale += s[j, x]
                scale = 1 / scale
                for x in range(k):
                    s[j, x] *= scale
                    spent[x] += weights[i, j] * s[j, x]
            size = 0.0
            for x in range(k):
                per[x] = 1 / spent[x]
            for x in range(n):
                gap[x] = p[x] + log_inputs[i, x] - log_inputs[i, n] - math.log(spent[x] * per[n])
                size += gap[x] ** 2
            if not size < best * (1 - 0.1 * length):
                length /= 2
                continue
            best, length = size, 1.0
            for x in range(n):
                base[x] = p[x]
                for y in range(n):
                    jacobian[x, y] = 1.0 if x == y else 0.0
            for j in range(products):
                pull = weights[i, j] * (1 - theta[j])
                for x in range(n):
                    own = pull * s[j, x] * per[x]
                    jacobian[x, x] -= own
                    own -= pull * s[j, n] * per[n]
                    for y in range(n):
                        jacobian[x, y] += own * s[j, y]
            for x in range(n):
                jacobian[x, x] = 1 / jacobian[x, x]
                for y in range(x + 1, n):
                    factor = jacobian[y, x] * jacobian[x, x]
                    gap[y] -= factor * gap[x]
                    for z in range(x + 1, n):
                        jacobian[y, z] -= factor * jacobian[x, z]
            size = 0.0
            for x in range(n - 1, -1, -1):
                for y in range(x + 1, n):
                    gap[x] -= jacobian[x, y] * step[y]
                step[x] = gap[x] * jacobian[x, x]
                size += abs(step[x])
            if size * reach < _LAST_STEP:
                done = True
                break
        spent[:] = 0.0
        for j in range(products):
            mean = 0.0
            for x in range(n):
                mean += s[j, x] * step[x]
            for x in range(k):
                moved = s[j, x] * (1 - (1 - theta[j]) * (step[x] - mean))
                out[x, i, j] = weights[i, j] * moved if weights[i, j] else 0.0
                spent[x] += out[x, i, j]
        for x in range(k):
            scale = 1 / spent[x] if done else np.nan
            for j in range(products):
                out[x, i, j] *= scale
        if not done:
            s[:] = 0.0
