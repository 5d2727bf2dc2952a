"""Step 3: dividing a firm's inputs among its products.

A line with the share exp(s) of every input makes f(x + s) = f(x) + returns s + curvature s^2/2.
With one productivity omega for all the firm's lines, the shares add up to one at a single omega.
"""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._core.firm_years import FirmYears

_TOLERANCE = 1e-12
_MOST_STEPS = 80
_REACH = 64.0  # of log productivity around the start


def _log_shares(gap: Array, returns: Array, curvature: Array) -> tuple[Array, Array]:
    """The s with returns s + curvature s^2 / 2 = gap, and the left side's derivative there.

    Of the two roots it is the one where output rises with inputs. A gap beyond the translog's
    turning point gives an infinite s of the gap's direction.
    """
    d_output_d_s = np.sqrt(returns**2 + 2 * curvature * gap)
    # Two forms of one root. The first holds as the curvature goes to zero.
    s = np.where(
        returns > 0, 2 * gap / (returns + d_output_d_s), (d_output_d_s - returns) / curvature
    )
    return np.where(np.isnan(d_output_d_s), -np.sign(curvature) * np.inf, s), d_output_d_s


def _start(years: FirmYears, residual: Array, returns: Array) -> Array:
    """(F,): omega = r log sum_j exp(residual_j / r), for the firm's mean returns to scale r.

    It is the solution where all lines have the same Cobb-Douglas returns.
    """
    r = years.total(returns) / years.sizes
    r = np.where(r > 0, r, 1)
    largest = np.maximum.reduceat(residual, years.first)
    scaled = (residual - largest[years.of_row]) / r[years.of_row]
    return largest + r * np.log(years.total(np.exp(scaled)))


def allocate(
    years: FirmYears, residual: Array, returns: Array, curvature: Array
) -> tuple[Array, Array]:
    """Each row's log share and its firm's productivity, NaN where there is no solution.

    All are (N,). `residual` is the productivity that the line would have if it used all the firm's
    inputs. Newton's method solves log sum_j exp(s_j(omega)) = 0, and bisects where it would leave
    the bracket.
    """
    of_row = years.of_row
    omega = _start(years, residual, returns)
    low = omega - _REACH
    high = omega + _REACH
    searching = (years.sizes > 1) & np.isfinite(omega)
    for _ in range(_MOST_STEPS):
        s, d_output_d_s = _log_shares(residual - omega[of_row], returns, curvature)
        shares = np.exp(s)
        total = years.total(shares)
        excess = np.log(total)
        searching &= ~(abs(excess) < _TOLERANCE)
        if not (searching & (high - low > 1e-15)).any():
            break
        low = np.where(excess > 0, omega, low)
        high = np.where(excess > 0, high, omega)
        # d excess / d omega = -sum_j (share_j / (d output_j / d s_j)) / total
        newton = omega + excess * total / years.total(shares / d_output_d_s)
        bracketed = (newton > low) & (newton < high)
        omega = np.where(searching, np.where(bracketed, newton, (low + high) / 2), omega)
    solved = (abs(excess) < 1e-9)[of_row]
    log_share = np.where(solved, s - excess[of_row], np.nan)
    productivity = np.where(solved, omega[of_row], np.nan)
    alone = (years.sizes == 1)[of_row]
    return np.where(alone, 0, log_share), np.where(alone, residual, productivity)
