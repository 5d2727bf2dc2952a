"""A bootstrap draw's Gram matrix of the rows that have a lag, which is all its search needs."""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Array, centered, columns, row_blocks
from ...._core.polynomial import monomials, term_count
from ...._core.sample import Sample
from ...markov.stage import MarkovStage
from ..survival import Survival
from .grams import law_regressors

_ROWS_A_BLOCK = 4096


class PairGrams:
    """The columns are lagged v's monomials, v, the instruments or the shock, and then `others`.

    Those others are the law's other regressors: a constant, dummies, and last the motion terms.
    """

    def __init__(self, sample: Sample, stage: MarkovStage, survival: Survival | None) -> None:
        self._current = stage.pairs.current
        self._previous = stage.pairs.previous
        self._degree = stage.degree
        self._cluster = sample.cluster
        self._weights = sample.weights.times(np.ones(len(sample)))
        self._proxied = sample.proxied
        self._survival = survival
        others = law_regressors(sample, stage)
        self.others = others.shape[1]
        instruments = stage.instruments_to_draw
        self.instrumented = instruments is not None
        # (columns, n): those that are the same in every draw
        self._fixed = (others if instruments is None else columns(instruments, others)).T
        self.width = term_count(stage.net.shape[1], stage.degree) + len(self._fixed)  # roughly

    def __call__(self, count: Array, variables: Array) -> Array:
        """For a draw that holds each cluster `count` (G,) times.

        `variables` (k + 2, N) are its v and its shock, and may be overwritten.
        """
        copies = count.take(self._cluster)
        weights = self._weights * copies
        v = variables[:-1]
        shock = variables[-1]
        if not self._proxied.all():  # on the other rows the shock stays in the level
            v[0] += shock * ~self._proxied
            shock *= self._proxied
            v -= np.average(v, axis=1, weights=weights)[:, None]
        current = v if self.instrumented else variables
        exit_powers = self._exit_powers(copies)

        weights = weights.take(self._current)
        used = np.flatnonzero(weights > 0)
        gram = np.zeros(())
        for some in row_blocks(max(len(used), 1), _ROWS_A_BLOCK):
            rows = used[some]
            now = current.take(self._current.take(rows), axis=1)
            before = v.take(self._previous.take(rows), axis=1)
            fixed = self._fixed.take(rows, axis=1)
            block = monomials(before.T, self._degree, now.T, fixed.T).T
            if exit_powers is not None:  # the draw's own take the place of the last motion terms
                block[-self._degree :] = exit_powers.take(rows, axis=1)
            block *= np.sqrt(weights.take(rows))
            gram = gram + block @ block.T
        return gram

    def _exit_powers(self, copies: Array) -> Array | None:
        """(degree, n): the powers of the lagged probability of exit, from the draw's own probit."""
        if self._survival is None:
            return None
        probability = self._survival.probit.with_counts(copies)
        if probability is None:  # zeros make the draw singular, and leave it to the general code
            probability = np.zeros(len(copies))
        return centered(monomials(probability.take(self._previous)[:, None], self._degree)).T
