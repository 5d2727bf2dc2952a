"""Section 7.2: a product's efficiency rises, and next period every firm chooses again.

The firm's problem is solved in changes from the fitted economy, whose revenues are net of the
firm-year's shock so that its first-order conditions hold exactly.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Ints, columns
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing
from .choice import Choice, Response
from .model import CCLModel

# Whether each has spillovers across firms and within the firm.
SCENARIOS = {"none": (0, 0), "across_firms": (1, 0), "within_firm": (0, 1), "both": (1, 1)}
EFFECTS = ("welfare", "consumer_surplus", "producer_surplus", "tfpr", "direct", "reallocation")
OUTCOMES = ("efficiency", "quantity", "revenue", "labor_spending", "materials_spending")


class Economy:
    def __init__(self, sample: Sample, model: CCLModel, copies: Array | None = None) -> None:
        """Each row stands for so many `copies` of its firm."""
        model.require_demand("A counterfactual")
        self._sample = sample
        self._technology = model.technology
        self._theta = model.transformation
        self._lines = lines = model.lines(sample)
        self._a = a = model.inverse(sample)
        self._years = years = lines.years
        self._copies = np.ones(len(sample)) if copies is None else copies
        joint = years.sizes[years.of_row] > 1
        if (wrong := ~((a > 0) & (a < 1)) | (joint & (a >= self._theta))).any():
            names = [sample.names.products[code] for code in np.unique(lines.product[wrong])]
            raise DataError(
                f"Firms have no optimum to move to: for {listing(names)}, the demand elasticity or "
                "the transformation parameter times the markup is at or below one. See the fit's "
                "warnings."
            )
        # With one product the transformation parameter cancels, so any value above a serves.
        self._row_theta = np.where(joint, self._theta, 1.0)
        self._room = 1 / (self._row_theta - a)
        self._revenue = lines.expected_revenue(model.technology, a)
        cost = self._revenue + np.log(a)
        self._log_share = cost - lines.years.log_total(cost)[years.of_row]
        own = model.technology.elasticities(lines.inputs)
        free = len(model.technology.center.free)
        self._elasticities = np.array([own[:, :free].sum(axis=1), own[:, -1]])
        spending = lines.inputs.spending * np.exp(lines.inputs.center.money)
        self._bills = np.array([spending[:, :-1].sum(axis=1), spending[:, -1]])
        self._counted = years.previous >= 0
        self._levels = self._copies * np.exp(self._revenue)
        self.sales = years.total(self._levels) * self._counted
        if not self._counted.any():
            raise DataError(
                "Too few rows: the shock takes effect a period later, and no firm is seen in two "
                "consecutive periods. Fit a longer panel, or check period=."
            )

    def exposure(self, product: int) -> Array:
        """(N, 3): how far a unit shock last period moves each lagged term of equation (39)."""
        sample = self._sample
        years = self._years
        shocked = self._lines.product == product
        previous = years.previous[years.of_row]
        made = (previous >= 0) & (years.total(shocked.astype(float)) > 0)[previous]
        makers = np.bincount(sample.time, shocked * self._copies, len(sample.names.times) + 1)
        rivals = makers[np.array(sample.names.before)[sample.time]] - made
        others = np.maximum(years.sizes[previous] - (sample.back > 0), 1)
        terms = shocked & made, shocked & (rivals > 0), (~shocked & made) / others
        return columns(*terms) * (previous >= 0)[:, None]

    def _choice(self, efficiency: Array, firms: Ints, rows: Ints) -> Choice:
        sizes = self._years.sizes[firms]
        return Choice(
            self._technology,
            firms,
            rows,
            np.cumsum(sizes) - sizes,
            np.repeat(np.arange(len(firms)), sizes),
            self._elasticities.take(firms, axis=1),
            self._row_theta[self._years.first[firms]],
            *(x.take(rows) for x in (self._a, self._room, self._log_share, efficiency)),
        )

    @cached_property
    def _first_order(self) -> tuple[Array, Array]:
        """Each row's pull on the output that its firm wants, and the inputs' moves for a unit."""
        still = np.zeros(len(self._a))
        everyone = self._choice(still, np.arange(len(self._years)), np.arange(len(still)))
        return np.exp(self._log_share) * self._a * self._room, everyone.unit_moves()

    def respond(self, efficiency: Array) -> tuple[Choice, Response]:
        """Only the firm-years whose efficiency changes choose again."""
        years = self._years
        pull, moves = self._first_order
        moved = years.total(abs(efficiency)) != 0
        firms = np.flatnonzero(moved)
        rows = np.flatnonzero(moved[years.of_row])
        choice = self._choice(efficiency, firms, rows)
        wanted = np.bincount(choice.owner, pull.take(rows) * choice.efficiency)
        return choice, choice.solve(moves.take(firms, axis=1) * wanted)

    def _spending_change(self, response: Response) -> Array:
        return np.array([response.labor, response.materials / self._technology.kappa])

    def effects(self, shocks: Iterable[Array], log_unit: float) -> Array:
        """(EFFECTS, shocks) of changes in efficiency: money, then percentage points of TFPR."""
        theta = self._theta
        found = []
        weights = theta * (self._revenue - log_unit) / self._a  # of a firm's TFPR, as in (E.3)
        before = self._years.log_total(weights)
        importance = 100 * self.sales / self.sales.sum()
        bills = self._bills * self._copies[self._years.first]
        for choice, response in map(self.respond, shocks):
            firms = choice.firms
            rows = choice.rows
            quantity = response.capacity + choice.efficiency
            gain = self._levels[rows] * np.expm1(choice.a * quantity)
            consumers = gain @ (1 / choice.a - 1)
            spent = bills.take(firms, axis=1) * np.expm1(self._spending_change(response))
            producers = gain.sum() - spent.sum()
            after = choice.log_total(weights[rows] + theta * quantity)
            total = (after - before[firms]) / theta - response.output
            direct = -choice.log_total(choice.log_share - theta * choice.efficiency) / theta
            tfpr, own = np.array([total, direct]) @ importance[firms]
            found.append([consumers + producers, consumers, producers, tfpr, own, tfpr - own])
        return np.array(found).T

    def outcomes(self, efficiency: Array) -> Array:
        """(N, OUTCOMES): the change in log efficiency, then levels."""
        choice, response = self.respond(efficiency)
        change = efficiency.copy()
        bills = self._bills.copy()
        change[choice.rows] += response.capacity
        bills[:, choice.firms] *= np.exp(self._spending_change(response))
        levels = np.exp(columns(self._lines.quantity + change, self._revenue + self._a * change))
        return columns(efficiency, levels, bills.T[self._years.of_row])


@dataclass(frozen=True)
class Shock:
    product: int
    size: float
    log_unit: float  # of revenue, in the weights of a firm's TFPR

    def changes(self, economy: Economy, slopes: Array, scenarios: Iterable[str]) -> Iterator[Array]:
        """In log efficiency. `slopes` are persistence and spillovers across and within firms."""
        exposure = economy.exposure(self.product)
        for scenario in scenarios:
            yield exposure @ (self.size * slopes * np.array([1, *SCENARIOS[scenario]]))

    def effects(self, economy: Economy, slopes: Array) -> Array:
        """(EFFECTS, SCENARIOS)."""
        return economy.effects(self.changes(economy, slopes, SCENARIOS), self.log_unit)
