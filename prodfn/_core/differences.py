"""Numerical derivatives."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .arrays import Array


def jacobian(f: Callable[[Array], Array], point: Array, step: float = 1e-5) -> Array:
    """(q, p) by central differences, for parameters of order one."""
    widths = step * np.maximum(abs(point), 1)
    changes = [f(point + move) - f(point - move) for move in np.diag(widths)]
    return np.array(changes).T / (2 * widths)
