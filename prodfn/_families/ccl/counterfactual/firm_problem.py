"""The firm's problem, in changes from choices that meet its first-order conditions exactly.

Lower-case letters are changes in logs: l and m of labor and materials, f of their aggregate F, e_n
of efficiency, and v = l - (the change in labor's log elasticity) of the value V. With the shadow
cost lambda = v - theta f, marginal revenue equals marginal cost where

    q_n - e_n = (a_n e_n - lambda) / (theta - a_n).

That leaves two conditions in l and m:

    m / kappa - (the change in materials' log elasticity) = v      inputs are at least cost
    log sum_n share_n exp(theta (q_n - e_n)) / theta = f           they make what the firm sells

Here a_n = 1 - 1 / eta_n. Under nested demand revenue changes by a_n q_n - delta s, where
s = log sum_n revenue_share_n exp(a_n q_n), and lambda + delta s takes the place of lambda.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._core.arrays import Array, Ints
from ...._core.firm_years import log_sums, scaled_levels
from ...._diagnostics.errors import DataError
from ...._diagnostics.wording import counted
from ...._stages.input_prices.technology import Aggregator

_LAST_STEP = 3e-7  # a step this small is taken to first order, which leaves its square
_MOST_STEPS = 200
NO_OPTIMUM = "Firms have no optimum to move to"


@dataclass(frozen=True)
class FirmResponse:
    """Changes in logs."""

    capacity: Array  # (N,) quantity over productivity
    labor: Array  # (F,)
    materials: Array  # (F,)
    output: Array  # (F,) the input aggregate


@dataclass(frozen=True)
class FirmProblem:
    """The problem of F firm-years with N products in all, given changes in log efficiency."""

    technology: Aggregator
    firms: Ints  # (F,) among the sample's firm-years
    rows: Ints  # (N,) among its rows
    first: Ints  # (F,) each firm-year's first product here
    owner: Ints  # (N,) each product's firm-year here
    elasticities: Array  # (2, F) of labor and materials
    theta: Array  # (F,)
    a: Array  # (N,)
    supply_elasticity: Array  # (N,) 1 / (theta - a)
    log_share: Array  # (N,) of cost
    efficiency: Array  # (N,)
    nesting: float  # delta

    def log_total(self, logs: Array) -> Array:
        return log_sums(logs, self.first, self.owner)

    @cached_property
    def _cost(self) -> tuple[Array, Array]:
        """Each product's log cost, and how fast it falls in the firm's log shadow cost."""
        rate = self.theta.take(self.owner) * self.supply_elasticity
        return self.log_share + rate * self.a * self.efficiency, rate

    @cached_property
    def _log_revenue_share(self) -> Array:
        revenue = self.log_share - np.log(self.a)
        return revenue - self.log_total(revenue).take(self.owner)

    def revenue(self, quantity: Array) -> Array:
        """(N,): the changes in log revenue that follow these in log quantity."""
        alone = self.a * quantity
        if not self.nesting:
            return alone
        s = self.log_total(self._log_revenue_share + alone)
        return alone - self.nesting * s.take(self.owner)

    def _with_competition(self, shadow: Array) -> tuple[Array, Array | float]:
        """The root psi of psi = lambda + delta s(psi), and its derivative in lambda.

        s is convex and falls in psi, so Newton's method converges.
        """
        if not self.nesting:
            return shadow, 1.0
        rate = self.a * self.supply_elasticity  # at which a_n q_n falls in psi
        level = self._log_revenue_share + rate * self.theta.take(self.owner) * self.efficiency
        psi = shadow
        for _ in range(_MOST_STEPS):
            terms = level - rate * psi.take(self.owner)
            s = self.log_total(terms)
            weights = np.exp(terms - s.take(self.owner))
            slope = 1 + self.nesting * np.bincount(self.owner, weights * rate)
            # Products that help each other so much leave profit without a maximum.
            slope = np.where(slope > 0, slope, np.nan)
            step = (psi - shadow - self.nesting * s) / slope
            psi = psi - step
            if not (abs(step) > _LAST_STEP).any():
                break
        return psi, 1 / slope

    def conditions(self, point: Array) -> tuple[Array, Array, Callable[[Array], FirmResponse]]:
        """The two conditions' errors (2, F) at the point (l, m), and their Jacobian (2, 2, F).

        The third value gives the response at the point less a small step.
        """
        theta = self.theta
        kappa = self.technology.kappa
        output, elasticities, hessian = self.technology.changed(self.elasticities, point)
        labor_elasticity, materials_elasticity = np.log(elasticities / self.elasticities)
        value = point[0] - labor_elasticity
        shadow, d_psi_d_lambda = self._with_competition(value - theta * output)

        level, rate = self._cost
        costs, unit = scaled_levels(level - rate * shadow.take(self.owner), self.first, self.owner)
        total = np.bincount(self.owner, costs)
        wanted = (unit + np.log(total)) / theta
        errors = np.array([point[1] / kappa - materials_elasticity - value, wanted - output])

        # Derivatives in (l, m), each (2, F). That of f is the elasticities themselves.
        d_log_elasticities = hessian / elasticities[:, None]
        d_value = np.array([[1], [0]]) - d_log_elasticities[0]
        d_mix = np.array([[0], [1 / kappa]]) - d_log_elasticities[1] - d_value
        d_shadow = (d_value - theta * elasticities) * d_psi_d_lambda
        d_wanted_d_shadow = -np.bincount(self.owner, costs * self.supply_elasticity) / total
        jacobian = np.array([d_mix, d_shadow * d_wanted_d_shadow - elasticities])

        def response(step: Array) -> FirmResponse:
            new_shadow = shadow - (d_shadow * step).sum(axis=0)
            new_output = output - (elasticities * step).sum(axis=0)
            margin = self.a * self.efficiency - new_shadow.take(self.owner)
            labor, materials = point - step
            return FirmResponse(margin * self.supply_elasticity, labor, materials, new_output)

        return errors, jacobian, response

    def unit_moves(self) -> Array:
        """(2, F): how labor and materials follow the output that firms want, to first order."""
        (a, b), (c, d) = self.conditions(np.zeros_like(self.elasticities))[1]
        return np.array([b, -a]) / (a * d - b * c)

    def solve(self, move: Array) -> FirmResponse:
        """By Newton's method, given a first move (2, F) in labor and materials."""
        point = np.zeros_like(move)
        step = -move
        for _ in range(_MOST_STEPS):
            point = point - step / np.maximum(2 * abs(step).max(axis=0), 1)  # at most 0.5 in logs
            (mix, shortfall), jacobian, response = self.conditions(point)
            (a, b), (c, d) = jacobian
            determinant = a * d - b * c
            step = np.array([d * mix - b * shortfall, a * shortfall - c * mix]) / determinant
            size = abs(step).max(axis=0)
            if not (size > _LAST_STEP).any():
                break
        # Profit has a maximum where the determinant is positive, and a saddle otherwise.
        at_maximum = (size <= _LAST_STEP) & (determinant > 0)
        if failed := int((~at_maximum).sum()):
            raise DataError(
                f"{NO_OPTIMUM}: in {counted(failed, 'firm-year')} the fitted profit has no maximum "
                "near the observed choices. Try a smaller shock, and look at the fit's returns to "
                "scale and warnings.",
                reason=NO_OPTIMUM,
            )
        return response(step)
