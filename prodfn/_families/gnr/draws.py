"""Bootstrap draws of gnr, many at a time.

A draw is the original rows with other weights, and takes the estimator's steps on them. One that is
close to singular, or whose root is not nearby, is left to the general code, whose numbers this
reproduces.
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
        """Whether batches can give this fit's draws, and faster than the general code."""
        dummies = int(sample.effects.max(axis=0).sum()) + stage.kept_motion.width
        monomials = term_count(sample.inputs.shape[1], 2 * shares.degree)
        cells = len(sample) * (monomials + 2 * dummies)
        if dummies > _MOST_DUMMIES or cells > _MOST_CELLS or stage.net.shape[1] == 1:
            return False
        # Where terms repeat others, as a dummy's square does, rounding splits their coefficients.
        return len(independent(gram(shares.derivatives))) == len(shares.gamma)

    def __init__(
        self, sample: Sample, shares: ShareRegression, terms: Terms, stage: MarkovStage, root: Root
    ) -> None:
        """`terms` are those of the share regression, and then the second stage's."""
        x = sample.inputs
        self._root = root
        self._shares = ShareDraws(shares, x)
        self._stage = MarkovDraws(sample, stage)
        self._output = sample.output
        self._integral_terms = shares.integral_terms
        self._cluster = sample.cluster
        self._weights = sample.weights
        # (inputs, clusters, terms): the sums of each term's derivative in each input
        self._derivative_sums = np.array(
            [sample.weights.sums(terms.slopes(x, j), sample.cluster) for j in range(x.shape[1])]
        )
        real = np.flatnonzero(sample.names.real_inputs)
        self._state = real[real >= sample.free.shape[1]]
        cells_a_draw = len(shares.log_shares) * self._stage.width
        self.size = int(np.clip(_CELLS_A_BATCH // cells_a_draw, 1, 50))

    def __call__(self, counts: Sequence[Ints]) -> list[Array | None]:
        """Each draw's parameters and law of motion. None leaves a draw to the general code."""
        copies = np.array(counts, dtype=float)
        weights = self._weights.times(copies.take(self._cluster, axis=1).T).T
        outcomes: list[Array | None] = [None] * len(counts)

        of_integral, shock, converged = self._shares(weights)
        draws = np.flatnonzero(converged)
        if not len(draws):
            return outcomes
        of_integral = of_integral[draws]
        weights = weights[draws]
        copies = copies[draws]

        levels = self._output - shock[draws] - of_integral @ self._integral_terms.T
        solved = self._stage(levels, weights, copies, self._root.b)

        mean_derivatives = copies @ self._derivative_sums / weights.sum(axis=1, keepdims=True)
        terms_of_c = mean_derivatives.shape[-1] - of_integral.shape[1]
        for i, (b, law) in solved.items():
            means = mean_derivatives[:, i] @ np.concatenate([of_integral[i], b[:terms_of_c]])
            root = Root(Candidate(b, np.nan, np.nan, True), means[self._state], np.nan, np.nan)
            if root.continues(self._root):
                outcomes[draws[i]] = np.concatenate([means, b[terms_of_c:], law])
        return outcomes
