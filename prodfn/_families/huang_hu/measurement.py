"""From the likelihood's factor to productivity on every row.

The likelihood sees only the periods that serve as lags. It supplies the proxies' slopes and the
errors' densities, and the means are fitted again here, on all rows.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Mask, columns
from ..._core.linear import Regression
from ..._core.sample import Sample
from .density import Density, inverse_mills_ratio
from .model import Mean, Proxy, level_terms, mean_terms, slope_terms
from .pairs import ProxyTerms

_LOWEST = 10  # values averaged into the stored censoring point, so that it is no firm's own
_MOST_EM_STEPS = 300


class MeanRegression:
    """Regressions on x and the categorical controls, within some of the rows."""

    def __init__(self, x: Array, sample: Sample, rows: Mask | slice = slice(None)) -> None:
        self._x = x[rows]
        self._rows = rows
        self._absorber = Absorber(sample.effects[rows])
        self._regression = Regression.on(self._x, self._absorber, "a proxy's equation")

    def mean(self, y: Array) -> Mean:
        coefficients = self._regression.coefficients(y[self._rows])
        return Mean(coefficients, self._absorber.fit(y[self._rows] - self._x @ coefficients))

    def residuals(self, y: Array) -> Array:
        return self._regression.residuals(y[self._rows])


class FactorScale(NamedTuple):
    """Productivity for a unit of the factor."""

    value: float
    influence: Array  # (N,) of each row, given the loadings
    d_loadings: Array  # its derivatives in the first proxy's loadings


class Measurement:
    """p_j = mu_j(x) + lambda_j(x) omega + e_j, on every row.

    `total` (N,) is omega + eta about its mean, and `surprise` what a row's inputs leave of it.
    `loadings` are the coefficients of each lambda_j, for a unit of the factor.
    """

    def __init__(
        self, sample: Sample, terms: ProxyTerms, total: Array, loadings: list[Array]
    ) -> None:
        self._sample = sample
        self._terms = terms
        self._loadings = loadings
        dummies = terms.dummies(terms.regime(sample))
        self._given = MeanRegression(columns(mean_terms(terms, sample), dummies), sample)
        self._total = total
        self.surprise = self._given.residuals(total)
        self._slope_terms = slope_terms(terms, sample)
        self._positive = np.isfinite(sample.proxies[:, 1])

    @property
    def expected(self) -> Mean:
        """Productivity given the inputs, the controls and the regime."""
        return self._given.mean(self._total)

    def _level_terms(self, slope: Array) -> Array:
        return level_terms(self._terms, self._sample, slope, self._total - self.surprise)

    @cached_property
    def scale(self) -> FactorScale:
        """The slope of lambda_1 (omega + eta) on p_1, with p_2 as its instrument.

        With lambda_1 the loading on the factor, that slope is omega / f.
        """
        sample = self._sample
        loading = self._slope_terms @ self._loadings[0]
        first, second = sample.proxies.T
        regression = MeanRegression(self._level_terms(loading), sample)
        z = regression.residuals(np.maximum(second, second[self._positive].min()))
        x = regression.residuals(first)
        y = regression.residuals(loading * self.surprise)
        zx = z @ x
        scale = z @ y / zx
        d_loadings = (z * self.surprise) @ self._slope_terms / zx
        return FactorScale(float(scale), z * (y - scale * x) / zx, d_loadings)

    def proxy(self, j: int, scale: float, error: Density) -> Proxy:
        """Proxy j's equation, fitted where it is positive."""
        coefficients = self._loadings[j] / scale
        slope = self._slope_terms @ coefficients
        values = self._sample.proxies[:, j]
        regression = MeanRegression(self._level_terms(slope), self._sample, np.isfinite(values))
        return Proxy(regression.mean(values - slope * self.surprise), coefficients, error)

    def censored_proxy(
        self, scale: float, error: Density, surprise: float, shock: float
    ) -> tuple[Proxy, float]:
        """The last proxy's equation as a tobit given output, by EM, and its censoring point.

        `surprise` and `shock` are the standard deviations of the two parts of `self.surprise`.
        """
        values = self._sample.proxies[:, 1]
        coefficients = self._loadings[1] / scale
        lowest = np.sort(values[self._positive])[:_LOWEST]
        slope = self._slope_terms @ coefficients
        # Given output, omega has the mean signal * self.surprise and the variance signal * shock^2.
        signal = surprise**2 / (surprise**2 + shock**2)
        shift = slope * signal * self.surprise
        zero = ~self._positive
        sd = np.sqrt(error.sd**2 + slope[zero] ** 2 * signal * shock**2)
        regression = MeanRegression(self._level_terms(slope), self._sample)
        bound = lowest[0]
        filled = np.maximum(values, bound)
        for _ in range(_MOST_EM_STEPS if zero.any() else 0):
            fitted = (filled - regression.residuals(filled - shift))[zero]
            # E[p | p < bound], for a normal p with that mean.
            expected = fitted - sd * inverse_mills_ratio((bound - fitted) / sd)
            change = abs(expected - filled[zero]).max()
            filled[zero] = expected
            if change < 1e-7:
                break
        return Proxy(regression.mean(filled - shift), coefficients, error), float(lowest.mean())
