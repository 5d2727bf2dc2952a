"""The scale on which a censored proxy is linear in productivity.

Huang and Hu censor the level of investment at zero, while a threshold on its log describes firms
that skip small projects. A tobit on the wrong scale is inconsistent, so the data choose among
Box and Cox's transformations, which run from one to the other.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Mask, columns
from ..._core.linear import orthonormal, variation
from ..._core.minimize import levenberg_marquardt
from ..._core.sample import Sample
from ..._records import record
from .density import NORMAL

_POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)
_CLEARLY_BETTER = 5.0  # than the log, in log likelihood


@record("huang_hu transform")
@dataclass(frozen=True)
class BoxCox:
    """The last proxy's level, over its geometric mean, to a power. At power 0 it stays a log."""

    power: float = 0.0
    center: float = 0.0

    def of(self, logs: Array) -> Array:
        """(level^power - 1) / power. A zero stays at minus infinity."""
        if not self.power:
            return logs
        values = np.expm1(self.power * (logs - self.center)) / self.power
        return np.where(logs == -np.inf, logs, values)

    def __call__(self, sample: Sample) -> Sample:
        """The sample with its last proxy on this scale."""
        first, last = sample.proxies.T
        return replace(sample, third_part=columns(first, self.of(last)))

    @classmethod
    def fitted(cls, sample: Sample) -> BoxCox:
        """The best tobit of the last proxy on the first, output, the inputs and the controls."""
        logs = sample.proxies[:, 1]
        positive = np.isfinite(logs)
        if positive.all() or not np.ptp(logs[positive]) > 0:
            return cls()
        raw = columns(sample.inputs, sample.controls, sample.output, sample.proxies[:, 0])
        x = orthonormal(raw - raw.mean(axis=0), variation(raw))
        # One column stands for the categories, whose dummies could be many.
        filled = np.maximum(logs, logs[positive].min())
        means = filled - Absorber(sample.effects).demean(filled)
        x = orthonormal(columns(np.ones(len(x)), x, means))
        # The Jacobian of a level over its geometric mean is one on average.
        choices = [cls(power, float(logs[positive].mean())) for power in _POWERS]
        fits = np.array([_tobit(choice.of(filled), x, positive) for choice in choices])
        gains = np.nan_to_num(fits - fits[0], nan=-np.inf)
        return choices[gains.argmax()] if gains.max() > _CLEARLY_BETTER else cls()


def _tobit(y: Array, x: Array, positive: Mask) -> float:
    """The greatest log likelihood, in Olsen's concave form. x is orthonormal.

    With theta = (b, 1) / sd and z = (y - x'b) / sd, a positive row adds log phi(z) - log sd, and a
    censored one log Phi(z).
    """
    data = columns(-x, y - y.mean())
    count = positive.sum()

    def deviance(theta: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        z = data @ theta
        density = NORMAL.log(z)
        mass = NORMAL.log(z[~positive], censored=True)

        def derivatives() -> tuple[Array, Array]:
            # The first and second derivatives in z of minus each row's log likelihood.
            slope = z.copy()
            curvature = np.ones(len(z))
            mills = np.exp(density[~positive] - mass)
            slope[~positive] = -mills
            curvature[~positive] = mills * (mills + z[~positive])
            gradient = slope @ data
            hessian = (data.T * curvature) @ data
            gradient[-1] -= count / theta[-1]
            hessian[-1, -1] += count / theta[-1] ** 2
            return gradient, hessian

        log_likelihood = density[positive].sum() + mass.sum() + count * np.log(theta[-1])
        return -2 * log_likelihood, derivatives

    b = x.T @ data[:, -1]
    start = np.r_[b, 1] / (data[:, -1] - x @ b).std()
    return -levenberg_marquardt(deviance, start, tolerance=1e-8, steps=50).value / 2
