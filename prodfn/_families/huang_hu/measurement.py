"""From the likelihood's factor to productivity on every row.

The likelihood sees only the periods that serve as lags. It supplies the proxies' slopes and the
errors' densities, and the means are fitted again here, on all rows.
"""

from __future__ import annotations

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Mask, columns
from ..._core.linear import Regression
from ..._core.sample import Sample
from .likelihood.density import NORMAL, Density
from .model import Mean, Proxy, level_terms, mean_terms, slope_terms
from .pairs import ProxyTerms

_LOWEST = 10  # values averaged into the stored censoring point, so that it is no firm's own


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


class Measurement:
    """`total` is productivity with the shock, about its mean. `loadings` are on the factor."""

    def __init__(
        self, sample: Sample, terms: ProxyTerms, total: Array, loadings: list[Array]
    ) -> None:
        self._sample = sample
        self._terms = terms
        self._loadings = loadings
        dummies = terms.dummies(terms.regime(sample))
        self._given = MeanRegression(columns(mean_terms(sample), dummies), sample)
        self._total = total
        self.surprise = self._given.residuals(total)
        self._slope_terms = slope_terms(terms, sample)
        self._positive = np.isfinite(sample.proxies[:, 1])

    @property
    def expected(self) -> Mean:
        return self._given.mean(self._total)

    def _design(self, slope: Array) -> Array:
        return level_terms(self._terms, self._sample, slope, self._total - self.surprise)

    def scale(self) -> tuple[float, Array, Array]:
        """Productivity for a unit of the factor, by instrumenting the first proxy with the second.

        Also each row's influence on it, and its derivatives in the first proxy's loadings.
        """
        sample = self._sample
        loading = self._slope_terms @ self._loadings[0]
        first, second = sample.proxies.T
        fit = MeanRegression(self._design(loading), sample)
        instrument = fit.residuals(np.maximum(second, second[self._positive].min()))
        proxy = fit.residuals(first)
        product = fit.residuals(loading * self.surprise)
        strength = instrument @ proxy
        scale = instrument @ product / strength
        wrt_loadings = (instrument * self.surprise) @ self._slope_terms / strength
        return float(scale), instrument * (product - scale * proxy) / strength, wrt_loadings

    def proxy(self, j: int, scale: float, error: Density) -> Proxy:
        """Proxy j's equation, fitted where it is positive."""
        coefficients = self._loadings[j] / scale
        slope = self._slope_terms @ coefficients
        values = self._sample.proxies[:, j]
        fit = MeanRegression(self._design(slope), self._sample, np.isfinite(values))
        return Proxy(fit.mean(values - slope * self.surprise), coefficients, error)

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
        signal = surprise**2 / (surprise**2 + shock**2)
        shift = slope * signal * self.surprise
        zero = ~self._positive
        sd = np.sqrt(error.sd**2 + slope[zero] ** 2 * signal * shock**2)
        fit = MeanRegression(self._design(slope), self._sample)
        filled = np.maximum(values, lowest[0])
        for _ in range(300 if zero.any() else 0):
            center = (filled - fit.residuals(filled - shift))[zero]
            z = (lowest[0] - center) / sd
            below = center - sd * np.exp(NORMAL.log(z) - NORMAL.log(z, censored=True))
            change = abs(below - filled[zero]).max()
            filled[zero] = below
            if change < 1e-7:
                break
        return Proxy(fit.mean(filled - shift), coefficients, error), float(lowest.mean())
