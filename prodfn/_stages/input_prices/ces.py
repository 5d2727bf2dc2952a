"""The normalized CES aggregator, F = (sum of share * input^g)^(returns / g).

V = (labor's bill (1 + sum of tau (K / L)^g) + spending on materials / kappa) / returns
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, columns
from ..._core.sample import Names
from ..._records import record
from .inputs import Center, Inputs, input_names

CURVATURE, KAPPA = 1, 2  # positions among the coefficients
SUBSTITUTION_BOUNDS = (0.05, 100)
CAPITAL_BOUNDS = (1e-4, 1e3)  # of a state input's share over labor's


@record("priced ces")
@dataclass(frozen=True)
class CES:
    center: Center
    coefficients: Array  # log returns to scale, g, log kappa, then log tau for each state input

    @property
    def returns(self) -> float:
        return np.exp(self.coefficients[0]).item()

    @property
    def curvature(self) -> float:
        return self.coefficients[CURVATURE].item()

    @property
    def kappa(self) -> float:
        return np.exp(self.coefficients[KAPPA]).item()

    @property
    def _typical(self) -> Array:
        """Each input's part of returns * V at the center."""
        spending = self.center.typical_spending
        return np.r_[spending[:-1], np.exp(self.coefficients[3:]), spending[-1] / self.kappa]

    @property
    def shares(self) -> Array:
        return self._typical / self._typical.sum()

    @property
    def raw_shares(self) -> Array:
        center = np.r_[self.center.free, self.center.state, 0.0]
        logs = np.log(self.shares) - self.curvature * center
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    def _parts(self, x: Inputs) -> Array:
        """(F, inputs): spending, with a shadow cost for the state inputs."""
        shadow = np.exp(self.curvature * x.intensity + x.log_bill[:, None] + self.coefficients[3:])
        return columns(x.spending[:, :-1], shadow, x.spending[:, -1] / self.kappa)

    def log_value(self, x: Inputs) -> Array:
        return np.log(self._parts(x).sum(axis=1)) - self.coefficients[0]

    def value_and_slopes(self, x: Inputs) -> tuple[Array, Array]:
        """log V, and its derivatives (F, coefficients)."""
        parts = self._parts(x)
        total = parts.sum(axis=1)
        state = parts[:, len(self.center.free) : -1] / total[:, None]
        on_curvature = (state * x.intensity).sum(axis=1)
        slopes = columns(np.full(len(x), -1.0), on_curvature, -parts[:, -1] / total, state)
        return np.log(total) - self.coefficients[0], slopes

    def value_and_output(self, x: Inputs) -> tuple[Array, Array]:
        """log V and log F."""
        value = self.log_value(x)
        return value, self._output(x, value)

    def _output(self, x: Inputs, value: Array) -> Array:
        excess = value + (self.coefficients[0] - np.log(self._typical.sum())) - x.log_bill
        return self.returns * (x.labor + excess / self.curvature)

    def slopes(self, x: Inputs) -> tuple[Array, Array]:
        """The derivatives (F, coefficients) of log V and of log F."""
        value, on_value = self.value_and_slopes(x)
        shares = self.shares
        output = self._output(x, value)
        g = self.curvature
        on_typical = np.r_[0, 0, -shares[-1], shares[len(self.center.free) : -1]]
        on_output = (on_value - on_typical) * (self.returns / g)
        on_output[:, 0] = output
        on_output[:, CURVATURE] -= (output - self.returns * x.labor) / g
        return on_value, on_output

    def materials(self, x: Inputs) -> Array:
        return x.labor + x.mix / self.curvature

    def elasticities(self, x: Inputs) -> Array:
        parts = self._parts(x)
        return self.returns * parts / parts.sum(axis=1, keepdims=True)

    def changed(self, before: Array, moves: Array) -> tuple[Array, Array, Array]:
        """What follows moves (2, F) in log labor and materials, whose elasticities were `before`.

        It gives the change in log F, the new elasticities, and their derivatives (2, 2, F).
        """
        g = self.curvature
        inner = np.log1p((before * np.expm1(g * moves)).sum(axis=0) / self.returns)
        after = before * np.exp(g * moves - inner)
        hessian = after * (-g / self.returns * after)[:, None]
        for j, own in enumerate(g * after):
            hessian[j, j] += own
        return self.returns * inner / g, after, hessian

    def recentering(self, x: Inputs) -> Array:
        """(F, inputs): each firm-year's effect on the shares through the geometric means."""
        logs = x.weights.centered(np.log(self._parts(x)))
        return x.weights.shares(self.shares * (logs - (logs @ self.shares)[:, None]))


@dataclass(frozen=True)
class CESEquation:
    """The CES revenue equation as a search sees it. Equal bounds hold a coefficient fixed."""

    center: Center
    kappa: float | str
    substitution: float | None = None

    def __call__(self, point: Array, x: Inputs) -> tuple[Array, Array]:
        return CES(self.center, point).value_and_slopes(x)

    @property
    def box(self) -> Array:
        kappa = np.log((0.02, 50) if isinstance(self.kappa, str) else (self.kappa,) * 2)
        tau = np.log(CAPITAL_BOUNDS) * np.ones((len(self.center.state), 1))
        g = 1 - 1 / np.array((self.substitution,) * 2 if self.substitution else SUBSTITUTION_BOUNDS)
        return np.vstack([(-np.inf, np.inf), g, kappa, tau])

    def starts(self) -> list[Array]:
        states = len(self.center.state)
        kappa = 0.0 if isinstance(self.kappa, str) else np.log(self.kappa)
        curvatures = self.box[CURVATURE, :1] if self.substitution else (0.4, -0.5, 0.8, -2.0)
        grid = [(g, tau) for g in curvatures for tau in (0.5, 0.05)]
        return [np.r_[0.0, g, kappa, np.full(states, np.log(tau / states))] for g, tau in grid]

    @staticmethod
    def labels(names: Names) -> tuple[str, ...]:
        return ("scale", "substitution", "kappa", *names.state)

    def names(self, names: Names) -> tuple[str, ...]:
        kappa = ("kappa",) if isinstance(self.kappa, str) else ()
        return (*input_names(names), "substitution", *kappa)
