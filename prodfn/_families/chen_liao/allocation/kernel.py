"""Newton's method on each firm's shadow prices, compiled by numba. Import it only when needed.

With p the log shadow prices, product j's cost shares s_jx are proportional to
exp(offset_jx + (1 - substitution_j) p_x), and the prices solve

    F_x = p_x + log X_x - log(sum_j C_j s_jx) = 0.

Adding a constant to p adds it to F, so the last price stays zero and only differences of F count.
The Jacobian is a positive definite matrix with rescaled rows. It is never singular and needs no
pivoting, and Newton's direction with backtracking converges from any start.

Firms with equally many products go through in blocks, and the costly loops run over a block
without branching, so that it compiles to vector instructions. The C library's exp and log would
prevent that, so the kernel has its own, exact to rounding.

Compiling takes time for each loop and for each kind of allocation, and numba compiles a function
again into each of its callers. So Python calls the three stages, and hands them a block's arrays.
For B firms with J lines and k inputs, these are `offset` and `s` (J, k, B), and three stacks:

    lines (3, J, B)    weights, one less the substitution, and room for `_scatter`
    inputs (7, k, B)   log input ratios, spending, Newton's step, and room to work in
    state (7, B)       step length, the best value so far, and room to work in
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ...._core.arrays import Array, Ints
from ...._core.compiling import cached_kernel

_BLOCK = 376  # with a power of two, a block's rows would compete for the same lines of the cache
_MOST_EVALUATIONS = 400
_LAST_STEP = 3e-8  # a step this small is applied to first order, which leaves its square
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_LOG_SERIES = tuple(2 / n for n in range(21, 0, -2))
_LOG2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # its multiples are exact
_LOG2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves a whole number in the low bits
_ROUNDER_BITS, _ROOT_HALF_BITS = np.array([_ROUNDER, 0.5**0.5]).view(np.int64).tolist()
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # nothing is allocated, so no references need counting
}


def _inlined(function: Callable[[float], float]) -> Any:
    return register_jitable(**_OPTIONS)(function)


def compiled(function: Callable[..., Any]) -> Any:
    return cached_kernel(function, **_OPTIONS)


@_inlined
def exp(x: float) -> float:
    """For values up to zero: 2^n times a series in the remainder."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    rest = x - n * _LOG2_HIGH - n * _LOG2_LOW
    total = 0.0
    for term in _EXP_SERIES:
        total = total * rest + term
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return 0.0 if x < -708 else total * power


@_inlined
def log(x: float) -> float:
    """n log 2, plus a series for the part near one. NaN beyond the normal range of floats."""
    bits = np.float64(x).view(np.int64)
    n = (bits - _ROOT_HALF_BITS) >> 52
    near = np.int64(bits - (n << 52)).view(np.float64)
    z = (near - 1) / (near + 1)
    total = 0.0
    for term in _LOG_SERIES:
        total = total * (z * z) + term
    whole = np.int64(n + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    return whole * math.log(2) + total * z if (x > 1e-307) & (x < 1e308) else np.nan


@compiled
def _gather(
    firms: Ints,
    starts: Ints,
    kind: Ints,
    log_inputs: Array,
    weights: Array,
    shares: Array,
    offsets: Array,
    substitution: Array,
    lines: Array,
    offset: Array,
    inputs: Array,
) -> None:
    """Fill a block. The first prices are right if a firm's products have its average technology."""
    w = lines[0]
    bend = lines[1]
    ratios = inputs[0]
    spent = inputs[1]
    step = inputs[2]
    total = inputs[3, 0]
    pooled = inputs[5, 0]
    n = len(step) - 1
    for j in range(len(w)):
        for i in range(len(firms)):
            line = np.uintp(starts[firms[i]] + j)  # unsigned, to skip the test for an index below 0
            c = np.uintp(kind[line])
            weight = weights[line]
            w[j, i] = weight
            bend[j, i] = 1 - substitution[c]
            total[i] += weight
            pooled[i] += weight / substitution[c]
            for x in range(n + 1):
                offset[j, x, i] = offsets[c, x]
                spent[x, i] += weight * shares[c, x]
    for x in range(n):
        for i in range(len(firms)):
            ratios[x, i] = log_inputs[firms[i], x] - log_inputs[firms[i], n]
        for i in range(len(firms)):
            step[x, i] = ratios[x, i] * pooled[i] / total[i] - log(spent[x, i] / spent[n, i])


@compiled
def _iterate(
    lines: Array,
    offset: Array,
    inputs: Array,
    s: Array,
    jacobian: Array,
    state: Array,
    reach: float,
) -> None:
    """Leave the cost shares s (J, k, B) at the last prices, and Newton's step from there."""
    w = lines[0]
    bend = lines[1]
    ratios = inputs[0]
    spent = inputs[1]
    step = inputs[2]
    p = inputs[3]
    base = inputs[4]
    gap = inputs[5]
    length = state[0]
    best = state[1]
    value = state[2]
    move = state[3]
    top = state[4]
    total = state[5]
    own = state[6]
    n = len(p) - 1
    size = len(length)
    for _ in range(_MOST_EVALUATIONS):
        # The cost shares at the trial prices, and their weighted sums over products.
        for x in range(n + 1):
            for i in range(size):
                p[x, i] = base[x, i] - length[i] * step[x, i]
                spent[x, i] = 0.0
        for j in range(len(w)):
            for x in range(n + 1):
                for i in range(size):
                    s[j, x, i] = now = offset[j, x, i] + bend[j, i] * p[x, i]
                    top[i] = max(top[i], now)
            for x in range(n + 1):
                for i in range(size):
                    s[j, x, i] = now = exp(s[j, x, i] - top[i])
                    total[i] += now
            for i in range(size):
                own[i] = 1 / total[i]
                total[i] = 0.0
                top[i] = -np.inf
            for x in range(n + 1):
                for i in range(size):
                    s[j, x, i] *= own[i]
                    spent[x, i] += w[j, i] * s[j, x, i]

        # The equations' values and their Jacobian. Spending too small to be exact has an
        # infinite reciprocal, so that its firm fails.
        for x in range(n):
            for i in range(size):
                gap[x, i] = log(spent[x, i] / spent[n, i])
            for i in range(size):
                gap[x, i] = now = p[x, i] + ratios[x, i] - gap[x, i]
                value[i] += now * now
            for j in range(len(w)):
                for i in range(size):
                    move[i] = now = bend[j, i] * w[j, i] * s[j, x, i] * (1 / spent[x, i])
                    own[i] = now - bend[j, i] * w[j, i] * s[j, n, i] * (1 / spent[n, i])
                for y in range(n):
                    same = 1.0 if x == y else 0.0
                    for i in range(size):
                        so_far = jacobian[x, y, i] if j else same
                        jacobian[x, y, i] = so_far + own[i] * s[j, y, i] - same * move[i]

        # Gauss-Jordan elimination, which leaves the diagonal.
        for x in range(n):
            for y in range(n):
                if y != x:
                    for i in range(size):
                        own[i] = now = jacobian[y, x, i] / jacobian[x, x, i]
                        gap[y, i] -= now * gap[x, i]
                    for z in range(x + 1, n):
                        for i in range(size):
                            jacobian[y, z, i] -= own[i] * jacobian[x, z, i]

        # Backtracking. A firm that is done has a step length of zero, and so stays where it is.
        for i in range(size):  # infinity marks a trial that is not taken
            better = (length[i] > 0) & (value[i] < best[i] * (1 - 0.1 * length[i]))
            own[i] = value[i] if better else np.inf
            move[i] = 0.0
        for x in range(n):
            for i in range(size):
                gap[x, i] /= jacobian[x, x, i]
                move[i] += abs(gap[x, i])
        left = 0
        for i in range(size):
            if own[i] < np.inf:
                best[i] = own[i]
                length[i] = 0.0 if move[i] * reach < _LAST_STEP else 1.0
            else:
                length[i] /= 2
            value[i] = 0.0
            left += length[i] > 0
        for x in range(n):
            for i in range(size):
                if own[i] < np.inf:
                    base[x, i] = p[x, i]
                    step[x, i] = gap[x, i]
        if not left:
            break


@compiled
def _scatter(
    firms: Ints, starts: Ints, lines: Array, inputs: Array, length: Array, s: Array, out: Array
) -> None:
    """Take the last step to first order, and write each line's fraction of its firm's spending."""
    w = lines[0]
    bend = lines[1]
    spent = inputs[6]
    step = inputs[2]
    for j in range(len(w)):
        mean = lines[2, j]
        for x in range(len(out)):
            for i in range(len(firms)):
                mean[i] += s[j, x, i] * step[x, i]
        for x in range(len(out)):
            for i in range(len(firms)):
                s[j, x, i] *= w[j, i] * (1 - bend[j, i] * (step[x, i] - mean[i]))
                spent[x, i] += s[j, x, i]
    for x in range(len(out)):
        for j in range(len(w)):
            for i in range(len(firms)):
                fraction = np.nan if length[i] > 0 else s[j, x, i] / spent[x, i]
                out[x, np.uintp(starts[np.uintp(firms[i])] + j)] = fraction


def solve(
    log_inputs: Array,
    weights: Array,
    kind: Ints,
    firms: Ints,
    starts: Ints,
    shares: Array,
    offsets: Array,
    theta: Array,
    reach: float,
    out: Array,
) -> None:
    """Fill `out` (inputs, lines) for these firms, which have equally many lines. NaN if one fails.

    `reach` is the largest distance of a substitution from one, and at least one.
    """
    k = len(out)
    count = starts[firms[0] + 1] - starts[firms[0]]
    tables = (starts, kind, log_inputs, weights, shares, offsets, theta)
    for first in range(0, len(firms), _BLOCK):
        block = firms[first : first + _BLOCK]
        size = len(block)
        lines = np.zeros((3, count, size))
        inputs = np.zeros((7, k, size))
        state = np.zeros((7, size))
        jacobian = np.empty((k - 1, k - 1, size))
        s = np.empty((count, k, size))
        offset = np.empty((count, k, size))
        # length, best and top
        state[0] = 1.0
        state[1] = np.inf
        state[4] = -np.inf
        _gather(block, *tables, lines, offset, inputs)
        _iterate(lines, offset, inputs, s, jacobian, state, reach)
        _scatter(block, starts, lines, inputs, state[0], s, out)
