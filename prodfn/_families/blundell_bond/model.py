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
    """omega = eta + v, with v_t = rho v_{t-1} + e_t.

    The model holds no firm's effect eta. Each is predicted from the firm's rows in the table given.
    """

    static: SingleProduct
    persistence: float
    effect_share: float  # of productivity's variance
    period: float  # its length, in the units of the time column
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
        """eta + rho^horizon (omega - eta), with eta predicted from the rows so far."""
        omega = self.productivity(sample, "net")
        effect = self._effects(sample, omega, hindsight=False)
        return effect + np.float64(self.persistence) ** horizon * (omega - effect)

    def _effects(self, sample: Sample, omega: Array, hindsight: bool) -> Array:
        """The best linear prediction of the firm effect, from all its rows or those so far.

        With r = rho^(periods since the firm's previous row), and r = 0 on its first row, each
        omega_t - r omega_{t-1} is an independent signal of eta. For the effect's share s,

            eta = s sum[(omega_t - r omega_{t-1}) / (1 + r)] / (1 - s + s sum[(1 - r) / (1 + r)])
        """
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
        same_firm = np.r_[False, np.diff(firm) == 0]
        periods = np.maximum(np.rint((when - np.roll(when, 1)) / self.period), 1)
        r = np.where(same_firm, self.persistence**periods, 0)
        signal = _cumulative_by_firm((level - r * np.roll(level, 1)) / (1 + r), firm)
        precision = _cumulative_by_firm((1 - r) / (1 + r), firm)
        effect = share * signal / (1 - share + share * precision)
        if hindsight:
            last_row = firm.searchsorted(firm, "right") - 1
            effect = effect[last_row]
        out[rows] = center + effect
        return out


def _cumulative_by_firm(x: Array, firm: Ints) -> Array:
    """Cumulative sums that start again with each firm."""
    total = np.cumsum(x)
    first_row = firm.searchsorted(firm)
    return total - (total - x)[first_row]
