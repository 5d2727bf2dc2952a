"""How a firm that maximizes profit splits its inputs among products with CES technologies."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._core.arrays import Array, Ints, group_sums, take


@dataclass(frozen=True)
class Portfolios:
    """N product lines of F firms. Each firm's lines are consecutive."""

    kind: Ints  # (N,) each line's technology
    sizes: Ints  # (F,) each firm's number of lines

    @cached_property
    def starts(self) -> Ints:
        """(F + 1,): each firm's first line, and last N."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def owner(self) -> Ints:
        """(N,): each line's firm."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def multi_product(self) -> list[Ints]:
        """The firms with several lines, by their number."""
        counts = np.flatnonzero(np.bincount(self.sizes))
        return [np.flatnonzero(self.sizes == count) for count in counts if count > 1]

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """Every line with every line of its firm, itself included."""
        return self.beside(np.arange(len(self.kind)))

    def beside(self, lines: Ints) -> tuple[Ints, Ints]:
        """Positions in `lines`, each repeated beside every line of that firm."""
        firm = self.owner[lines]
        counts = self.sizes[firm]
        place = np.repeat(np.arange(len(lines)), counts)
        return place, np.arange(len(place)) + (self.starts[firm + 1] - np.cumsum(counts))[place]

    def total(self, x: Array) -> Array:
        """From (N, q) to (F, q)."""
        return x if len(x) == len(self.sizes) else group_sums(x, self.owner, len(self.sizes))

    def parts(self, x: Array) -> Array:
        """Each line's part of its firm's total of x (N, q)."""
        return x / take(self.total(x), self.owner)


def fractions(
    firms: Portfolios, log_inputs: Array, weights: Array, shares: Array, substitution: Array
) -> Array:
    """(N, inputs): each line's fraction of its firm's `log_inputs` (F, inputs), or NaN if unsolved.

    This solves (8). `weights` (N,) are the lines' costs at shadow prices: revenue times returns to
    scale over the markup. `shares` and `substitution` are by technology.
    """
    if (substitution == 1).all() or not firms.multi_product or shares.shape[1] == 1:
        # The elasticities do not depend on the split, so (8) is a closed form.
        return firms.parts(take(shares, firms.kind) * weights[:, None])
    from .kernel import solve

    out = np.ones((shares.shape[1], len(weights)))
    with np.errstate(divide="ignore"):
        offsets = np.log(shares) * substitution[:, None]
    # Any other layout or a read-only array would compile the kernel again.
    x, w, beta, offsets, theta = (
        np.array(v, float, order="C") for v in (log_inputs, weights, shares, offsets, substitution)
    )
    kind = np.array(firms.kind, np.intp)
    reach = float(max(abs(1 - substitution).max(), 1))
    for same_size in firms.multi_product:
        solve(x, w, kind, same_size, firms.starts, beta, offsets, theta, reach, out)
    return out.T
