"""How a firm that maximizes profit splits its inputs among products with CES technologies."""

from __future__ import annotations

import numpy as np

from .arrays import Array


def fractions(log_inputs: Array, weights: Array, shares: Array, substitution: Array) -> Array:
    """(firms, products, inputs): each product's fraction of each input, or NaN if unsolved.

    `weights` (firms, products) are the products' costs at shadow prices: revenue times returns to
    scale over the markup, and zero for a product that is not made.
    """
    if (substitution == 1).all() or weights.shape[1] == 1 or shares.shape[1] == 1:
        out = shares.T[:, :, None] * np.ascontiguousarray(weights.T)
        out /= out.sum(axis=1, keepdims=True)
    else:
        from .allocation_kernel import solve

        out = np.empty((shares.shape[1], *weights.shape[::-1]))
        # Any other layout or a read-only array would compile the kernel again.
        arrays = (log_inputs, weights, shares, substitution)
        solve(*(np.require(x, float, ["C", "W"]) for x in arrays), out)
    return out.T  # with firms along the last axis in memory, loops over the others cost nothing
