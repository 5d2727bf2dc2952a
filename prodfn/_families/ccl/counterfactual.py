"""Section 7.2: a product's efficiency rises, and next period every firm chooses again.

The firm's problem is solved in changes from the fitted economy, whose revenues are net of the
firm-year's shock so that its first-order conditions hold exactly.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, columns
from ..._core.sample import Sample
from ..._errors import DataError, counted, listing
from ..prices.side import Aggregator
from .model import CCLModel

# Whether each has spillovers across firms and within the firm.
SCENARIOS = {"none": (0, 0), "across_firms": (1, 0), "within_firm": (0, 1), "both": (1, 1)}
EFFECTS = ("welfare", "consumer_surplus", "producer_surplus", "tfpr", "direct", "reallocation")
OUTCOMES = ("efficiency", "quantity", "revenue", "labor_spending", "materials_spending")


@dataclass(frozen=True)
class Response:
    """Changes in logs."""

    efficiency: Array  # (N,)
    capacity: Array  # (N,) quantity over productivity
    labor: Array  # (F,)
    materials: Array  # (F,)
    output: Array  # (F,) the input aggregate


@dataclass(frozen=True)
class _Choice:
    """The problem of F firm-years with N products in all, given changes in log efficiency."""

    technology: Aggregator
    elasticities: Array  # (2, F) of labor and materials
    theta: Array  # (F,)
    owner: Ints  # (N,)
    a: Array  # (N,)
    log_share: Array  # (N,) of cost
    efficiency: Array  # (N,)

    def gaps(self, point: Array) -> tuple[Array, Array, Array, Array]:
        """How far the input mix is from least cost, and output from what the firm wants to sell.

        Both (2, F), their derivatives (2, 2, F) in labor and materials, then capacity and output.
        """
        theta, kappa, row_theta = self.theta, self.technology.kappa, self.theta[self.owner]
        room = 1 / (row_theta - self.a)
        output, after, hessian = self.technology.changed(self.elasticities, point)
        on_labor, on_materials = np.log(after / self.elasticities)
        value = point[0] - on_labor
        capacity = (self.a * self.efficiency - (value - theta * output)[self.owner]) * room
        wanted, supply = self._supply(self.log_share + row_theta * capacity, room)
        gaps = np.array([point[1] / kappa - on_materials - value, wanted / theta - output])
        bend = hessian / after[:, None]
        on_value = np.array([[1], [0]]) - bend[0]
        on_mix = np.array([[0], [1 / kappa]]) - bend[1] - on_value
        slopes = np.array([on_mix, (theta * after - on_value) * supply - after])
        return gaps, slopes, capacity, output

    def solve(self) -> tuple[Array, Array]:
        """Capacity (N,), and labor, materials and output (3, F), by Newton's method."""
        point = np.zeros((2, len(self.theta)))
        for _ in range(200):
            (mix, short), ((a, b), (c, d)), capacity, output = self.gaps(point)
            determinant, size = a * d - b * c, np.maximum(abs(mix), abs(short))
            found = np.array([*point, output])
            if not (size > 1e-12).any():
                break
            step = np.array([d * mix - b * short, a * short - c * mix]) / determinant
            point = point - step / np.maximum(2 * abs(step).max(axis=0), 1)
        # Profit has a maximum where the determinant is positive, and a saddle otherwise.
        if failed := int((~(size < 1e-9) | ~(determinant > 0)).sum()):
            raise DataError(
                f"Firms have no optimum to move to: in {counted(failed, 'firm-year')} the fitted "
                "profit has no maximum near the observed choices. Try a smaller shock, and look at "
                "the fit's returns to scale and warnings."
            )
        return capacity, found

    def _supply(self, logs: Array, room: Array) -> tuple[Array, Array]:
        """(F,): the log of the sum of these levels, and the mean of `room` that they weight."""
        top = np.full(len(self.theta), -np.inf)
        np.maximum.at(top, self.owner, logs)
        parts = np.exp(logs - top[self.owner])
        total = np.bincount(self.owner, parts)
        return top + np.log(total), np.bincount(self.owner, parts * room) / total


class Economy:
    def __init__(self, sample: Sample, model: CCLModel) -> None:
        model.require_demand("A counterfactual")
        self._sample, self._technology = sample, model.technology
        self._theta = model.transformation
        self._lines = lines = model.lines(sample)
        self._a = a = model.inverse(sample)
        self._years = years = lines.years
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
        self._revenue = lines.expected_revenue(model.technology, a)
        cost = self._revenue + np.log(a)
        self._log_share = cost - lines.years.log_total(cost)[years.of_row]
        own, free = model.technology.elasticities(lines.inputs), len(model.technology.center.free)
        self._elasticities = np.array([own[:, :free].sum(axis=1), own[:, -1]])
        spending = lines.inputs.spending * np.exp(lines.inputs.center.money)
        self._bills = columns(spending[:, :-1].sum(axis=1), spending[:, -1])
        self._counted = years.previous >= 0
        self.sales = years.total(np.exp(self._revenue)) * self._counted
        if not self._counted.any():
            raise DataError(
                "Too few rows: the shock takes effect a period later, and no firm is seen in two "
                "consecutive periods. Fit a longer panel, or check period=."
            )

    def exposure(self, product: int) -> Array:
        """(N, 3): how far a unit shock last period moves each lagged term of equation (39)."""
        sample, years = self._sample, self._years
        shocked, previous = self._lines.product == product, years.previous[years.of_row]
        made = (previous >= 0) & (years.total(shocked.astype(float)) > 0)[previous]
        makers = np.append(np.bincount(sample.time[shocked], minlength=len(sample.names.times)), 0)
        rivals = makers[np.array(sample.names.before)[sample.time]] - made
        others = np.maximum(years.sizes[previous] - (sample.back > 0), 1)
        terms = shocked & made, shocked & (rivals > 0), (~shocked & made) / others
        return columns(*terms) * (previous >= 0)[:, None]

    def _choice(self, efficiency: Array, firms: Ints, rows: Ints) -> _Choice:
        return _Choice(
            self._technology,
            self._elasticities.take(firms, axis=1),
            self._row_theta[self._years.first[firms]],
            np.repeat(np.arange(len(firms)), self._years.sizes[firms]),
            self._a[rows],
            self._log_share[rows],
            efficiency[rows],
        )

    def respond(self, efficiency: Array) -> Response:
        """Only the firm-years whose efficiency changes choose again."""
        moved = self._years.total(abs(efficiency)) != 0
        firms, rows = np.flatnonzero(moved), np.flatnonzero(moved[self._years.of_row])
        capacity, by_firm = np.zeros(len(efficiency)), np.zeros((3, len(moved)))
        capacity[rows], by_firm[:, firms] = self._choice(efficiency, firms, rows).solve()
        return Response(efficiency, capacity, *by_firm)

    def _revenue_change(self, response: Response) -> Array:
        return self._a * (response.capacity + response.efficiency)

    def _spending_change(self, response: Response) -> Array:
        return columns(response.labor, response.materials / self._technology.kappa)

    def effects(self, responses: Iterable[Response], log_unit: float) -> Array:
        """(EFFECTS, responses): money, then percentage points of firms' TFPR."""
        lines, a, theta = self._lines, self._a, self._theta
        revenue, base, found = np.exp(self._revenue), self._revenue - log_unit, []
        before = lines.firm_tfpr(theta, a, base, np.zeros(len(self._years)))
        whole = lines.years.log_total(self._log_share)
        for response in responses:
            change = self._revenue_change(response)
            gain = revenue * np.expm1(change)
            consumers = gain @ ((1 - a) / a)
            producers = gain.sum() - (self._bills * np.expm1(self._spending_change(response))).sum()
            total = lines.firm_tfpr(theta, a, base + change, response.output) - before
            held = lines.years.log_total(self._log_share - theta * response.efficiency)
            direct = (whole - held) / theta
            tfpr, own = 100 * np.array([total, direct]) @ self.sales / self.sales.sum()
            found.append([consumers + producers, consumers, producers, tfpr, own, tfpr - own])
        return np.array(found).T

    def outcomes(self, response: Response) -> Array:
        """(N, OUTCOMES): the change in log efficiency, then levels."""
        quantity = self._lines.quantity + response.capacity + response.efficiency
        revenue = self._revenue + self._revenue_change(response)
        bills = self._bills * np.exp(self._spending_change(response))
        levels = np.exp(columns(quantity, revenue))
        return columns(response.efficiency, levels, bills[self._years.of_row])


@dataclass(frozen=True)
class Shock:
    product: int
    size: float
    log_unit: float  # of revenue, in the weights of a firm's TFPR

    def responses(
        self, economy: Economy, slopes: Array, scenarios: Iterable[str]
    ) -> Iterator[Response]:
        """`slopes` are persistence and the spillovers across and within firms."""
        exposure = self.size * economy.exposure(self.product)
        for scenario in scenarios:
            yield economy.respond(exposure @ (slopes * np.array([1, *SCENARIOS[scenario]])))

    def effects(self, economy: Economy, slopes: Array) -> Array:
        """(EFFECTS, SCENARIOS)."""
        return economy.effects(self.responses(economy, slopes, SCENARIOS), self.log_unit)
