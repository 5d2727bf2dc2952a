"""The fitted model, and each row's posterior productivity under it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e

from ..._core.absorb import Effects
from ..._core.arrays import Array, columns, complete
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._records import record
from .likelihood.density import Density
from .likelihood.quadrature import FINEST, Integral, rows_a_block
from .pairs import ProxyTerms


@record("huang_hu mean")
@dataclass(frozen=True)
class Mean:
    """A fitted regression with categorical effects."""

    coefficients: Array
    effects: Effects

    def __call__(self, x: Array, sample: Sample) -> Array:
        return x @ self.coefficients + self.effects(sample.effects) + self.effects.constant


@record("huang_hu proxy")
@dataclass(frozen=True)
class Proxy:
    """proxy = mean + slope * (productivity - its mean given the inputs) + error."""

    mean: Mean
    slope: Array  # on a constant and ProxyTerms.slopes
    error: Density


def mean_terms(sample: Sample) -> Array:
    return columns(sample.inputs, sample.controls)


def slope_terms(terms: ProxyTerms, sample: Sample) -> Array:
    return columns(np.ones(len(sample)), terms.slopes(sample.inputs, terms.regime(sample)))


def level_terms(terms: ProxyTerms, sample: Sample, slope: Array, expected: Array) -> Array:
    """A proxy's mean has the polynomial, and its slope times mean productivity."""
    regime = terms.regime(sample)
    levels = terms.levels(sample.inputs, regime)
    return columns(levels, terms.dummies(regime), sample.controls, slope * expected)


@record("huang_hu model")
@dataclass(frozen=True)
class NoisyProxies:
    """y = inputs'b + controls + omega + shock, with two noisy measures of omega."""

    coefficients: Array  # of the inputs and the numerical controls
    effects: Effects  # their constant is mean productivity
    terms: ProxyTerms
    expected: Mean  # productivity about that constant, given the inputs, controls and regime
    surprise: Density  # of productivity about `expected`
    shock: Density
    proxies: tuple[Proxy, ...]
    bound: float | None  # where the last proxy is censored
    law: LawOfMotion
    densities: tuple[tuple[str, Density], ...]  # the likelihood's own, by label
    profiles: tuple[Array, ...] = ()  # of the elasticities, where their intervals need them

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total")

    def _explained(self, sample: Sample) -> Array:
        return mean_terms(sample) @ self.coefficients + self.effects(sample.effects)

    def posterior(self, sample: Sample) -> tuple[Array, Array]:
        """The mean and sd of omega, given whichever of output and the proxies a row has."""
        dummies = self.terms.dummies(self.terms.regime(sample))
        expected = self.expected(columns(mean_terms(sample), dummies), sample)
        prior = expected + self.effects.constant
        ones = np.ones(len(sample))
        zero = np.zeros(len(sample), dtype=bool)
        errors = [[0 * ones, ones], [sample.output - self._explained(sample) - prior, -ones]]
        for proxy, values in zip(self.proxies, self.terms.transform(sample).proxies.T, strict=True):
            if proxy is self.proxies[-1] and self.bound is not None:
                zero = values == -np.inf
                values = np.where(zero, self.bound, values)
            slope = slope_terms(self.terms, sample) @ proxy.slope
            mean = proxy.mean(level_terms(self.terms, sample, slope, expected), sample)
            errors.append([values - mean, -slope])
        stacked = np.array(errors)
        seen = np.isfinite(stacked).all(axis=1)
        stacked = np.where(seen[:, None], stacked, 0)  # a missing measure becomes a constant
        usable = np.isfinite(prior) & seen[1:].any(axis=0)
        densities = [self.surprise, self.shock, *(proxy.error for proxy in self.proxies)]
        out = np.full((2, len(sample)), np.nan)
        for censored, level, chosen in ((None, 0, ~zero), (3, FINEST - 1, zero)):
            rows = np.flatnonzero(usable & chosen)
            step = rows_a_block(level, sum(len(density.shape) for density in densities))
            for part in (rows[i : i + step] for i in range(0, len(rows), step)):
                integral = Integral(list(stacked[:, :, part]), densities, censored, level)
                mean = integral.mean(integral.nodes)
                out[:, part] = mean, np.sqrt(integral.mean((integral.nodes - mean) ** 2))
        return prior + out[0], out[1]

    def productivity(self, sample: Sample, kind: str) -> Array:
        total = sample.output - self._explained(sample)
        if kind == "total":
            return total
        return np.where(np.isfinite(total), self.posterior(sample)[0], np.nan)

    def predict(self, sample: Sample) -> Array:
        return self._explained(sample) + self.posterior(sample)[0]

    def elasticities(self, sample: Sample) -> Array:
        inputs = sample.inputs
        return np.where(complete(inputs)[:, None], self.coefficients[: inputs.shape[1]], np.nan)

    def slopes(self, sample: Sample) -> Array:
        """(N, 2): each proxy's derivative in productivity."""
        slopes = slope_terms(self.terms, sample) @ columns(*(p.slope for p in self.proxies))
        return np.where(complete(sample.inputs)[:, None], slopes, np.nan)

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        """A curved law is averaged over a normal with the posterior's mean and variance."""
        mean, sd = self.posterior(sample)
        mean = np.where(np.isfinite(sample.output), mean, np.nan)
        nodes, weights = hermite_e.hermegauss(1 if len(self.law.powers) == 2 else 5)
        ahead = [self.law.forecast(mean + sd * node, motion, horizon) for node in nodes]
        return weights @ np.array(ahead) / weights.sum()
