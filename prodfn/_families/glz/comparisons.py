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
from ..._core.arrays import Array, columns, complete, group_sums
from ..._core.derivatives import complex_step
from ..._core.linear import full_rank, orthonormal, require_rows
from ..._core.minimize import lowest, squares
from ..._core.sample import Sample
from ..._diagnostics.errors import FormulaError
from ..._inference.gmm import least_squares_influence, sandwich
from ..._records import record
from ..._stages.input_prices.ces import CESEquation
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


def _box(family: GLZ, center: Center) -> Array:
    """Of a, g, the log of capital's share over labor's, and the AR(1)'s persistence."""
    _, g, _, capital = CESEquation(center, 1.0, family.substitution).box
    return np.array([(0.02, 3), g, capital, (-1, 1.5)])[: 4 if family.method == "ab" else 3]


def _logs(sample: Sample, center: Center) -> Array:
    x = Inputs.of(sample, center=center)
    return columns(x.labor, x.capital, x.log_materials - market_term(sample, "market_price"))


@record("glz comparison")
@dataclass(frozen=True)
class SpendingModel(WithMarkups, Model):
    """Only the first-order condition tells productivity from the shock."""

    center: Center
    point: Array
    by_condition: bool = False

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total")

    @property
    def shares(self) -> Array:
        parts = np.r_[1, np.exp(self.point[2]), self.center.typical_spending[-1]]
        return parts / parts.sum()

    def _parts(self, logs: Array) -> Array:
        return self.shares * np.exp(self.point[1] * logs)

    def errors(self, sample: Sample, logs: Array) -> Array:
        a = self.point[0]
        index = np.log(self._parts(logs).sum(axis=1)) / self.point[1]
        market = market_term(sample, "market_price") + (1 - a) * market_term(sample, "market_size")
        return sample.output - market - a * index

    def shocks(self, sample: Sample, logs: Array) -> Array:
        """By the first-order condition for labor."""
        parts = self._parts(logs)
        return (
            sample.output
            - sample.spending[:, 0]
            + np.log(self.point[0] * parts[:, 0] / parts.sum(1))
        )

    def productivity(self, sample: Sample, kind: str) -> Array:
        logs = _logs(sample, self.center)
        shock = self.shocks(sample, logs) if self.by_condition and kind == "net" else 0
        return (self.errors(sample, logs) - shock) / self.point[0]

    def predict(self, sample: Sample) -> Array:
        shock = self.shocks(sample, _logs(sample, self.center)) if self.by_condition else 0
        return sample.output - shock

    def elasticities(self, sample: Sample) -> Array:
        parts = self._parts(_logs(sample, self.center))
        return parts / parts.sum(axis=1, keepdims=True)

    def markups(self, sample: Sample) -> Array:
        return np.where(complete(sample.inputs), 1 / self.point[0], np.nan)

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
        self._rows = np.arange(len(sample))
        self._z = None
        if family.method == "ab":
            z = sample.lag(sample.lag(columns(sample.spending, x.capital, x.capital**2)))
            self._rows = np.flatnonzero(complete(z))
            require_rows(len(self._rows), 5 + len(sample.names.times), "three periods in a row")
        self._weights = sample.weights[self._rows]
        self._demean = Absorber(sample.time[self._rows, None], self._weights).demean
        if family.method == "ab":
            self._z = orthonormal(self._net(z[self._rows]))
        box = _box(family, center)
        self._logs = _logs(sample, center)
        grid = [
            (0.75, g, -2.0, rho) for g in (0.4, -0.5, -2.0) for rho in (0.3, 0.8)[: len(box) - 2]
        ]
        starts = [np.clip(one[: len(box)], *box.T) for one in grid] if start is None else [start]
        self._found = defined(lowest(squares(self._system), starts, box))
        self._model = replace(self._model, point=self._found.point)

    def _residuals(self, point: Array) -> Array:
        model = replace(self._model, point=point)
        sample = self._sample
        if self._family.method == "prod":
            return model.shocks(sample, self._logs)
        errors = model.errors(sample, self._logs)
        if self._family.method == "ab":
            now = self._rows
            before = sample.previous[self._rows]
            change = errors[before] - errors[sample.previous[before]]
            errors = errors[now] - errors[before] - point[3] * change
        return errors

    def _net(self, values: Array) -> Array:
        """Year effects stand for the market's quantity and price, and for the constant."""
        return self._weights.root(values if self._family.method == "prod" else self._demean(values))

    def _system(self, point: Array) -> tuple[Array, Callable[[], Array]]:
        def weigh(values: Array) -> Array:
            return self._net(values) if self._z is None else self._z.T @ self._weights.root(values)

        return weigh(self._residuals(point)), lambda: weigh(complex_step(self._residuals, point))

    def _params(self, point: Array) -> Array:
        shares = replace(self._model, point=point).shares
        return np.r_[shares, 1 / (1 - point[1]), 1 / (1 - point[0]), point[3:]]

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._params(self._found.point), self._law.by_name if self._law else {}

    def _productivity(self, point: Array) -> Array:
        return replace(self._model, point=point).productivity(self._sample, "net")

    @cached_property
    def _law(self) -> Autoregression | None:
        if not self._model.by_condition:
            return None
        yearly = replace(self._sample, effects=self._sample.time[:, None])
        return Autoregression(yearly, self._productivity(self._found.point))

    def _motion(self, influence: Array) -> MotionEstimate | None:
        if self._law is None:
            return None
        falls = -self._demean(complex_step(self._productivity, self._found.point))
        return self._law.motion(
            float(self._weights.mean(self._productivity(self._found.point))), falls, influence
        )

    def _influence(self) -> Array:
        """On the point."""
        found = self._found
        sample = self._sample
        cluster = sample.cluster[self._rows]
        clusters = int(sample.cluster.max()) + 1
        errors = self._net(self._residuals(found.point))
        slopes = self._system(found.point)[1]()[:, found.interior]
        influence = np.zeros((clusters, len(found.point)))
        if not (found.converged and full_rank(slopes)):
            return influence * np.nan
        if self._z is None:
            own = least_squares_influence(errors, slopes, cluster, clusters)
        else:
            own = sandwich(group_sums(self._z * errors[:, None], cluster, clusters), slopes)
        influence[:, found.interior] = own
        return influence

    def _on_params(self, influence: Array) -> Array:
        sample = self._sample
        total = influence @ complex_step(self._params, self._found.point).T
        shares = self._model.shares
        weights = sample.weights
        ratio = weights.shares(weights.centered(np.diff(sample.spending, axis=1)))
        total[:, :3] += group_sums(ratio, sample.cluster) * shares[2] * (np.eye(3)[2] - shares)
        return total

    def estimate(self) -> Estimate:
        found = self._found
        values = self._params(self._found.point)
        names = (*input_names(self._sample.names), "substitution", "demand_elasticity")
        names += ("persistence",) * (len(values) - len(names))
        influence = self._on_params(on_point := self._influence())
        influence[:, np.array([4, 3, 1, 5])[: len(found.edge)][found.edge]] = np.nan
        solved = found.converged and not found.edge.any()
        doubts = [
            "This estimator takes spending for the quantity of materials, and is biased where "
            'their prices differ. It is for comparison: report method="foc".'
        ]
        if self._family.market_price is None:
            doubts[0] += " It needs deflated data, or market_price=."
        if not solved:
            doubts.append("The search found no solution inside the bounds of the parameters.")
        return Estimate(
            ParameterBlock(names, values, influence),
            self._model,
            self._motion(on_point),
            partial(ComparisonSolution, self._family, start=found.point),
            converged=solved,
            diagnostics={"markup": 1 / found.point[0]},
            doubts=tuple(doubts),
            mean_elasticities=False,
        )
