"""What a bound on markups says about a firm's unobserved allocation of inputs.

Under a common technology with returns to scale phi, a firm that minimizes cost gives product j the
same share S_j of every input (Lemma 1), in proportion to its revenue over its markup:

    S_j = (R_j / mu_j) / sum_i (R_i / mu_i),        omega_j = w_j - phi log S_j.

So for weights a_j that sum to one, the firm's mean productivity is a'w - phi a'log S. If its
markups differ by at most the factor kappa, a'log S lies between two limits, which are sharp and do
not depend on the technology.

With z_j = log(R_j / a_j) + m_j, where m_j in [0, log kappa] is the log of the firm's highest markup
over mu_j,

    a'log S = a'log a + a'z - log(a'exp(z)).

That is concave in z. It is highest where the z_j are closest together, and lowest at a vertex.
"""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Array

_BISECTIONS = 30


def limits_of_mean_log_share(shares: Array, weights: Array, ratio: float) -> tuple[Array, Array]:
    """The least and the most a'log S, both (n,), for revenue shares (J, n) and weights a (J,)."""
    z = np.log(shares / weights[:, None])
    room = np.log(ratio)

    def mean_log_share(z: Array) -> Array:
        return weights @ np.log(weights) + weights @ z - np.log(weights @ np.exp(z))

    # The vertices that can be lowest raise the largest z_j, from one of them to all but one.
    rank = z.argsort(axis=0).argsort(axis=0)
    at_vertices = [mean_log_share(z + room * (rank >= first)) for first in range(1, len(z))]
    return np.min(at_vertices, axis=0), mean_log_share(_closest_together(z, weights, room))


def _closest_together(z: Array, weights: Array, room: float) -> Array:
    """(J, n): each z_j raised by up to `room`, toward the level c that solves c = log(a'exp(z))."""
    low = z.min(axis=0)
    high = z.max(axis=0) + room
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        raised = np.clip(level, z, z + room)
        too_low = weights @ np.exp(raised - level) > 1
        low = np.where(too_low, level, low)
        high = np.where(too_low, high, level)
    return raised
