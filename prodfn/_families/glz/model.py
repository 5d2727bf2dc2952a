"""The fitted model, as a function of any sample."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, complete
from ..._core.derivatives import complex_step
from ..._core.motion import LawOfMotion, required
from ..._core.sample import Sample
from ..._records import record
from ..._stages.input_prices.inputs import Inputs
from ..._stages.input_prices.technology import Aggregator, WithMaterials


def market_term(sample: Sample, role: str) -> Array:
    """(N,): the market's log size or log price, or zeros if the user gave none."""
    return sample.extras @ np.array([one == role for one in sample.names.extras], dtype=float)


def revenue_productivity(technology: Aggregator, sample: Sample, x: Inputs) -> Array:
    """a omega = log V - a log F - (1 - a) log size - log price.

    It follows from revenue = price * size^(1 - a) * quantity^a. The technology is revenue's, F^a.
    """
    value, output = technology.value_and_output(x)
    size = (1 - technology.returns) * market_term(sample, "market_size")
    return value - output + x.center.money - size - market_term(sample, "market_price")


def productivity_jacobian(technology: Aggregator, sample: Sample, x: Inputs) -> Array:
    """(N, coefficients): d omega = (d log V - d(a log F) - (omega - log size) da) / a."""

    def returns(coefficients: Array) -> Array:
        return np.array([replace(technology, coefficients=coefficients).returns])

    a = technology.returns
    d_a = complex_step(returns, technology.coefficients)
    d_value, d_output = technology.jacobians(x)
    omega = revenue_productivity(technology, sample, x) / a
    size = market_term(sample, "market_size")
    return (d_value - d_output - (omega - size)[:, None] * d_a) / a


@record("glz model")
@dataclass(frozen=True)
class GLZModel(WithMaterials):
    """The technology is that of revenue: its returns to scale are a."""

    law: LawOfMotion | None
    # The law is for productivity less a trend: the time at which that is zero, its slope in time,
    # and the length of a period.
    trend: tuple[float, float, float] = (0.0, 0.0, 1.0)
    profile: Array | None = None  # (2, points): curvatures, and their signed test statistics

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total")

    def productivity(self, sample: Sample, kind: str) -> Array:
        level = revenue_productivity(self.technology, sample, self._inputs(sample))
        if kind == "total":
            level += sample.output - self.predict(sample)
        return level / self.technology.returns

    def predict(self, sample: Sample) -> Array:
        return self.technology.log_value(self._inputs(sample)) + self.technology.center.money

    def elasticities(self, sample: Sample) -> Array:
        return self.technology.elasticities(self._inputs(sample)) / self.technology.returns

    def markups(self, sample: Sample) -> Array:
        return np.where(complete(sample.inputs), 1 / self.technology.returns, np.nan)

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        origin, slope, period = self.trend
        trend = slope * (np.array(sample.names.times)[sample.time] - origin)
        detrended = self.productivity(sample, "net") - trend
        ahead = required(self.law).forecast(detrended, motion, horizon)
        return ahead + trend + slope * period * horizon
