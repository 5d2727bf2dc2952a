"""What is measured at each root: its elasticities, and what follows its productivity."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...._core.absorb import Absorber
from ...._core.arrays import Array, columns, determines, take
from ...._core.linear import Blocks, whitening
from ...._core.sample import Sample
from ...markov.stage import Candidate
from .root import ParameterMap, Root, chance_correlation

_LEAST_GAP = 0.05  # between two roots' proxy correlations, to tell them apart in any sample


class RootAssessor:
    """Productivity is net (1, -b), for `net` (N, 1 + k). `proxy` says if the sample has a proxy."""

    def __init__(
        self, sample: Sample, net: Array, parameters: ParameterMap, *, proxy: bool
    ) -> None:
        self.sample = sample
        self._net = net
        self.parameters = parameters
        self._proxied = sample.proxied
        self._noise = chance_correlation(int(self._proxied.sum()))
        self._checks_proxy = proxy and sample.names.proxies[0] not in sample.names.state
        self.least_gap = max(_LEAST_GAP, self._noise)  # correlations that differ by less are tied

    def __call__(self, candidate: Candidate) -> Root:
        b = candidate.b
        parameters = self.parameters
        elasticities = parameters.elasticities(b)
        with_proxy, with_free_inputs = self._correlations(b)
        of_state = elasticities[parameters.free.sum() :]
        return Root(
            candidate,
            elasticities,
            float(with_proxy),
            self._noise,
            spread=parameters.spread(parameters.values(b)) if parameters.spread else 0.0,
            free_correlation=float(with_free_inputs),
            state_share=float(of_state.sum() / elasticities.sum()) if len(of_state) else np.nan,
        )

    def proxy_shortfall(self, b: Array) -> float:
        """How far the proxy is from rising with productivity. NaN if there is none to check."""
        return float(self._noise - self._correlations(b)[0])

    def _correlations(self, b: Array) -> Array:
        """(2,): productivity's partial correlations with the proxy and with the free inputs.

        Each is NaN where the sample has no such thing.
        """
        if not self._checks_proxy:
            return np.full(2, np.nan)
        gram = self._productivity_gram(b)
        return gram[:2, 2] / np.sqrt(np.diag(gram)[:2] * gram[2, 2])

    def _productivity_gram(self, b: Array) -> Array:
        """(3, 3): the Gram matrix of the proxy, the free inputs' sum and productivity."""
        # Productivity is level - terms'b, so one Gram matrix of those columns serves every b.
        proxy_and_inputs = np.eye(2, len(b) + 3)
        omega = np.r_[0, 0, 1, -b]
        combinations = np.vstack([proxy_and_inputs, omega])
        return combinations @ self._gram @ combinations.T

    @cached_property
    def _gram(self) -> Array:
        return self._with_inputs(self._net)

    def _with_inputs(self, x: Array) -> Array:
        """The Gram matrix of the proxy, the free inputs' sum and x (N, q).

        It is net of the state inputs, the controls and any period effects of the first stage. Its
        other terms stay, since taking out a wage would leave nothing of the spurious root's own.
        """
        sample = self.sample
        if not self._proxied.all():
            rows = np.flatnonzero(self._proxied)
            sample = sample.copies(rows)
            x = take(x, rows)
        effects = sample.effects
        if any(determines(codes, sample.time) for codes in sample.shifter_effects.T):
            effects = np.column_stack([effects, sample.time])
        given = (sample.state, sample.controls)
        parts = (*given, sample.proxies[:, :1], sample.free @ self.parameters.free)
        center = np.hstack([part.mean(axis=0) for part in parts])

        def make(rows: slice) -> Array:
            return columns(columns(*(part[rows] for part in parts)) - center, x[rows])

        gram = Blocks(make, Absorber(effects, sample.weights)).gram()[0]
        # With c the given columns and v the others: v'v - v'c (c'c)^-1 c'v.
        count = sum(part.shape[1] for part in given)
        explained = gram[count:, :count] @ whitening(gram[:count, :count])
        return gram[count:, count:] - explained @ explained.T
