"""Bootstrap draws of gnr, many at a time.

A draw is the original rows with other weights, as in `batched`. One that is close to singular, or
whose root is not nearby, is left to the general code, whose numbers this reproduces.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array, Ints
from ..._core.linear import gram, independent
from ..._core.polynomial import term_count
from ..._core.sample import Sample
from ..._core.technology import Terms
from ..._stages.control_function.roots.root import Root
from ..._stages.markov.stage import Candidate, MarkovStage
from .markov_draws import MarkovDraws
from .share_draws import ShareDraws
from .share_regression import ShareRegression

_MOST_DUMMIES = 60  # beyond which the general code, which absorbs them, is as fast
_MOST_CELLS = 2**25
_CELLS_A_BATCH = 2**23


class GNRDraws:
    @staticmethod
    def serves(sample: Sample, shares: ShareRegression, stage: MarkovStage) -> bool:
        dummies = int(sample.effects.max(axis=0).sum()) + stage.motion.shape[1]
        degree = int(shares.terms.powers.sum(axis=1).max()) - 1
        cells = len(sample) * (term_count(sample.inputs.shape[1], 2 * degree) + 2 * dummies)
        if dummies > _MOST_DUMMIES or cells > _MOST_CELLS or stage.net.shape[1] == 1:
            return False
        # Where terms repeat others, as a dummy's square does, rounding splits their coefficients.
        return len(independent(gram(shares.slopes))) == len(shares.raw)

    def __init__(
        self, sample: Sample, shares: ShareRegression, terms: Terms, stage: MarkovStage, root: Root
    ) -> None:
        """`terms` are those of the share regression, and then the second stage's."""
        x = sample.inputs
        self._root = root
        self._shares = ShareDraws(shares, x)
        self._stage = MarkovDraws(sample, stage)
        self._output = sample.output
        self._integral = shares.terms(x)
        self._cluster = sample.cluster
        self._weights = sample.weights
        slopes = (terms.slopes(x, j) for j in range(x.shape[1]))
        self._slopes = np.array([sample.weights.sums(each, sample.cluster) for each in slopes])
        real = np.flatnonzero(sample.names.real_inputs)
        self._state = real[real >= sample.free.shape[1]]
        self.size = int(np.clip(_CELLS_A_BATCH // (len(shares.shares) * self._stage.width), 1, 50))

    def __call__(self, counts: Sequence[Ints]) -> list[Array | None]:
        copies = np.array(counts, dtype=float)
        weights = self._weights.times(copies.take(self._cluster, axis=1).T).T
        outcomes: list[Array | None] = [None] * len(counts)
        known, shock, converged = self._shares(weights)
        if not len(draws := np.flatnonzero(converged)):
            return outcomes
        known = known[draws]
        weights = weights[draws]
        copies = copies[draws]
        levels = self._output - shock[draws] - known @ self._integral.T
        mean_slopes = copies @ self._slopes / weights.sum(axis=1, keepdims=True)
        rest = mean_slopes.shape[-1] - known.shape[1]
        for i, (b, law) in self._stage(levels, weights, copies, self._root.b).items():
            means = mean_slopes[:, i] @ np.concatenate([known[i], b[:rest]])
            root = Root(Candidate(b, np.nan, np.nan, True), means[self._state], np.nan, np.nan)
            if root.continues(self._root):
                outcomes[draws[i]] = np.concatenate([means, b[rest:], law])
        return outcomes
