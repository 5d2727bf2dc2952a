"""The normalized CES aggregator, F = (sum of alpha * input^g)^(returns / g).

With inputs over their geometric means, g = 1 - 1 / substitution and tau = alpha_K / alpha_L, the
first-order conditions give

    returns V = E_L + E_L tau (K / L)^g + E_M / kappa,        M / L = (E_M / E_L)^(1 / g).

Each term of the sum is an input's cost: labor's bill, capital's shadow cost, and spending on
materials. Arrays have a row for each of F firm-years.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, columns
from ..._core.sample import Names
from ..._records import record
from .inputs import Center, Inputs, input_names

# Positions among the coefficients.
LOG_RETURNS = 0
CURVATURE = 1
KAPPA = 2
LOG_TAU = slice(3, None)

KAPPA_BOUNDS = (0.02, 50)
SUBSTITUTION_BOUNDS = (0.05, 100)
CAPITAL_BOUNDS = (1e-4, 1e3)  # of a state input's share over labor's


@record("priced ces")
@dataclass(frozen=True)
class CES:
    center: Center
    coefficients: Array  # log returns to scale, g, log kappa, then log tau for each state input

    @property
    def returns(self) -> float:
        return np.exp(self.coefficients[LOG_RETURNS]).item()

    @property
    def curvature(self) -> float:
        return self.coefficients[CURVATURE].item()

    @property
    def kappa(self) -> float:
        return np.exp(self.coefficients[KAPPA]).item()

    @property
    def _state(self) -> slice:
        """Where the state inputs stand among the inputs: after the free ones, before materials."""
        return slice(len(self.center.free), -1)

    @property
    def _typical_costs(self) -> Array:
        """Each input's cost at the center."""
        spending = self.center.typical_spending
        tau = np.exp(self.coefficients[LOG_TAU])
        return np.r_[spending[:-1], tau, spending[-1] / self.kappa]

    @property
    def shares(self) -> Array:
        """The alphas, which are the inputs' shares of cost at the center."""
        return self._typical_costs / self._typical_costs.sum()

    @property
    def raw_shares(self) -> Array:
        """The alphas for inputs in the table's own units: in proportion to alpha / mean^g."""
        center = np.r_[self.center.free, self.center.state, 0.0]
        logs = np.log(self.shares) - self.curvature * center
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    def _costs(self, x: Inputs) -> Array:
        """(F, inputs): E_L, E_L tau (K / L)^g and E_M / kappa."""
        log_shadow = self.curvature * x.intensity + x.log_bill[:, None] + self.coefficients[LOG_TAU]
        return columns(x.spending[:, :-1], np.exp(log_shadow), x.spending[:, -1] / self.kappa)

    def log_value(self, x: Inputs) -> Array:
        """log V = log(sum of costs) - log returns."""
        return np.log(self._costs(x).sum(axis=1)) - self.coefficients[LOG_RETURNS]

    def value_and_jacobian(self, x: Inputs) -> tuple[Array, Array]:
        """log V, and its derivatives (F, coefficients), which are made of the shares of cost."""
        costs = self._costs(x)
        total = costs.sum(axis=1)
        d_log_returns = np.full(len(x), -1.0)
        d_log_tau = costs[:, self._state] / total[:, None]
        d_curvature = (d_log_tau * x.intensity).sum(axis=1)
        d_log_kappa = -costs[:, -1] / total
        value = np.log(total) - self.coefficients[LOG_RETURNS]
        return value, columns(d_log_returns, d_curvature, d_log_kappa, d_log_tau)

    def value_and_output(self, x: Inputs) -> tuple[Array, Array]:
        """log V and log F."""
        value = self.log_value(x)
        return value, self._log_output(x, value)

    def _log_output(self, x: Inputs, log_value: Array) -> Array:
        """log F = returns (l + log(cost / (typical cost * E_L)) / g), by labor's condition."""
        log_typical = np.log(self._typical_costs.sum())
        excess = log_value + (self.coefficients[LOG_RETURNS] - log_typical) - x.log_bill
        return self.returns * (x.labor + excess / self.curvature)

    def jacobians(self, x: Inputs) -> tuple[Array, Array]:
        """The derivatives (F, coefficients) of log V and of log F."""
        g = self.curvature
        shares = self.shares
        value, d_value = self.value_and_jacobian(x)
        output = self._log_output(x, value)
        d_log_typical = np.r_[0, 0, -shares[-1], shares[self._state]]
        d_output = (d_value - d_log_typical) * (self.returns / g)
        # log F is in proportion to returns, and g divides the excess as well as moving it.
        d_output[:, LOG_RETURNS] = output
        d_output[:, CURVATURE] -= (output - self.returns * x.labor) / g
        return d_value, d_output

    def materials(self, x: Inputs) -> Array:
        """m = l + log(E_M / E_L) / g."""
        return x.labor + x.mix / self.curvature

    def elasticities(self, x: Inputs) -> Array:
        costs = self._costs(x)
        return self.returns * costs / costs.sum(axis=1, keepdims=True)

    def changed(self, before: Array, moves: Array) -> tuple[Array, Array, Array]:
        """What follows moves (2, F) in log labor and materials, whose elasticities were `before`.

        It gives the change in log F, the new elasticities e, and their derivatives (2, 2, F):
        d e_i / d x_j = g e_i (1[i = j] - e_j / returns).
        """
        g = self.curvature
        log_growth_of_sum = np.log1p((before * np.expm1(g * moves)).sum(axis=0) / self.returns)
        after = before * np.exp(g * moves - log_growth_of_sum)
        hessian = after * (-g / self.returns * after)[:, None]
        for j, own in enumerate(g * after):
            hessian[j, j] += own
        return self.returns * log_growth_of_sum / g, after, hessian

    def recentering(self, x: Inputs) -> Array:
        """(F, inputs): each firm-year's effect on the shares through the geometric means.

        d alpha_i = alpha_i (d log cost_i - sum over j of alpha_j d log cost_j).
        """
        logs = x.weights.centered(np.log(self._costs(x)))
        return x.weights.shares(self.shares * (logs - (logs @ self.shares)[:, None]))


@dataclass(frozen=True)
class CESEquation:
    """The CES revenue equation as a search sees it. Equal bounds hold a coefficient fixed."""

    center: Center
    kappa: float | str
    substitution: float | None = None

    def __call__(self, point: Array, x: Inputs) -> tuple[Array, Array]:
        """log V and its derivatives."""
        return CES(self.center, point).value_and_jacobian(x)

    @property
    def box(self) -> Array:
        """(coefficients, 2): the bounds."""
        kappa = KAPPA_BOUNDS if isinstance(self.kappa, str) else (self.kappa, self.kappa)
        sigma = (self.substitution, self.substitution) if self.substitution else SUBSTITUTION_BOUNDS
        log_tau = np.tile(np.log(CAPITAL_BOUNDS), (len(self.center.state), 1))
        return np.vstack([(-np.inf, np.inf), 1 - 1 / np.array(sigma), np.log(kappa), log_tau])

    def starts(self) -> list[Array]:
        states = len(self.center.state)
        log_kappa = 0.0 if isinstance(self.kappa, str) else np.log(self.kappa)
        curvatures = self.box[CURVATURE, :1] if self.substitution else (0.4, -0.5, 0.8, -2.0)
        return [
            np.r_[0.0, g, log_kappa, np.full(states, np.log(tau / states))]
            for g in curvatures
            for tau in (0.5, 0.05)
        ]

    @staticmethod
    def labels(names: Names) -> tuple[str, ...]:
        """What to call each coordinate of a point."""
        return ("scale", "substitution", "kappa", *names.state)

    def names(self, names: Names) -> tuple[str, ...]:
        """The names of the reported parameters."""
        kappa = ("kappa",) if isinstance(self.kappa, str) else ()
        return (*input_names(names), "substitution", *kappa)
