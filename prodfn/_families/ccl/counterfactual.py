"""Section 7.2: a product's efficiency rises, and next period every firm chooses again.

The firm's problem is solved in changes from the fitted economy, whose revenues are net of the
firm-year's shock so that its first-order conditions hold exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, columns
from ..._core.sample import Sample
from ..._errors import DataError, counted, listing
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
        self._elasticities = model.technology.elasticities(lines.inputs)
        self._spending = lines.inputs.spending * np.exp(lines.inputs.center.money)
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

    def _gaps(
        self, efficiency: Array, labor: Array, materials: Array
    ) -> tuple[Array, Array, Response]:
        """How far the input mix is from least cost, and output from what the firm wants to sell.

        Both (2, F), and then their derivatives (2, 2, F) in labor and materials.
        """
        years, theta, a, technology = self._years, self._row_theta, self._a, self._technology
        before = np.array(
            [
                self._elasticities[:, : len(technology.center.free)].sum(axis=1),
                self._elasticities[:, -1],
            ]
        )
        output, after, hessian = technology.changed(before, np.array([labor, materials]))
        on_labor, on_materials = np.log(after / before)
        value = labor - on_labor
        mix = materials / technology.kappa - on_materials - value
        cost = value[years.of_row] - theta * output[years.of_row]
        capacity = (a * efficiency - cost) / (theta - a)
        wanted = years.log_total(parts := self._log_share + theta * capacity)

        bend, firm_theta = hessian / after[:, None], theta[years.first]
        on_value = np.array([[1], [0]]) - bend[0]
        on_mix = np.array([[0], [1 / technology.kappa]]) - bend[1] - on_value
        supply = years.total(np.exp(parts - wanted[years.of_row]) / (theta - a))
        slopes = np.array([on_mix, (firm_theta * after - on_value) * supply - after])
        response = Response(efficiency, capacity, labor, materials, output)
        return np.array([mix, wanted / firm_theta - output]), slopes, response

    def respond(self, efficiency: Array) -> Response:
        """Newton's method on every firm-year at once."""
        point = np.zeros((2, len(self._years)))
        for _ in range(200):
            gap, ((a, b), (c, d)), response = self._gaps(efficiency, *point)
            determinant, size = a * d - b * c, abs(gap).max(axis=0)
            if not (size > 1e-12).any():
                break
            step = np.array([d * gap[0] - b * gap[1], a * gap[1] - c * gap[0]]) / determinant
            point = point - step / np.maximum(2 * abs(step).max(axis=0), 1)
        # Profit has a maximum where the determinant is positive, and a saddle otherwise.
        moved = self._years.total(abs(efficiency)) > 0
        if failed := int((~(size < 1e-9) | (moved & ~(determinant > 0))).sum()):
            raise DataError(
                f"Firms have no optimum to move to: in {counted(failed, 'firm-year')} the fitted "
                "profit has no maximum near the observed choices. Try a smaller shock, and look at "
                "the fit's returns to scale and warnings."
            )
        return response

    def _revenue_change(self, response: Response) -> Array:
        return self._a * (response.capacity + response.efficiency)

    def _spending_change(self, response: Response) -> Array:
        return columns(response.labor, response.materials / self._technology.kappa)

    def _bills(self) -> Array:
        return columns(self._spending[:, :-1].sum(axis=1), self._spending[:, -1])

    def effects(self, response: Response, log_unit: float) -> Array:
        """In the order of EFFECTS: money, then percentage points of firms' TFPR."""
        lines, a, theta = self._lines, self._a, self._theta
        change, revenue = self._revenue_change(response), np.exp(self._revenue)
        gain = revenue * np.expm1(change)
        consumers = gain @ ((1 - a) / a)
        producers = gain.sum() - (self._bills() * np.expm1(self._spending_change(response))).sum()
        base, unmoved = self._revenue - log_unit, np.zeros(len(self._years))
        total = lines.firm_tfpr(theta, a, base + change, response.output)
        total -= lines.firm_tfpr(theta, a, base, unmoved)
        held = lines.years.log_total(self._log_share - theta * response.efficiency)
        direct = (lines.years.log_total(self._log_share) - held) / theta
        tfpr, own = 100 * np.array([total, direct]) @ self.sales / self.sales.sum()
        return np.array([consumers + producers, consumers, producers, tfpr, own, tfpr - own])

    def outcomes(self, response: Response) -> Array:
        """(N, OUTCOMES): the change in log efficiency, then levels."""
        quantity = self._lines.quantity + response.capacity + response.efficiency
        revenue = self._revenue + self._revenue_change(response)
        bills = self._bills() * np.exp(self._spending_change(response))
        levels = np.exp(columns(quantity, revenue))
        return columns(response.efficiency, levels, bills[self._years.of_row])


@dataclass(frozen=True)
class Shock:
    product: int
    size: float
    log_unit: float  # of revenue, in the weights of a firm's TFPR

    def response(self, economy: Economy, slopes: Array, scenario: str) -> Response:
        """`slopes` are persistence and the spillovers across and within firms."""
        active = slopes * np.array([1, *SCENARIOS[scenario]])
        return economy.respond(self.size * economy.exposure(self.product) @ active)

    def effects(self, economy: Economy, slopes: Array) -> Array:
        """(EFFECTS, SCENARIOS)."""
        responses = (self.response(economy, slopes, scenario) for scenario in SCENARIOS)
        return columns(*(economy.effects(response, self.log_unit) for response in responses))
