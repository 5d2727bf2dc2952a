"""The fitted model, and each row's posterior productivity under it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e

from ..._core.absorb import Effects
from ..._core.arrays import Array, Mask, columns, complete
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._core.technology import Technology, Terms
from ..._records import record
from .density import Density
from .likelihood.quadrature import FINEST, Integral, rows_a_block
from .pairs import ProxyTerms

_LAST_PROXY = 3  # among the errors of a posterior, after those of productivity and output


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


def mean_terms(terms: ProxyTerms, sample: Sample) -> Array:
    """The terms of output's mean: those of the technology, and the numerical controls."""
    return columns(terms.technology(sample.inputs), sample.controls)


def slope_terms(terms: ProxyTerms, sample: Sample) -> Array:
    """The terms of lambda_j, with the constant first."""
    return columns(np.ones(len(sample)), terms.slopes(sample.inputs, terms.regime(sample)))


def level_terms(terms: ProxyTerms, sample: Sample, slope: Array, expected: Array) -> Array:
    """A proxy's mean has the polynomial, and its slope times mean productivity."""
    regime = terms.regime(sample)
    levels = terms.levels(sample.inputs, regime)
    return columns(levels, terms.dummies(regime), sample.controls, slope * expected)


@record("huang_hu model")
@dataclass(frozen=True)
class NoisyProxies:
    """y = f(inputs) + controls + omega + shock, with two noisy measures of omega."""

    coefficients: Array  # of `mean_terms`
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

    @property
    def technology(self) -> Technology:
        terms = self.terms.translog or Terms.of("cobb-douglas", self.terms.polynomial.center)
        return Technology(terms, self.coefficients[: len(terms.powers)])

    def _explained(self, sample: Sample) -> Array:
        return mean_terms(self.terms, sample) @ self.coefficients + self.effects(sample.effects)

    def posterior(self, sample: Sample) -> tuple[Array, Array]:
        """The mean and sd of omega, given whichever of output and the proxies a row has.

        For s = omega - its mean given the inputs, the posterior is proportional to the product of
        the densities of s, of the shock and of each proxy's error.
        """
        dummies = self.terms.dummies(self.terms.regime(sample))
        expected = self.expected(columns(mean_terms(self.terms, sample), dummies), sample)
        prior = expected + self.effects.constant
        errors, censored = self._errors(sample, expected, prior)
        seen = np.isfinite(errors[:, 0]) & np.isfinite(errors[:, 1])
        errors = np.where(seen[:, None], errors, 0)  # a missing measure becomes a constant
        usable = np.isfinite(prior) & seen[1:].any(axis=0)
        moments = np.full((2, len(sample)), np.nan)
        plain = usable & ~censored
        moments[:, plain] = self._integrate(errors[:, :, plain], None, level=0)
        zero = usable & censored
        moments[:, zero] = self._integrate(errors[:, :, zero], _LAST_PROXY, level=FINEST - 1)
        return prior + moments[0], moments[1]

    def _errors(self, sample: Sample, expected: Array, prior: Array) -> tuple[Array, Mask]:
        """(4, 2, N): each error's intercept and slope in s. Also the rows that are censored."""
        ones = np.ones(len(sample))
        errors = [
            [np.zeros(len(sample)), ones],
            [sample.output - self._explained(sample) - prior, -ones],
        ]
        censored = np.zeros(len(sample), dtype=bool)
        for proxy, values in zip(self.proxies, self.terms.transform(sample).proxies.T, strict=True):
            if proxy is self.proxies[-1] and self.bound is not None:
                censored = values == -np.inf
                values = np.where(censored, self.bound, values)
            slope = slope_terms(self.terms, sample) @ proxy.slope
            mean = proxy.mean(level_terms(self.terms, sample, slope, expected), sample)
            errors.append([values - mean, -slope])
        return np.array(errors), censored

    def _integrate(self, errors: Array, censored: int | None, level: int) -> Array:
        """(2, rows): the posterior mean and sd of s."""
        densities = [self.surprise, self.shock, *(proxy.error for proxy in self.proxies)]
        step = rows_a_block(level, sum(len(density.shape) for density in densities))
        moments = np.empty((2, errors.shape[2]))
        for start in range(0, errors.shape[2], step):
            rows = slice(start, start + step)
            integral = Integral(list(errors[:, :, rows]), densities, censored, level)
            mean = integral.mean(integral.nodes)
            moments[0, rows] = mean
            moments[1, rows] = np.sqrt(integral.mean((integral.nodes - mean) ** 2))
        return moments

    def productivity(self, sample: Sample, kind: str) -> Array:
        total = sample.output - self._explained(sample)
        if kind == "total":
            return total
        return np.where(np.isfinite(total), self.posterior(sample)[0], np.nan)

    def predict(self, sample: Sample) -> Array:
        return self._explained(sample) + self.posterior(sample)[0]

    def elasticities(self, sample: Sample) -> Array:
        return self.technology.elasticities(sample.inputs)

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
