"""The firm's problem, in changes from choices that meet its first-order conditions exactly."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Ints
from ..._core.firm_years import log_sums, scaled_levels
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted
from ..._stages.input_prices.technology import Aggregator

_LAST_STEP = 3e-7  # a step this small is taken to first order, which leaves its square


@dataclass(frozen=True)
class Response:
    """Changes in logs."""

    capacity: Array  # (N,) quantity over productivity
    labor: Array  # (F,)
    materials: Array  # (F,)
    output: Array  # (F,) the input aggregate


@dataclass(frozen=True)
class Choice:
    """The problem of F firm-years with N products in all, given changes in log efficiency."""

    technology: Aggregator
    firms: Ints  # (F,) among the sample's firm-years
    rows: Ints  # (N,) among its rows
    first: Ints  # (F,)
    owner: Ints  # (N,)
    elasticities: Array  # (2, F) of labor and materials
    theta: Array  # (F,)
    a: Array  # (N,)
    room: Array  # (N,) one over theta less a
    log_share: Array  # (N,) of cost
    efficiency: Array  # (N,)

    def log_total(self, logs: Array) -> Array:
        return log_sums(logs, self.first, self.owner)

    @cached_property
    def _cost(self) -> tuple[Array, Array]:
        """Each product's log cost, and how fast it falls in the firm's log shadow cost."""
        rate = self.theta.take(self.owner) * self.room
        return self.log_share + rate * self.a * self.efficiency, rate

    def gaps(self, point: Array) -> tuple[Array, Array, Callable[[Array], Response]]:
        """How far the input mix is from least cost, and output from what the firm wants to sell.

        Both (2, F), their derivatives (2, 2, F) in labor and materials, and a way to the response
        at the point less a small step.
        """
        theta = self.theta
        kappa = self.technology.kappa
        level, rate = self._cost
        output, after, hessian = self.technology.changed(self.elasticities, point)
        on_labor, on_materials = np.log(after / self.elasticities)
        value = point[0] - on_labor
        shadow = value - theta * output
        parts, unit = scaled_levels(level - rate * shadow.take(self.owner), self.first, self.owner)
        total = np.bincount(self.owner, parts)
        wanted = unit + np.log(total)
        supply = np.bincount(self.owner, parts * self.room) / total
        gaps = np.array([point[1] / kappa - on_materials - value, wanted / theta - output])
        bend = hessian / after[:, None]
        on_value = np.array([[1], [0]]) - bend[0]
        on_mix = np.array([[0], [1 / kappa]]) - bend[1] - on_value
        on_shadow = on_value - theta * after

        def response(step: Array) -> Response:
            cost = shadow - (on_shadow * step).sum(axis=0)
            capacity = (self.a * self.efficiency - cost.take(self.owner)) * self.room
            labor, materials = point - step
            return Response(capacity, labor, materials, output - (after * step).sum(axis=0))

        return gaps, np.array([on_mix, -on_shadow * supply - after]), response

    def unit_moves(self) -> Array:
        """(2, F): how labor and materials follow the output that firms want, to first order."""
        (a, b), (c, d) = self.gaps(np.zeros_like(self.elasticities))[1]
        return np.array([b, -a]) / (a * d - b * c)

    def solve(self, move: Array) -> Response:
        """By Newton's method, given a first move (2, F) in labor and materials."""
        point = np.zeros_like(move)
        step = -move
        for _ in range(200):
            point = point - step / np.maximum(2 * abs(step).max(axis=0), 1)
            (mix, short), ((a, b), (c, d)), response = self.gaps(point)
            determinant = a * d - b * c
            step = np.array([d * mix - b * short, a * short - c * mix]) / determinant
            if not ((size := abs(step).max(axis=0)) > _LAST_STEP).any():
                break
        # Profit has a maximum where the determinant is positive, and a saddle otherwise.
        if failed := int((~(size <= _LAST_STEP) | ~(determinant > 0)).sum()):
            raise DataError(
                f"Firms have no optimum to move to: in {counted(failed, 'firm-year')} the fitted "
                "profit has no maximum near the observed choices. Try a smaller shock, and look at "
                "the fit's returns to scale and warnings."
            )
        return response(step)
