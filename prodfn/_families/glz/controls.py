"""What the revenue equation's shock has in common across firms."""

from __future__ import annotations

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, determines
from ..._core.linear import Regression, require_independent
from ..._core.sample import Sample
from ..._diagnostics.check import REJECTED
from ..._inference.gmm import covariance
from ..._inference.hypothesis import wald


class Controls:
    """Their part of the shock averages zero, since its level is what tells the markup."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._absorber = Absorber(sample.effects, sample.weights)
        self.present = bool(sample.controls.shape[1] or sample.effects.shape[1])
        self.dated = any(determines(codes, sample.time) for codes in sample.effects.T)
        self._regression = None
        if sample.controls.shape[1]:
            left = self._absorber.demean(sample.controls)
            require_independent(left, sample.controls, sample.names.controls)
            self._regression = Regression.on(sample.controls, self._absorber, "the controls")

    def net(self, values: Array) -> Array:
        if not self.present:
            return values
        take_out = self._regression.residuals if self._regression else self._absorber.demean
        return take_out(values) + self._sample.weights.mean(values)

    def coefficients(self, shock: Array) -> Array:
        """Of the numerical ones."""
        return self._regression.coefficients(shock) if self._regression else np.zeros(0)

    def influence(self, shock: Array, slopes: Array, first: Array) -> Array:
        """On those, given the influence `first` on a point with these slopes."""
        if self._regression is None:
            return first[:, :0]
        weights = self._regression.weights(np.eye(self._regression.width))
        own = self._sample.weights.sums(weights * self.net(shock)[:, None], self._sample.cluster)
        return own - first @ (slopes.T @ self._sample.weights.times(weights))

    def on_level(self, shock: Array) -> tuple[Array, float]:
        """The error in the mean of their part: each cluster's, and the sd of the years' own.

        A few years' shocks need not average zero, however many firms share them.
        """
        weights = self._sample.weights
        time = self._sample.time
        part = weights.centered(shock - self.net(shock))
        yearly = (part - Absorber(time[:, None], weights).demean(part)) * self.dated
        own = np.bincount(self._sample.cluster, weights.shares(part - yearly))
        years = len(np.unique(time))
        # The variance of Student's t stands in for its tails.
        inflation = years / max(years - 3, 0.5)
        return own, float(
            np.sqrt(inflation * (np.bincount(time, weights.shares(yearly)) ** 2).sum())
        )

    def years_differ(self, shock: Array) -> bool:
        sample = self._sample
        years = np.unique(sample.time, return_inverse=True)[1]
        count = years.max() + 1
        clusters = sample.cluster.max() + 1
        if self.dated or not 1 < count < clusters / 3 or not shock.std() > 1e-9:
            return False
        left = sample.weights.times(self.net(shock))
        cells = np.bincount(sample.cluster * count + years, left, clusters * count)
        totals = cells.reshape(clusters, count)[:, 1:]
        return wald("", totals.sum(axis=0), covariance(totals)).pvalue < REJECTED
