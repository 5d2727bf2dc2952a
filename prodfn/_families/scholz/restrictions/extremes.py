"""Equation (10) at the paper's own corners: the combinations of each year's highest residuals.

These have no allowance for noise, so one firm can violate them.
"""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Array
from ..product_sets import ProductSetPanel
from .inequalities import EITHER, NO_VIOLATION, ROUNDING, Violation


def extreme_violation(panel: ProductSetPanel, w: Array, direction: int = EITHER) -> Violation:
    """A violation of P_t(w > c) <= 1 - P_s(w <= c), for residuals w (J, n)."""
    if len(w) == 1:  # one product would always violate it
        return NO_VIOLATION
    above, not_below = _fractions_at_maxima(panel, w)
    years = np.arange(len(above))
    for s in years:
        excess = (above - not_below[s]).max(axis=1)  # (T,): by the high year t
        excess[np.sign(years - s) == -direction] = 0  # under EITHER, this is the year s itself
        if excess.max() > ROUNDING:
            size = float(excess.max() * panel.sizes[s]) ** 0.5
            return Violation(size, int(excess.argmax()), int(s))
    return NO_VIOLATION


def _fractions_at_maxima(panel: ProductSetPanel, w: Array) -> tuple[Array, Array]:
    """P_t(w > c) and 1 - P_t(w <= c), both (T, K).

    Two products have the T^2 corners that pair any year's maximum of one with any year's of the
    other. More products take each corner from one year.
    """
    maxima = np.maximum.reduceat(w, panel.starts[:-1], axis=1)[..., None] + 1e-9  # (J, T, 1)
    above = []
    not_below = []
    for year, firms in enumerate(panel.sizes):
        w_t = w[:, panel.rows(year)]
        over_some_maximum = (w_t > maxima.min(axis=1)).any(axis=0)  # few firms are
        over = w_t[:, None, over_some_maximum] > maxima  # (J, T, those firms)
        if len(w) == 2:
            over_in_all = over[0].astype(float) @ over[1].T
            over_in_any = over[0].sum(axis=1)[:, None] + over[1].sum(axis=1) - over_in_all
        else:
            over_in_all = over.all(axis=0).sum(axis=1)
            over_in_any = over.any(axis=0).sum(axis=1)
        above.append(over_in_all.ravel() / firms)
        not_below.append(over_in_any.ravel() / firms)
    return np.array(above), np.array(not_below)
