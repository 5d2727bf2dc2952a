"""Exact derivatives of small analytic maps, such as from searched to reported parameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .arrays import Array


def complex_step(f: Callable[[Array], Array], point: Array) -> Array:
    """(q, p). Nothing is subtracted, so the step can be tiny and the result exact to rounding.

    f must carry complex numbers through, and take no absolute value or order of them.
    """
    return np.array([f(point + move).imag for move in 1e-30j * np.eye(len(point))]).T / 1e-30
