"""Newton's method on each firm's shadow prices, compiled by numba. Import it only when needed.

With p the log shadow prices, product j's cost shares s_jx are proportional to
exp(offset_jx + (1 - substitution_j) p_x), and the prices solve

    F_x = p_x + log X_x - log(sum_j C_j s_jx) = 0.

Adding a constant to p adds it to F, so the last price stays zero and only differences of F count.
The Jacobian is a positive definite matrix with rescaled rows. It is never singular and needs no
pivoting, and Newton's direction with backtracking converges from any start.

Firms with equally many products go through in blocks, and every innermost loop runs over a block
without branching, so that it compiles to vector instructions. The C library's exp and log would
prevent that, so the kernel has its own, exact to rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .arrays import Array, Ints

_BLOCK = 256
_MOST_EVALUATIONS = 400
_LAST_STEP = 3e-8  # a step this small is applied to first order, which leaves its square
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_LOG_SERIES = tuple(2 / n for n in range(21, 0, -2))
_LOG2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # its multiples are exact
_LOG2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves a whole number in the low bits
_ROUNDER_BITS, _ROOT_HALF_BITS = np.array([_ROUNDER, 0.5**0.5]).view(np.int64).tolist()


def _compiled(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written, so each process compiles anew
        return numba.njit(**options)(function)


@_compiled
def exp_in_place(values: Array) -> None:
    """For values up to zero: 2^n times a series in the remainder."""
    for i in range(len(values)):
        x = values[i]
        rounded = x * (1 / math.log(2)) + _ROUNDER
        n = rounded - _ROUNDER
        rest, total = x - n * _LOG2_HIGH - n * _LOG2_LOW, 0.0
        for term in _EXP_SERIES:
            total = total * rest + term
        power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
        values[i] = 0.0 if x < -708 else total * power


@_compiled
def log_in_place(values: Array) -> None:
    """n log 2, plus a series for the part near one. NaN beyond the normal range of floats."""
    for i in range(len(values)):
        x = values[i]
        bits = np.float64(x).view(np.int64)
        n = (bits - _ROOT_HALF_BITS) >> 52
        near = np.int64(bits - (n << 52)).view(np.float64)
        z, total = (near - 1) / (near + 1), 0.0
        for term in _LOG_SERIES:
            total = total * (z * z) + term
        whole = np.int64(n + _ROUNDER_BITS).view(np.float64) - _ROUNDER
        values[i] = whole * math.log(2) + total * z if (x > 1e-307) & (x < 1e308) else np.nan


@_compiled
def _log_ratios(spent: Array, out: Array) -> None:
    """out (k - 1, B): the log of spending on each input over that on the last."""
    for x in range(len(out)):
        for i in range(out.shape[1]):
            out[x, i] = spent[x, i] / spent[len(out), i]
        log_in_place(out[x])


@_compiled
def _cost_shares(p: Array, w: Array, offsets: Array, theta: Array, s: Array, spent: Array) -> None:
    """At prices p (k, B), fill s (J, k, B) and the weighted sums over products, `spent` (k, B)."""
    k, size = p.shape
    top, total = np.empty(size), np.empty(size)
    spent.fill(0.0)
    for j in range(len(w)):
        top.fill(-np.inf)
        total.fill(0.0)
        for x in range(k):
            for i in range(size):
                s[j, x, i] = offsets[j, x, i] + (1 - theta[j, i]) * p[x, i]
            for i in range(size):
                top[i] = s[j, x, i] if s[j, x, i] > top[i] else top[i]
        for x in range(k):
            for i in range(size):
                s[j, x, i] -= top[i]
            exp_in_place(s[j, x])
            for i in range(size):
                total[i] += s[j, x, i]
        for i in range(size):
            total[i] = 1 / total[i]
        for x in range(k):
            for i in range(size):
                s[j, x, i] *= total[i]
                spent[x, i] += w[j, i] * s[j, x, i]


@_compiled
def _newton(w: Array, theta: Array, s: Array, spent: Array, gap: Array) -> None:
    """Turn the equations' values `gap` (k - 1, B) into Newton's step, by Gaussian elimination."""
    n, size = gap.shape
    jacobian, own, per = np.zeros((n, n, size)), np.empty(size), 1 / spent
    for x in range(n):
        jacobian[x, x].fill(1.0)
        for j in range(len(w)):
            for i in range(size):
                own[i] = (1 - theta[j, i]) * w[j, i] * s[j, x, i] * per[x, i]
            for i in range(size):
                jacobian[x, x, i] -= own[i]
            for i in range(size):
                own[i] -= (1 - theta[j, i]) * w[j, i] * s[j, n, i] * per[n, i]
            for y in range(n):
                for i in range(size):
                    jacobian[x, y, i] += own[i] * s[j, y, i]
    for x in range(n):
        for i in range(size):
            per[x, i] = 1 / jacobian[x, x, i]
        for y in range(x + 1, n):
            for i in range(size):
                own[i] = jacobian[y, x, i] * per[x, i]
            _subtract(gap[y], own, gap[x])
            for z in range(x + 1, n):
                _subtract(jacobian[y, z], own, jacobian[x, z])
    for x in range(n - 1, -1, -1):
        for y in range(x + 1, n):
            _subtract(gap[x], jacobian[x, y], gap[y])
        for i in range(size):
            gap[x, i] *= per[x, i]


@_compiled
def _subtract(out: Array, a: Array, b: Array) -> None:
    for i in range(len(out)):
        out[i] -= a[i] * b[i]


@_compiled
def _first_prices(ratios: Array, w: Array, shares: Array, theta: Array) -> Array:
    """Minus the log prices (k, B) if all of a firm's products had its average technology."""
    k, size = shares.shape[1], w.shape[1]
    spent, step, total, pooled = (
        np.zeros((k, size)),
        np.zeros((k, size)),
        np.zeros(size),
        np.zeros(size),
    )
    for j in range(len(w)):
        for i in range(size):
            total[i] += w[j, i]
            pooled[i] += w[j, i] * (1 / theta[j, i])
        for x in range(k):
            for i in range(size):
                spent[x, i] += w[j, i] * shares[j, x, i]
    _log_ratios(spent, step[: k - 1])
    for x in range(k - 1):
        for i in range(size):
            step[x, i] = ratios[x, i] * pooled[i] / total[i] - step[x, i]
    return step


@_compiled
def _solve_block(
    ratios: Array, w: Array, offsets: Array, theta: Array, reach: float, s: Array
) -> None:
    """Turn shares s (J, k, B) into fractions, given log input ratios (k - 1, B) and w (J, B)."""
    (n, size), k = ratios.shape, s.shape[1]
    step, p, base = (
        _first_prices(ratios, w, s, theta),
        np.zeros((k, size)),
        np.zeros((k, size)),
    )
    spent, gap = np.empty((k, size)), np.empty((n, size))
    # A firm that is done has a step length of zero, and so stays where it is.
    length, best, value, move = np.ones(size), np.full(size, np.inf), np.empty(size), np.empty(size)
    for _ in range(_MOST_EVALUATIONS):
        for x in range(n):
            for i in range(size):
                p[x, i] = base[x, i] - length[i] * step[x, i]
        _cost_shares(p, w, offsets, theta, s, spent)
        _log_ratios(spent, gap)
        value.fill(0.0)
        move.fill(0.0)
        for x in range(n):
            for i in range(size):
                gap[x, i] = p[x, i] + ratios[x, i] - gap[x, i]
                value[i] += gap[x, i] * gap[x, i]
        _newton(w, theta, s, spent, gap)
        for i in range(size):  # infinity marks a trial that is not taken
            better = (length[i] > 0) & (value[i] < best[i] * (1 - 0.1 * length[i]))
            value[i] = value[i] if better else np.inf
        for x in range(n):
            for i in range(size):
                move[i] += abs(gap[x, i])
                base[x, i] = p[x, i] if value[i] < np.inf else base[x, i]
            for i in range(size):
                step[x, i] = gap[x, i] if value[i] < np.inf else step[x, i]
        left = 0
        for i in range(size):
            taken = value[i] < np.inf
            best[i] = value[i] if taken else best[i]
            length[i] = (0.0 if move[i] * reach < _LAST_STEP else 1.0) if taken else length[i] / 2
            left += length[i] > 0
        if not left:
            break

    spent.fill(0.0)
    for j in range(len(w)):
        move.fill(0.0)
        for x in range(n):
            _subtract(move, s[j, x], step[x])
        for x in range(k):
            for i in range(size):
                s[j, x, i] *= w[j, i] * (1 - (1 - theta[j, i]) * (step[x, i] + move[i]))
                spent[x, i] += s[j, x, i]
    for x in range(k):
        for i in range(size):
            spent[x, i] = np.nan if length[i] > 0 else 1 / spent[x, i]
        for j in range(len(w)):
            for i in range(size):
                s[j, x, i] *= spent[x, i]


@_compiled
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
    k, lines = len(out), starts[firms[0] + 1] - starts[firms[0]]
    for first in range(0, len(firms), _BLOCK):
        size = min(_BLOCK, len(firms) - first)
        ratios, w, own = np.empty((k - 1, size)), np.empty((lines, size)), np.empty((lines, size))
        s, offset = np.empty((lines, k, size)), np.empty((lines, k, size))
        for i in range(size):
            firm = firms[first + i]
            for x in range(k - 1):
                ratios[x, i] = log_inputs[firm, x] - log_inputs[firm, k - 1]
            for j in range(lines):
                c = kind[starts[firm] + j]
                w[j, i], own[j, i] = weights[starts[firm] + j], theta[c]
                for x in range(k):
                    s[j, x, i], offset[j, x, i] = shares[c, x], offsets[c, x]
        _solve_block(ratios, w, offset, own, reach, s)
        for i in range(size):
            start = starts[firms[first + i]]
            for x in range(k):
                for j in range(lines):
                    out[x, start + j] = s[j, x, i]
