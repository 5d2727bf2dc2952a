"""The fitted model: productivity is a firm effect plus an AR(1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints
from ..._core.sample import Sample
from ..._records import record
from ..._stages.single_product.model import SingleProduct


@record("blundell_bond coefficients")
@dataclass(frozen=True)
class DynamicCoefficients:
    """The dynamic equation before the common-factor restriction."""

    names: tuple[str, ...]
    values: Array
    covariance: Array


@record("blundell_bond model")
@dataclass(frozen=True)
class DynamicPanel:
    """It holds no firm's effect. Each is predicted from the firm's rows in the table at hand."""

    static: SingleProduct
    persistence: float
    effect_share: float  # of productivity's variance
    period: float
    unrestricted: DynamicCoefficients

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total", "effect")

    def productivity(self, sample: Sample, kind: str) -> Array:
        omega = self.static.productivity(sample, "total")
        return self._effects(sample, omega, hindsight=True) if kind == "effect" else omega

    def predict(self, sample: Sample) -> Array:
        return self.static.predict(sample)

    def elasticities(self, sample: Sample) -> Array:
        return self.static.elasticities(sample)

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        omega = self.productivity(sample, "net")
        effect = self._effects(sample, omega, hindsight=False)
        return effect + np.float64(self.persistence) ** horizon * (omega - effect)

    def _effects(self, sample: Sample, omega: Array, hindsight: bool) -> Array:
        """The best linear prediction of the firm effect, from all its rows or those so far."""
        center = self.static.effects.constant
        share = self.effect_share
        out = np.full(len(sample), np.nan)
        rows = np.flatnonzero(np.isfinite(omega))
        if not share or not len(rows):
            out[rows] = center
            return out
        firm = sample.firm[rows]
        level = omega[rows] - center
        when = np.array(sample.names.times)[sample.time[rows]]
        # Each row, less what the firm's previous row predicts, is an independent signal.
        follows = np.r_[False, np.diff(firm) == 0]
        steps = np.maximum(np.rint((when - np.roll(when, 1)) / self.period), 1)
        carried = np.where(follows, self.persistence**steps, 0)
        signal = _running((level - carried * np.roll(level, 1)) / (1 + carried), firm)
        precision = _running((1 - carried) / (1 + carried), firm)
        effect = share * signal / (1 - share + share * precision)
        out[rows] = center + (effect[firm.searchsorted(firm, "right") - 1] if hindsight else effect)
        return out


def _running(x: Array, firm: Ints) -> Array:
    """Cumulative sums that start again with each firm."""
    total = np.cumsum(x)
    return total - (total - x)[firm.searchsorted(firm)]
