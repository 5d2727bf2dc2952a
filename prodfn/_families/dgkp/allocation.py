"""Dividing a firm's inputs among its products.

A line with the share exp(s) of every input makes f(x + s) = f(x) + returns s + curvature s^2/2.
With one productivity omega for all the firm's lines, the shares add up to one at a single omega.
"""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._core.firm_years import FirmYears

_TOLERANCE = 1e-12
_REACH = 64.0  # of log productivity around the start


def _log_shares(gap: Array, returns: Array, curvature: Array) -> tuple[Array, Array]:
    """The s that changes log output by `gap` where output rises with inputs, and its slope there.

    A gap beyond the translog's turning point gives an infinite s of the gap's direction.
    """
    slope = np.sqrt(returns**2 + 2 * curvature * gap)
    s = np.where(returns > 0, 2 * gap / (returns + slope), (slope - returns) / curvature)
    return np.where(np.isnan(slope), -np.sign(curvature) * np.inf, s), slope


def allocate(
    years: FirmYears, residual: Array, returns: Array, curvature: Array
) -> tuple[Array, Array]:
    """Each row's log share and its firm's productivity, NaN where there is no solution.

    `residual` is the productivity that the line would have if it used all the firm's inputs.
    """
    of_row = years.of_row
    # The solution for equal and constant returns to scale is the start, and often the end.
    mean = years.total(returns) / years.sizes
    top = np.maximum.reduceat(residual, years.first)
    mean = np.where(mean > 0, mean, 1)
    omega = top + mean * np.log(years.total(np.exp((residual - top[of_row]) / mean[of_row])))
    low = omega - _REACH
    high = omega + _REACH
    open_ = (years.sizes > 1) & np.isfinite(omega)
    for _ in range(80):
        s, slope = _log_shares(residual - omega[of_row], returns, curvature)
        shares = np.exp(s)
        total = years.total(shares)
        excess = np.log(total)
        open_ &= ~(abs(excess) < _TOLERANCE)
        if not (open_ & (high - low > 1e-15)).any():
            break
        low = np.where(excess > 0, omega, low)
        high = np.where(excess > 0, high, omega)
        newton = omega + excess * total / years.total(shares / slope)
        inside = (newton > low) & (newton < high)
        omega = np.where(open_, np.where(inside, newton, (low + high) / 2), omega)
    alone = (years.sizes == 1)[of_row]
    solved = (abs(excess) < 1e-9)[of_row]
    return (
        np.where(alone, 0, np.where(solved, s - excess[of_row], np.nan)),
        np.where(alone, residual, np.where(solved, omega[of_row], np.nan)),
    )
