"""What the revenue equation's shock has in common across firms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, determines
from ..._core.linear import Regression, gram, independent, require_independent, variation
from ..._core.sample import Sample
from ..._diagnostics.check import Assumption, Checks
from ..._inference.gmm import covariance
from ..._inference.hypothesis import wald

NO_COMMON_SHOCKS = Assumption(
    "common-shocks", "No common shocks", "revenue has no shocks that all firms share in a year"
).declared()


@dataclass(frozen=True)
class LevelError:
    """The error in the mean of the controls' part of the shock, which passes into log a."""

    by_cluster: Array  # (G,)
    of_years: float  # the standard deviation of the mean of the years' own shocks


class ShockControls:
    """The controls in u. Their part averages zero, since the level of u tells the markup."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._absorber = Absorber(sample.effects, sample.weights)
        self.present = bool(sample.controls.shape[1] or sample.effects.shape[1])
        # Whether the controls have an effect for each year.
        self.dated = any(determines(codes, sample.time) for codes in sample.effects.T)
        self._regression = None
        if sample.controls.shape[1]:
            left = self._absorber.demean(sample.controls)
            require_independent(left, sample.controls, sample.names.controls)
            self._regression = Regression.on(sample.controls, self._absorber, "the controls")

    @cached_property
    def dated_too(self) -> ShockControls:
        """The same with year effects, in place of any numerical controls that those absorb."""
        return self if self.dated else self.with_years(self._sample)

    @classmethod
    def with_years(cls, sample: Sample) -> ShockControls:
        """The sample's controls and year effects, less any that these rows cannot tell apart."""
        effects = np.column_stack([sample.effects, sample.time])
        kept = np.arange(0)
        if sample.controls.shape[1]:
            left = Absorber(effects, sample.weights).demean(sample.controls)
            kept = independent(gram(left), variation(sample.controls))
        names = replace(sample.names, controls=tuple(sample.names.controls[j] for j in kept))
        return cls(replace(sample, effects=effects, controls=sample.controls[:, kept], names=names))

    def net(self, values: Array) -> Array:
        """Values less the controls' part, with their mean kept."""
        if not self.present:
            return values
        take_out = self._regression.residuals if self._regression else self._absorber.demean
        return take_out(values) + self._sample.weights.mean(values)

    def coefficients(self, shock: Array) -> Array:
        """The coefficients of the numerical controls."""
        return self._regression.coefficients(shock) if self._regression else np.zeros(0)

    def influence(self, shock: Array, jacobian: Array, on_point: Array) -> Array:
        """(G, numerical controls), given log V's derivatives in a point and the influence on it."""
        if self._regression is None:
            return on_point[:, :0]
        sample = self._sample
        # X (X'WX)^-1: how each row's shock moves the coefficients.
        leverage = self._regression.weights(np.eye(self._regression.width))
        own = sample.weights.sums(leverage * self.net(shock)[:, None], sample.cluster)
        return own - on_point @ (jacobian.T @ sample.weights.times(leverage))

    def level_error(self, shock: Array) -> LevelError:
        """A few years' shocks need not average zero, however many firms share them."""
        weights = self._sample.weights
        time = self._sample.time
        part = weights.centered(shock - self.net(shock))
        yearly = np.zeros(len(part))
        if self.dated:
            yearly = part - Absorber(time[:, None], weights).demean(part)
        by_cluster = np.bincount(self._sample.cluster, weights.shares(part - yearly))
        by_year = np.bincount(time, weights.shares(yearly))
        years = len(np.unique(time))
        inflation = years / max(years - 3, 0.5)  # Student's variance stands in for his tails
        return LevelError(by_cluster, float(np.sqrt(inflation * (by_year**2).sum())))

    def checks(self, shock: Array) -> Checks:
        """Wald's test that the shock averages zero in each year, if no control sees to that."""
        sample = self._sample
        _, year = np.unique(sample.time, return_inverse=True)
        years = year.max() + 1
        clusters = sample.cluster.max() + 1
        if self.dated or not 1 < years < clusters / 3 or not shock.std() > 1e-9:
            return ()
        weighted = sample.weights.times(sample.weights.centered(self.net(shock)))
        cells = np.bincount(sample.cluster * years + year, weighted, clusters * years)
        totals = cells.reshape(clusters, years)[:, 1:]  # the first year's follows from the rest
        test = wald("no common shocks", totals.sum(axis=0), covariance(totals))
        wording = (
            "Revenue has shocks that all firms share in a year, so the standard errors are "
            'too small. Add controls="C(year)", and check that revenue and spending have one '
            "deflator."
        )
        return (NO_COMMON_SHOCKS.tested(test, wording),)
