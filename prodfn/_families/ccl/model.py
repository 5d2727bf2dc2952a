"""The fitted model: what the first-order conditions say about each firm and product."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Ints, columns
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError, FormulaError
from ..._records import record
from ..._stages.input_prices.inputs import Inputs
from ..._stages.input_prices.technology import Aggregator, WithMaterials
from ..._stages.products.listed_revenue import ListedRevenue

LIKE_LISTED = (0.0, 1.0)  # the line that gives unlisted sales the mean a of the listed products


@dataclass(frozen=True)
class ProductRows:
    """A sample's N rows, each one product of a firm-year.

    In the methods, `a` is each row's inverse markup and `revenue` is in logs. F is the firm's input
    aggregate, and V its value at the firm's marginal cost.
    """

    years: FirmYears
    inputs: Inputs  # by firm-year
    product: Ints
    quantity: Array  # log Q
    revenue: Array  # log R
    listed: ListedRevenue
    given_quality: Array | None
    nesting: float = 0.0  # delta
    unlisted: tuple[float, float] = LIKE_LISTED  # the constant and slope of unlisted sales' a

    @classmethod
    def of(cls, sample: Sample, years: FirmYears, inputs: Inputs) -> ProductRows:
        assert sample.product is not None
        assert sample.revenue is not None
        listed = ListedRevenue.of(sample, years)
        quality = sample.extra("quality")
        return cls(years, inputs, sample.product, sample.output, sample.revenue, listed, quality)

    @property
    def unlisted_ratio(self) -> Array:
        """(F,): unlisted over listed revenue."""
        return 1 / self.listed.share - 1

    def unlisted_a(self, a: Array) -> tuple[Array, Array]:
        """(F,) each: the listed products' mean a by revenue, and the a of unlisted sales."""
        years = self.years
        mean = np.exp(years.log_total(self.revenue + np.log(a)) - years.log_total(self.revenue))
        constant, slope = self.unlisted
        return mean, np.maximum(constant + slope * mean, 0)

    def log_listed_share(self, a: Array) -> Array | float:
        """(F,): the log of the listed products' share of V, which is their share of F^theta."""
        if not self.listed.given:
            return 0.0
        listed, unlisted = self.unlisted_a(a)
        return -np.log1p(self.unlisted_ratio * unlisted / listed)

    def expected_revenue(self, technology: Aggregator, a: Array) -> Array:
        """Log revenue, scaled within each firm-year so that sum_n a_n R_n is its share of V."""
        value = technology.log_value(self.inputs) + self.inputs.center.money
        scale = value + self.log_listed_share(a) - self.years.log_total(self.revenue + np.log(a))
        return self.revenue + scale[self.years.of_row]

    def firm_revenue(self, revenue: Array) -> Array:
        """(N,): the log of the firm's whole revenue."""
        return (self.years.log_total(revenue) - np.log(self.listed.share))[self.years.of_row]

    def gross_revenue(self, revenue: Array) -> Array:
        """log R*, as if the firm's products did not compete: log R_n + phi log R."""
        if not self.nesting:
            return revenue
        return revenue + self.nesting / (1 - self.nesting) * self.firm_revenue(revenue)

    def curve(self, a: Array) -> Array:
        """1 - 1 / eta, the slope of log R* on log Q."""
        return a / (1 - self.nesting)

    def tfpq(self, technology: Aggregator, theta: float, a: Array, revenue: Array) -> Array:
        """Equation (32): omega = log Q - log(a R / V) / theta - log F.

        A product's share of V is its share of the output aggregate.
        """
        value, output = technology.value_and_output(self.inputs)
        firm = (value + self.inputs.center.money) / theta - output
        return self.quantity - (revenue + np.log(a)) / theta + firm[self.years.of_row]

    def quality(self, a: Array, revenue: Array) -> Array:
        """Equation (30): xi = (log R* - c log Q) / (1 - c), where c = 1 - 1 / eta."""
        if self.given_quality is not None:
            return self.given_quality
        c = self.curve(a)
        return (self.gross_revenue(revenue) - c * self.quantity) / (1 - c)

    def quality_jacobian(self, a: Array, revenue: Array) -> Array:
        """(N, 2): the derivatives of quality in a and in delta.

        They go through d xi / d c = (log R* - log Q) / (1 - c)^2, with c = a / (1 - delta), and
        through phi = delta / (1 - delta) in log R*.
        """
        if self.given_quality is not None:
            return np.zeros((len(a), 2))
        c = self.curve(a)
        factor = 1 / (1 - self.nesting)
        d_c = (self.gross_revenue(revenue) - self.quantity) / (1 - c) ** 2
        d_phi = self.firm_revenue(revenue) / (1 - c)
        return columns(d_c * factor, d_c * c * factor + d_phi * factor**2)

    def adjusted_quantity(self, a: Array, revenue: Array) -> Array:
        """log Q + xi / (eta - 1) = log R* / c. Quantity cancels, so a row may lack it."""
        return self.gross_revenue(revenue) / self.curve(a)

    def firm_tfpr(self, theta: float, a: Array, adjusted: Array, output: Array) -> Array:
        """(F,): (42) in the form (E.3), log(sum_n exp(theta adjusted_n)) / theta - log F.

        Only the listed products count, and their share of F.
        """
        return (self.years.log_total(theta * adjusted) - self.log_listed_share(a)) / theta - output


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
    nesting: float = 0.0
    unlisted: tuple[float, float] = LIKE_LISTED
    # With the user's own quality, both by product code: its weight in TFPR, and the shift that
    # gives each product's quantity the level of its revenue in a firm's TFPR.
    quality_weights: Array | None = None
    quantity_shifts: Array | None = None

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total", "tfpr", "firm_tfpr")

    def lines(self, sample: Sample) -> ProductRows:
        years = FirmYears(sample)
        inputs = Inputs.of(sample, years.first, self.technology.center)
        lines = ProductRows.of(sample, years, inputs)
        return replace(lines, nesting=self.nesting, unlisted=self.unlisted)

    def inverse(self, sample: Sample) -> Array:
        """Each row's a, one over its markup."""
        if self.inverse_markups is not None:
            return self.inverse_markups[sample.product]
        markups = sample.extra("markups")
        assert markups is not None
        return 1 / markups

    def require_quality(self, what: str) -> None:
        if self.inverse_markups is None and self.quality_weights is None:
            raise FormulaError(
                f"{what} needs a demand curve, and a column of markups does not give one. Add "
                "quality= with the column of log quality from your demand system, or fit with one "
                "markup or demand elasticity for each product."
            )

    def require_demand(self, what: str) -> None:
        if self.inverse_markups is None or self.quality_weights is not None:
            raise FormulaError(
                f"{what} needs a demand curve, to tell how prices follow quantities, and columns "
                "of markups and quality do not give one. Fit with one markup or demand elasticity "
                'for each product and no quality=, or with demand="nested".'
            )

    def with_own_quality(self, lines: ProductRows, a: Array, products: int) -> CCLModel:
        """Quality counts in TFPR by 1 / (eta - 1), which is the product's mean markup less one.

        With each row's own markup, TFPR would depend on the level of quality, which is arbitrary.
        """

        def by_product(values: Array) -> Array:
            known = np.isfinite(values)
            product = lines.product[known]
            counts = np.bincount(product, minlength=products)
            sums = np.bincount(product, values[known], products)
            return np.where(counts > 0, sums / counts.clip(1), np.nan)

        markups = by_product(1 / a)
        adjusted = lines.quantity + (markups - 1)[lines.product] * lines.quality(a, lines.revenue)
        shifts = by_product(markups[lines.product] * (lines.revenue - self.log_unit) - adjusted)
        return replace(self, quality_weights=markups - 1, quantity_shifts=shifts)

    def _measured(self, sample: Sample, kind: str) -> tuple[ProductRows, Array, Array]:
        """The rows, their a, and log revenue: with the firm-year's shock only for "total"."""
        lines = self.lines(sample)
        a = self.inverse(sample)
        revenue = lines.revenue if kind == "total" else lines.expected_revenue(self.technology, a)
        return lines, a, revenue

    def productivity(self, sample: Sample, kind: str) -> Array:
        lines, a, revenue = self._measured(sample, kind)
        theta = self.transformation
        if not kind.endswith("tfpr"):
            return lines.tfpq(self.technology, theta, a, revenue)
        self.require_quality("TFPR")
        if kind == "tfpr":
            lines = replace(lines, quantity=self._adjusted_quantity(lines, a, revenue))
            return lines.tfpq(self.technology, theta, a, revenue)
        adjusted = self._adjusted_quantity(lines, a, revenue - self.log_unit)
        if self.quantity_shifts is not None:
            adjusted = adjusted + self.quantity_shifts[lines.product]
        output = self.technology.value_and_output(lines.inputs)[1]
        return lines.firm_tfpr(theta, a, adjusted, output)[lines.years.of_row]

    def _adjusted_quantity(self, lines: ProductRows, a: Array, revenue: Array) -> Array:
        """Log quantity with quality counted, which turns TFPQ into TFPR (38)."""
        if self.quality_weights is None:
            return lines.adjusted_quantity(a, revenue)
        return lines.quantity + self.quality_weights[lines.product] * lines.quality(a, revenue)

    def quality(self, sample: Sample, kind: str) -> Array:
        self.require_quality("Quality")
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
