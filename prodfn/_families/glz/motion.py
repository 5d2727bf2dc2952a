"""The law of motion: productivity on its lag and year effects, by least squares.

A term of motion= that varies only over time takes the place of the year effects.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._contract.estimate import MotionEstimate
from ..._core.absorb import Absorber
from ..._core.arrays import Array, Mask, complete, group_means
from ..._core.sample import Sample
from ..._diagnostics.check import Assumption, Checks
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.wording import listing
from ..._inference.gmm import standard_errors
from ..._stages.markov.inference import Autoregression
from .noisy_motion import NoisyAutoregression

TERMS_IN_TIME = Assumption(
    "yearly-shifts", "Terms in time", "the terms in time capture productivity's yearly shifts"
).declared()


def _terms_in_time(sample: Sample) -> Mask:
    """Which terms of the law of motion vary only over time."""
    known = complete(sample.motion)
    if not known.any():
        return np.zeros(sample.motion.shape[1], dtype=bool)
    within_years = (x - group_means(x, sample.time[known]) for x in sample.motion[known].T)
    return np.array([abs(x).max() < 1e-9 for x in within_years], dtype=bool)


class ProductivityLaw:
    """omega_t = polynomial(omega_{t-1}) + terms + year effects + innovation."""

    def __init__(self, sample: Sample, omega: Array, degree: int, noisy: bool) -> None:
        self._in_time = _terms_in_time(sample)
        years = sample.time[:, None]
        self._sample = replace(sample, effects=years[:, :0] if self._in_time.any() else years)
        self._omega = omega
        self._degree = degree
        self._noisy = noisy
        self._autoregression = (NoisyAutoregression if noisy else Autoregression)(
            self._sample, omega, degree
        )
        self.coefficients = self._autoregression.by_name
        self.fitted = self._autoregression.stage is not None  # it needs enough lags

    def estimate(self, d_omega: Array, influence: Array) -> MotionEstimate | None:
        """`d_omega` (N, p) are omega's derivatives in estimates whose influence is (G, p)."""
        weights = self._sample.weights
        moving = np.flatnonzero(influence.any(axis=0))
        d_omega = Absorber(self._sample.effects, weights).demean(d_omega)
        center = float(weights.mean(self._omega))
        return self._autoregression.motion(center, -d_omega[:, moving], influence[:, moving])

    def trend(self) -> tuple[float, float, float]:
        """The time at which the trend is zero, its slope, and the length of a period.

        Year effects say nothing of years to come, so forecasts extend their trend.
        """
        sample = self._sample
        if not (sample.effects.size and sample.back.any()):
            return 0.0, 0.0, 1.0
        weights = sample.weights
        time = np.array(sample.names.times)[sample.time]
        slope = weights.mean(weights.centered(time) * self._omega) / weights.variance(time)
        period = np.nanmin(time - sample.lag(time))
        return float(weights.mean(time)), float(slope), float(period)

    def checks(self, motion: MotionEstimate | None) -> Checks:
        """The terms in time fail if year effects in their place move persistence by two errors."""
        if motion is None or not self._in_time.any():
            return ()
        own = motion.coefficients
        persistence = own.values[0]
        with_years = self._with_year_effects().coefficients.get(own.names[0], np.nan)
        move = abs(with_years - persistence)
        error = standard_errors(own.influence)[0]
        if np.isnan(move) or np.isnan(error):
            return (TERMS_IN_TIME.judged(None, None, move).without_power(),)
        if move <= 2 * error:
            return (TERMS_IN_TIME.judged(None, None, move),)
        doubt = Doubt(
            TERMS_IN_TIME.code,
            "Persistence is {persistence:.3f}, and {with_years:.3f} with year effects. {terms} "
            "takes their place, and leaves yearly shifts that pass for persistence. Take it out "
            "of motion=.",
            persistence=persistence,
            with_years=with_years,
            terms=listing(np.array(self._sample.names.motion)[self._in_time].tolist()),
        )
        return (TERMS_IN_TIME.judged(None, doubt, move),)

    def _with_year_effects(self) -> ProductivityLaw:
        sample = self._sample
        kept = ~self._in_time
        names = replace(sample.names, motion=tuple(np.array(sample.names.motion)[kept].tolist()))
        others = replace(sample.with_motion(sample.motion[:, kept]), names=names)
        return ProductivityLaw(others, self._omega, self._degree, self._noisy)
