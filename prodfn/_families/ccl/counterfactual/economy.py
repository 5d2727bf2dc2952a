"""Whom a shock to efficiency reaches, and its effects on welfare and TFPR.

The firm's problem is solved in changes from the fitted economy, whose revenues are net of the
firm-year's shock so that its first-order conditions hold exactly.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel

from ...._core.arrays import Array, Ints, Mask, columns
from ...._core.firm_years import FirmYears
from ...._core.sample import Sample
from ...._diagnostics.errors import DataError
from ...._diagnostics.wording import listing
from ..model import CCLModel, ProductRows
from .firm_problem import NO_OPTIMUM, FirmProblem, FirmResponse

# Whether each has spillovers across firms and within the firm.
SCENARIOS = {"none": (0, 0), "across_firms": (1, 0), "within_firm": (0, 1), "both": (1, 1)}
EFFECTS = ("welfare", "consumer_surplus", "producer_surplus", "tfpr", "direct", "reallocation")
OUTCOMES = (
    *("efficiency", "quantity", "revenue", "labor_spending", "materials_spending"),
    *("tfpr", "direct", "reallocation", "rank"),
)


def _with_unlisted(lines: ProductRows, a: Array, revenue: Array) -> tuple[Ints, Mask, Array, Array]:
    """A further line for each firm-year's unlisted sales, with its products' mean markup.

    For every line it gives the row that it is or stands after, whether it is that row, its a, and
    its log revenue. That of unlisted sales is such that they use their fitted share of the inputs.
    """
    years = lines.years
    cost_ratio = np.expm1(-lines.log_listed_share(a)) * np.ones(len(years))  # to the listed
    partial = np.flatnonzero(cost_ratio > 0)
    ends = (years.first + years.sizes)[partial]
    unlisted = years.log_total(revenue)[partial] + np.log(cost_ratio[partial])
    return (
        np.insert(np.arange(len(a)), ends, ends - 1),
        np.insert(np.ones(len(a), dtype=bool), ends, False),
        np.insert(a, ends, lines.unlisted_a(a)[0][partial]),
        np.insert(revenue, ends, unlisted),
    )


class FittedEconomy:
    """One industry before the shock. A firm-year counts if the firm was seen the period before.

    Its N lines are the sample's rows, and one for any unlisted sales. `_a` is 1 - 1 / eta.
    """

    def __init__(self, sample: Sample, model: CCLModel) -> None:
        model.require_demand("A counterfactual")
        self._sample = sample
        self._technology = model.technology
        self._theta = model.transformation
        self._nesting = model.nesting
        self._lines = lines = model.lines(sample)
        a = model.inverse(sample)
        self._row = np.arange(len(sample))
        self._is_listed = np.ones(len(sample), dtype=bool)
        self._log_revenue = lines.expected_revenue(model.technology, a)
        self._years = lines.years
        if lines.listed.given:
            with_unlisted = _with_unlisted(lines, a, self._log_revenue)
            self._row, self._is_listed, a, self._log_revenue = with_unlisted
            self._years = FirmYears(sample.copies(self._row))
        years = self._years
        self._a = a = lines.curve(a)
        joint = years.sizes[years.of_row] > 1
        self._require_optimum(joint)
        # With one product the transformation parameter cancels, so any value above a serves.
        self._row_theta = np.where(joint, self._theta, 1.0)
        self._supply_elasticity = 1 / (self._row_theta - a)
        self._revenue = np.exp(self._log_revenue)
        log_cost = self._log_revenue + np.log(a)
        self._log_share = log_cost - years.log_total(log_cost)[years.of_row]

        # Both are (2, F): all kinds of labor together, and then materials.
        own = model.technology.elasticities(lines.inputs)
        free = len(model.technology.center.free)
        self._elasticities = np.array([own[:, :free].sum(axis=1), own[:, -1]])
        spending = lines.inputs.spending * np.exp(lines.inputs.center.money)
        self._spending = np.array([spending[:, :-1].sum(axis=1), spending[:, -1]])

        counts = years.previous >= 0
        if not counts.any():
            raise DataError(
                "Too few rows: the shock takes effect a period later, and no firm is seen in two "
                "consecutive periods. Fit a longer panel, or check period=.",
                reason="Too few rows",
            )
        self.sales = np.where(counts, years.total(self._revenue), 0)

    def _require_optimum(self, joint: Mask) -> None:
        """Profit is concave if 0 < a < 1, and on the `joint` rows of several products a < theta."""
        a = self._a
        wrong = ~((a > 0) & (a < 1)) | (joint & (a >= self._theta))
        if wrong.any():
            rows = self._row[wrong & self._is_listed]
            products = self._sample.names.products
            names = [products[code] for code in np.unique(self._lines.product[rows])]
            raise DataError(
                f"{NO_OPTIMUM}: for {listing(names)}, the demand elasticity or the transformation "
                "parameter times the markup is at or below one. See the fit's warnings.",
                reason=NO_OPTIMUM,
            )

    def exposure(self, product: int) -> Array:
        """(N, 3): how far a unit shock last period moves each lagged term of equation (39)."""
        sample = self._sample
        years = self._lines.years
        shocked = self._lines.product == product
        previous = years.previous[years.of_row]
        seen = previous >= 0
        made = seen & (years.total(shocked.astype(float)) > 0)[previous]  # by the firm, last period
        makers = np.bincount(sample.time[shocked], minlength=len(sample.names.times) + 1)
        rivals = makers[np.array(sample.names.before)[sample.time]] - made
        other_products = np.maximum(years.sizes[previous] - (sample.back > 0), 1)
        own = shocked & made
        across_firms = shocked & seen & (rivals > 0)
        within_firm = (~shocked & made) / other_products
        return columns(own, across_firms, within_firm)[self._row] * self._is_listed[:, None]

    def problem(self, efficiency: Array, firms: Ints, rows: Ints) -> FirmProblem:
        """The problem of some firm-years, which have these rows, after changes in efficiency."""
        sizes = self._years.sizes[firms]
        return FirmProblem(
            self._technology,
            firms,
            rows,
            first=np.cumsum(sizes) - sizes,
            owner=np.repeat(np.arange(len(firms)), sizes),
            elasticities=self._elasticities.take(firms, axis=1),
            theta=self._row_theta[self._years.first[firms]],
            a=self._a.take(rows),
            supply_elasticity=self._supply_elasticity.take(rows),
            log_share=self._log_share.take(rows),
            efficiency=efficiency.take(rows),
            nesting=self._nesting,
        )

    @cached_property
    def _first_order(self) -> tuple[Array, Array]:
        """Newton's start: d wanted output / d efficiency (N,), and d inputs / d that (2, F)."""
        unchanged = np.zeros(len(self._a))
        everyone = self.problem(unchanged, np.arange(len(self._years)), np.arange(len(unchanged)))
        return np.exp(self._log_share) * self._a * self._supply_elasticity, everyone.unit_moves()

    def respond(self, efficiency: Array) -> tuple[FirmProblem, FirmResponse]:
        """Only the firm-years whose efficiency changes choose again."""
        years = self._years
        d_wanted, d_inputs = self._first_order
        moved = years.total(abs(efficiency)) != 0
        firms = np.flatnonzero(moved)
        rows = np.flatnonzero(moved[years.of_row])
        problem = self.problem(efficiency, firms, rows)
        wanted = np.bincount(problem.owner, d_wanted.take(rows) * problem.efficiency)
        return problem, problem.solve(d_inputs.take(firms, axis=1) * wanted)

    def _spending_change(self, response: FirmResponse) -> Array:
        return np.array([response.labor, response.materials / self._technology.kappa])

    def _log_weights(self, log_unit: float) -> Array:
        """(N,): the terms of the sum in (E.3), theta log R*_n / a_n."""
        revenue = self._log_revenue - log_unit
        if self._nesting:
            phi = self._nesting / (1 - self._nesting)
            revenue = revenue + phi * self._years.log_total(revenue)[self._years.of_row]
        return self._theta * revenue / self._a

    def effects(self, shocks: Iterable[Array], log_unit: float) -> Array:
        """(EFFECTS, shocks) of changes in efficiency: money, then percentage points of TFPR."""
        log_weights = self._log_weights(log_unit)
        log_totals = self._years.log_total(log_weights)
        percent_of_sales = 100 * self.sales / self.sales.sum()
        found = []
        for problem, response in map(self.respond, shocks):
            consumers, producers = self._surplus(problem, response)
            by_firm = self._tfpr(problem, response, log_weights, log_totals)
            tfpr, direct = by_firm @ percent_of_sales[problem.firms]
            found.append([consumers + producers, consumers, producers, tfpr, direct, tfpr - direct])
        return np.array(found).T

    def _surplus(self, problem: FirmProblem, response: FirmResponse) -> tuple[float, float]:
        """The changes in consumer surplus and in profit.

        The first is -sum_n of the integral of Q_n dP_n, along a straight line in logs. With
        separate demands that is the change in sum_n R_n / (eta_n - 1), on any path.
        """
        quantity = response.capacity + problem.efficiency
        revenue = problem.revenue(quantity)
        mean_revenue = self._revenue[problem.rows] * exprel(revenue)  # along that line
        growth = np.expm1(self._spending_change(response))
        spending = self._spending.take(problem.firms, axis=1) * growth
        return mean_revenue @ (quantity - revenue), mean_revenue @ revenue - spending.sum()

    def _tfpr(
        self, problem: FirmProblem, response: FirmResponse, log_weights: Array, log_totals: Array
    ) -> Array:
        """(2, F): the change in each firm's TFPR, and its direct part at fixed revenue weights.

        By (E.3), TFPR = log(sum_n R_n^(theta / a_n)) / theta - log F. `log_weights` are the logs of
        that sum's terms before the shock, and `log_totals` of the sums.
        """
        theta = self._theta
        quantity = response.capacity + problem.efficiency
        after = problem.log_total(log_weights[problem.rows] + theta * quantity)
        total = (after - log_totals[problem.firms]) / theta - response.output
        direct = -problem.log_total(problem.log_share - theta * problem.efficiency) / theta
        return np.array([total, direct])

    def outcomes(self, efficiency: Array, log_unit: float, product: int) -> Array:
        """(rows of the sample, OUTCOMES): changes in efficiency, levels, and the firm's TFPR."""
        years = self._years
        problem, response = self.respond(efficiency)
        quantity = efficiency.copy()
        quantity[problem.rows] += response.capacity
        revenue = self._log_revenue.copy()
        revenue[problem.rows] += problem.revenue(quantity[problem.rows])
        levels = np.exp(columns(self._lines.quantity[self._row] + quantity, revenue))
        spending = self._spending.copy()
        spending[:, problem.firms] *= np.exp(self._spending_change(response))
        log_weights = self._log_weights(log_unit)
        changes = np.zeros((2, len(years)))
        totals = years.log_total(log_weights)
        changes[:, problem.firms] = 100 * self._tfpr(problem, response, log_weights, totals)
        tfpr, direct = np.where(self.sales > 0, changes, np.nan)
        by_firm = columns(spending.T, tfpr, direct, tfpr - direct, self.ranks(product))
        return columns(efficiency, levels, by_firm[years.of_row])[self._is_listed]

    def ranks(self, product: int) -> Array:
        """(F,): the product's rank by revenue among the firm's, or NaN if it does not make it."""
        lines = self._lines
        years = lines.years
        own = np.full(len(years), np.nan)
        made = lines.product == product
        own[years.of_row[made]] = lines.revenue[made]
        larger = years.total((lines.revenue > own[years.of_row]).astype(float))
        return np.where(np.isnan(own), np.nan, 1 + larger)

    def by_firm_year(self, outcomes: Array) -> Array:
        """(F, 5): sales before the shock, then the last four of `outcomes`."""
        return columns(self.sales, outcomes[self._lines.years.first, -4:])


@dataclass(frozen=True)
class EfficiencyShock:
    """A rise in one product's log efficiency, in every firm that makes it."""

    product: int
    size: float
    log_unit: float  # of revenue, in the weights of a firm's TFPR

    def changes(
        self, economy: FittedEconomy, slopes: Array, scenarios: Iterable[str]
    ) -> Iterator[Array]:
        """Next period's changes in log efficiency (N,), for each scenario.

        `slopes` are persistence, and spillovers across firms and within the firm.
        """
        exposure = economy.exposure(self.product)
        for scenario in scenarios:
            yield exposure @ (self.size * slopes * np.array([1, *SCENARIOS[scenario]]))

    def effects(self, economy: FittedEconomy, slopes: Array) -> Array:
        """(EFFECTS, SCENARIOS)."""
        return economy.effects(self.changes(economy, slopes, SCENARIOS), self.log_unit)
