"""The estimators of the appendix's Section 5.1, which take spending for the quantity of materials.

index = log(sum of share * input^g) / g, with materials' share over labor's as in their spending
nlls    revenue = constant + a index + error
prod    revenue = log(labor's bill * sum of share * input^g / (labor's share * L^g)) - log a
ab      as nlls, where the error is a firm effect and an AR(1), by Arellano and Bond's moments
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._contract.estimate import (
    Estimate,
    Model,
    MotionEstimate,
    ParameterBlock,
    Solution,
    WithMarkups,
)
from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns, complete, group_sums
from ..._core.derivatives import complex_step
from ..._core.linear import full_rank, orthonormal, require_rows
from ..._core.minimize import lowest, squares
from ..._core.sample import Sample
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import FormulaError
from ..._inference.gmm import least_squares_influence, sandwich
from ..._records import record
from ..._stages.input_prices.ces import CURVATURE, LOG_TAU, CESEquation
from ..._stages.input_prices.inputs import (
    Center,
    Inputs,
    check_formula,
    input_names,
    require_variation,
)
from ..._stages.input_prices.technology import defined
from ..._stages.markov.inference import Autoregression
from .model import market_term
from .options import GLZ

# Positions in a point: a, g, the log of capital's share over labor's, and for "ab" the AR(1)'s rho.
_A, _G, _LOG_TAU, _RHO = range(4)
# The parameter that each of them sets: demand_elasticity, substitution, capital, persistence.
_REPORTED_AS = np.array([4, 3, 1, 5])


def _box(family: GLZ, center: Center) -> Array:
    """The bounds of a point."""
    ces = CESEquation(center, 1.0, family.substitution).box
    box = [(0.02, 3), ces[CURVATURE], *ces[LOG_TAU]]
    if family.method == "ab":
        box.append((-1, 1.5))
    return np.array(box)


def _starts(box: Array) -> list[Array]:
    starts = [[0.75, g, -2.0] for g in (0.4, -0.5, -2.0)]
    if len(box) > _RHO:
        starts = [[*start, rho] for start in starts for rho in (0.3, 0.8)]
    return [np.clip(start, *box.T) for start in starts]


def _logs(sample: Sample, center: Center) -> Array:
    """(N, 3): centered log labor, capital and deflated spending on materials."""
    x = Inputs.of(sample, center=center)
    return columns(x.labor, x.capital, x.log_materials - market_term(sample, "market_price"))


@record("glz comparison")
@dataclass(frozen=True)
class SpendingModel(WithMarkups, Model):
    """A CES in which spending stands for the quantity of materials."""

    center: Center
    point: Array
    by_condition: bool = False  # only the first-order condition tells productivity from the shock

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total")

    @property
    def shares(self) -> Array:
        parts = np.r_[1, np.exp(self.point[_LOG_TAU]), self.center.typical_spending[-1]]
        return parts / parts.sum()

    def _parts(self, logs: Array) -> Array:
        """(N, 3): share * input^g."""
        return self.shares * np.exp(self.point[_G] * logs)

    def errors(self, sample: Sample, logs: Array) -> Array:
        """Revenue less the market's terms and a index: a times productivity, and the shock."""
        a = self.point[_A]
        index = np.log(self._parts(logs).sum(axis=1)) / self.point[_G]
        market = market_term(sample, "market_price") + (1 - a) * market_term(sample, "market_size")
        return sample.output - market - a * index

    def shocks(self, sample: Sample, logs: Array) -> Array:
        """log R - log E_L + log(a * labor's elasticity), by labor's first-order condition."""
        parts = self._parts(logs)
        revenue_elasticity = self.point[_A] * parts[:, 0] / parts.sum(axis=1)
        return sample.output - sample.spending[:, 0] + np.log(revenue_elasticity)

    def productivity(self, sample: Sample, kind: str) -> Array:
        logs = _logs(sample, self.center)
        shock = self.shocks(sample, logs) if self.by_condition and kind == "net" else 0
        return (self.errors(sample, logs) - shock) / self.point[_A]

    def predict(self, sample: Sample) -> Array:
        shock = self.shocks(sample, _logs(sample, self.center)) if self.by_condition else 0
        return sample.output - shock

    def elasticities(self, sample: Sample) -> Array:
        parts = self._parts(_logs(sample, self.center))
        return parts / parts.sum(axis=1, keepdims=True)

    def markups(self, sample: Sample) -> Array:
        return np.where(complete(sample.inputs), 1 / self.point[_A], np.nan)

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        raise FormulaError('A forecast needs method="foc".')

    def input_quantities(self, sample: Sample) -> Array:
        return _logs(sample, self.center)[:, -1]

    def input_prices(self, sample: Sample) -> Array:
        return sample.spending[:, -1] - self.input_quantities(sample)


class ComparisonSolution(Solution):
    def __init__(self, family: GLZ, sample: Sample, start: Array | None = None) -> None:
        check_formula(sample.names, "ces")
        if len(sample.names.inputs) > 2:
            raise FormulaError(f'method="{family.method}" takes one free and one state input.')
        self._family = family
        self._sample = sample
        x = Inputs.of(sample)
        require_variation(x, sample.names)
        spending = x.center.spending - sample.weights.mean(market_term(sample, "market_price"))
        center = replace(x.center, spending=spending)
        self._model = SpendingModel(center, np.zeros(0), family.method == "prod")
        self._logs = _logs(sample, center)
        self._rows, z = self._rows_and_instruments(x)
        self._weights = sample.weights[self._rows]
        self._years = Absorber(sample.time[self._rows, None], self._weights)
        self._z = None if z is None else orthonormal(self._net(z))
        box = _box(family, center)
        starts = _starts(box) if start is None else [start]
        self._found = defined(lowest(squares(self._system), starts, box))
        self._model = self._model_at(self._found.point)

    def _rows_and_instruments(self, x: Inputs) -> tuple[Ints, Array | None]:
        """Least squares takes all rows. "ab" needs second lags, of spending, k and k^2."""
        sample = self._sample
        if self._family.method != "ab":
            return np.arange(len(sample)), None
        z = sample.lag(sample.lag(columns(sample.spending, x.capital, x.capital**2)))
        rows = np.flatnonzero(complete(z))
        require_rows(len(rows), 5 + len(sample.names.times), "three periods in a row")
        return rows, z[rows]

    def _model_at(self, point: Array) -> SpendingModel:
        return replace(self._model, point=point)

    def _residuals(self, point: Array) -> Array:
        model = self._model_at(point)
        sample = self._sample
        if self._family.method == "prod":
            return model.shocks(sample, self._logs)
        errors = model.errors(sample, self._logs)
        if self._family.method == "nlls":
            return errors
        # (e_t - e_{t-1}) - rho (e_{t-1} - e_{t-2}), which is free of the firm effect.
        now = self._rows
        before = sample.previous[now]
        lagged_change = errors[before] - errors[sample.previous[before]]
        return errors[now] - errors[before] - point[_RHO] * lagged_change

    def _net(self, values: Array) -> Array:
        """Year effects stand for the market's quantity and price, and for the constant."""
        if self._family.method != "prod":
            values = self._years.demean(values)
        return self._weights.root(values)

    def _system(self, point: Array) -> tuple[Array, Callable[[], Array]]:
        """The residuals or moments whose squares are minimized, and a way to their Jacobian."""

        def weigh(values: Array) -> Array:
            return self._net(values) if self._z is None else self._z.T @ self._weights.root(values)

        return weigh(self._residuals(point)), lambda: weigh(complex_step(self._residuals, point))

    def _params(self, point: Array) -> Array:
        substitution = 1 / (1 - point[_G])
        demand_elasticity = 1 / (1 - point[_A])
        return np.r_[self._model_at(point).shares, substitution, demand_elasticity, point[_RHO:]]

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._params(self._found.point), self._law.by_name if self._law else {}

    def _productivity(self, point: Array) -> Array:
        return self._model_at(point).productivity(self._sample, "net")

    @cached_property
    def _law(self) -> Autoregression | None:
        if not self._model.by_condition:
            return None
        yearly = replace(self._sample, effects=self._sample.time[:, None])
        return Autoregression(yearly, self._productivity(self._found.point))

    def _motion(self, on_point: Array) -> MotionEstimate | None:
        if self._law is None:
            return None
        point = self._found.point
        center = float(self._weights.mean(self._productivity(point)))
        d_omega = self._years.demean(complex_step(self._productivity, point))
        return self._law.motion(center, -d_omega, on_point)

    def _point_influence(self) -> Array:
        """(G, coordinates), with zeros for one that is imposed or on a bound."""
        found = self._found
        cluster = self._sample.cluster[self._rows]
        clusters = int(self._sample.cluster.max()) + 1
        _, derivatives = self._system(found.point)
        jacobian = derivatives()[:, found.interior]
        if not (found.converged and full_rank(jacobian)):
            return np.full((clusters, len(found.point)), np.nan)
        errors = self._net(self._residuals(found.point))
        if self._z is None:
            own = least_squares_influence(errors, jacobian, cluster, clusters)
        else:
            own = sandwich(group_sums(self._z * errors[:, None], cluster, clusters), jacobian)
        influence = np.zeros((clusters, len(found.point)))
        influence[:, found.interior] = own
        return influence

    def _params_influence(self, on_point: Array) -> Array:
        """The shares move with the point, and with the mean of r = log(E_M / E_L) as well."""
        sample = self._sample
        weights = sample.weights
        shares = self._model.shares
        influence = on_point @ complex_step(self._params, self._found.point).T
        r = np.diff(sample.spending, axis=1)
        on_mean_r = group_sums(weights.shares(weights.centered(r)), sample.cluster)
        d_shares_d_r = shares[2] * (np.array([0, 0, 1]) - shares)
        influence[:, :3] += on_mean_r * d_shares_d_r
        influence[:, _REPORTED_AS[np.flatnonzero(self._found.edge)]] = np.nan
        return influence

    def _doubts(self) -> Doubts:
        wording = (
            "This estimator takes spending for the quantity of materials, and is biased where "
            'their prices differ. It is for comparison: report method="foc".{deflate}'
        )
        deflate = ""
        if self._family.market_price is None:
            deflate = " It needs deflated data, or market_price=."
        doubts = [Doubt("comparison-estimator", wording, deflate=deflate)]
        unsolved = "The search found no solution inside the bounds of the parameters."
        if self._found.edge.any():
            doubts.append(Doubt("at-bound", unsolved))
        elif not self._found.converged:
            doubts.append(Doubt("not-converged", unsolved))
        return tuple(doubts)

    def estimate(self) -> Estimate:
        found = self._found
        names = (*input_names(self._sample.names), "substitution", "demand_elasticity")
        if self._family.method == "ab":
            names = (*names, "persistence")
        on_point = self._point_influence()
        return Estimate(
            ParameterBlock(names, self._params(found.point), self._params_influence(on_point)),
            self._model,
            self._motion(on_point),
            partial(ComparisonSolution, self._family, start=found.point),
            converged=found.converged and not found.edge.any(),
            diagnostics={"markup": 1 / found.point[_A]},
            doubts=self._doubts(),
            mean_elasticities=False,
        )
