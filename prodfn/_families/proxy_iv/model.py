"""The fitted proxy_iv model. Its productivity u = omega + epsilon keeps the ex-post shock.

The model cannot tell the two apart in any row, but it knows their variances. The shock makes the
errors e_t = u_t - rho'(lags of u) a moving average, with

    E[e_t u_{t-j}] = -rho_j var(epsilon),      var(e) = var(xi) + (1 + rho'rho) var(epsilon)
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._core.arrays import Array, columns
from ..._core.motion import required
from ..._core.sample import Sample
from ..._records import record
from ..._stages.single_product.model import SingleProduct


def shock_variance(errors: Array, lags: Array, rho: Array) -> float:
    """var(epsilon), from centered errors (n,) and lags of u (n, p), within what var(e) allows."""
    variance = -rho @ (errors @ lags) / (len(errors) * max(float(rho @ rho), 1e-12))
    return float(np.clip(variance, 0, np.mean(errors**2) / (1 + rho @ rho)))


def signal_weights(lags: Array, shock: float) -> Array:
    """(p, p): from p consecutive values of u to the best linear guess of omega at those dates.

    With S the covariance of those values, it is S^-1 (S - var(epsilon) I).
    """
    covariance = lags.T @ lags / len(lags)
    return np.eye(len(covariance)) - shock * np.linalg.inv(covariance)


@record("proxy_iv model")
@dataclass(frozen=True)
class ProxyIVModel(SingleProduct):
    rho: Array = field(kw_only=True)  # (p,)
    signal: Array = field(kw_only=True)  # from `signal_weights`

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        """The autoregression, run forward from the guess of omega."""
        law = required(self.law)
        values = [self.productivity(sample, "total") - law.center]
        while len(values) < len(self.rho):
            values.append(sample.lag(values[-1]))
        omega = columns(*values) @ self.signal  # the latest first
        drift = law.powers[0] + motion @ law.slopes
        for _ in range(horizon):
            omega = columns(drift + omega @ self.rho, omega[:, :-1])
        return omega[:, 0] + law.center
