"""The fitted model: what the first-order conditions say about each firm and product."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Ints
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError, FormulaError
from ..._records import record
from ..._stages.input_prices.inputs import Inputs
from ..._stages.input_prices.technology import Aggregator, WithMaterials


@dataclass(frozen=True)
class ProductRows:
    """A sample's N rows, each one product of a firm-year. In the methods, `a` is by row.

    F is the firm's input aggregate, and V its value at the firm's marginal cost.
    """

    years: FirmYears
    inputs: Inputs  # by firm-year
    product: Ints
    quantity: Array  # log Q
    revenue: Array  # log R

    @classmethod
    def of(cls, sample: Sample, years: FirmYears, inputs: Inputs) -> ProductRows:
        assert sample.product is not None
        assert sample.revenue is not None
        return cls(years, inputs, sample.product, sample.output, sample.revenue)

    def expected_revenue(self, technology: Aggregator, a: Array) -> Array:
        """Log revenue, scaled within each firm-year so that sum_n a_n R_n = V."""
        value = technology.log_value(self.inputs) + self.inputs.center.money
        scale = value - self.years.log_total(self.revenue + np.log(a))
        return self.revenue + scale[self.years.of_row]

    def tfpq(self, technology: Aggregator, theta: float, a: Array, revenue: Array) -> Array:
        """Equation (32): omega = log Q - log(a R / V) / theta - log F.

        A product's share of V is its share of the output aggregate.
        """
        value, output = technology.value_and_output(self.inputs)
        firm = (value + self.inputs.center.money) / theta - output
        return self.quantity - (revenue + np.log(a)) / theta + firm[self.years.of_row]

    def quality(self, a: Array, revenue: Array) -> Array:
        """Equation (30): xi = log Q + eta log P = (log R - a log Q) / (1 - a)."""
        return (revenue - a * self.quantity) / (1 - a)

    def firm_tfpr(self, theta: float, a: Array, revenue: Array, output: Array) -> Array:
        """(F,): equation (42), in the form (E.3): log(sum_n R_n^(theta / a_n)) / theta - log F."""
        return self.years.log_total(theta * revenue / a) / theta - output


@record("ccl model")
@dataclass(frozen=True)
class CCLModel(WithMaterials):
    transformation: float  # theta
    inverse_markups: Array | None  # by product code; None where they are a column of the table
    persistence: float = np.nan
    intercepts: Array | None = None  # of the AR(1), by product code
    first_slope: float = np.nan  # a forecast's first step, which starts from a noisy measure
    first_intercepts: Array | None = None
    log_unit: float = 0.0  # of revenue, in the weights of a firm's TFPR

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total", "tfpr", "firm_tfpr")

    def lines(self, sample: Sample) -> ProductRows:
        years = FirmYears(sample)
        return ProductRows.of(sample, years, Inputs.of(sample, years.first, self.technology.center))

    def inverse(self, sample: Sample) -> Array:
        """Each row's a, one over its markup."""
        if self.inverse_markups is None:
            return 1 / sample.extras[:, 0]
        return self.inverse_markups[sample.product]

    def require_demand(self, what: str) -> None:
        if self.inverse_markups is None:
            raise FormulaError(
                f"{what} needs a demand curve, and a column of markups does not give one. Fit with "
                "one markup or demand elasticity for each product, or let them be estimated."
            )

    def _measured(self, sample: Sample, kind: str) -> tuple[ProductRows, Array, Array]:
        """The rows, their a, and log revenue: with the firm-year's shock only for "total"."""
        lines = self.lines(sample)
        a = self.inverse(sample)
        revenue = lines.revenue if kind == "total" else lines.expected_revenue(self.technology, a)
        return lines, a, revenue

    def productivity(self, sample: Sample, kind: str) -> Array:
        lines, a, revenue = self._measured(sample, kind)
        if kind.endswith("tfpr"):
            self.require_demand("TFPR")
        if kind == "firm_tfpr":
            output = self.technology.value_and_output(lines.inputs)[1]
            tfpr = lines.firm_tfpr(self.transformation, a, revenue - self.log_unit, output)
            return tfpr[lines.years.of_row]
        if kind == "tfpr":  # quantity cancels, so a row that lacks it has one too
            lines = replace(lines, quantity=revenue / a)
        return lines.tfpq(self.technology, self.transformation, a, revenue)

    def quality(self, sample: Sample, kind: str) -> Array:
        self.require_demand("Quality")
        lines, a, revenue = self._measured(sample, kind)
        return lines.quality(a, revenue)

    def marginal_costs(self, sample: Sample, kind: str) -> Array:
        """log(P / m)."""
        lines, a, revenue = self._measured(sample, kind)
        return revenue - lines.quantity + np.log(a)

    def markups(self, sample: Sample) -> Array:
        return 1 / self.inverse(sample)

    def predict(self, sample: Sample) -> Array:
        """The shock is to prices, so quantity has none to take out."""
        return sample.output

    def elasticities(self, sample: Sample) -> Array:
        return self.technology.elasticities(self._inputs(sample))

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        if self.first_intercepts is None:
            raise DataError(
                "A forecast needs a law of motion, and too few products had a productivity in "
                "consecutive periods to fit one. Fit a longer panel, or check period=."
            )
        now = self.productivity(sample, "net")
        ahead = self.first_intercepts[sample.product] + self.first_slope * now
        if horizon == 1:
            return ahead
        if self.intercepts is None:
            raise DataError(
                "A forecast beyond one period needs the persistence of productivity, and these "
                "data do not tell it from the shock. That takes enough products made in three "
                "consecutive periods. Use horizon=1, or fit a longer panel."
            )
        # h periods on: intercept (1 + rho + ... + rho^(h - 2)) + rho^(h - 1) * the first step
        powers = self.persistence ** np.arange(horizon)
        return self.intercepts[sample.product] * powers[:-1].sum() + powers[-1] * ahead
