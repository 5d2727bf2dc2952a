"""The fitted Chen-Liao model, as a function of any sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Effects
from ..._core.arrays import Array, Ints
from ..._core.records import record
from ..._core.sample import Sample
from ..._errors import DataError
from ..._results.estimate import WithAllocations, WithMarkups, WithRevenue
from .demand import Demand
from .groups import Group, groups
from .markets import mix
from .technology import Lines, Technologies


@record("chen_liao motion")
@dataclass(frozen=True)
class VectorMotion:
    """omega' - mean = constant + transition (omega - mean) + slopes terms + innovation.

    A product that the firm does not make counts as one of mean productivity.
    """

    mean: Array  # (J,)
    constant: Array  # (J,)
    transition: Array  # (J, J)
    slopes: Array  # (J, further terms)

    def forecast(self, omega: Array, terms: Array, group: Group, horizon: int) -> Array:
        shift, ahead = self.constant + (terms * self.slopes).sum(axis=-1), omega - self.mean
        for _ in range(horizon):
            ahead = shift + np.where(group.made, ahead, 0) @ self.transition.T
        return ahead + self.mean


@record("chen_liao group")
@dataclass(frozen=True)
class GroupModel:
    products: tuple[int, ...]
    technologies: Technologies
    controls: Array
    effects: tuple[Effects, ...]  # by product
    log_mean_shock: float  # log U
    motion: VectorMotion


@dataclass(frozen=True)
class Solved:
    """A group's firm-years under its model."""

    group: Group
    model: GroupModel
    lines: Lines
    shock: Array  # (F, 1): the part of output that is not productivity
    total: Array  # (F, J) productivity with that shock

    @property
    def net(self) -> Array:
        return self.total - self.shock


@record("chen_liao model")
@dataclass(frozen=True)
class ProductLines(WithMarkups, WithRevenue, WithAllocations):
    center: Array
    demand: Demand | None  # None where revenue is the output
    by_product: bool  # whether revenue is known by product
    pooled: bool
    groups: tuple[GroupModel, ...]

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total", "tfpr") if self.demand else ("net", "total")

    def log_revenue(self, sample: Sample) -> Array:
        if self.demand is None:
            return sample.output
        fitted = self.demand.log_revenue(sample)
        if self.by_product and sample.revenue is not None:  # serves a year with no shifters
            return np.where(np.isnan(fitted), sample.revenue, fitted)
        return fitted

    def effect_rows(self, sample: Sample) -> list[Ints]:
        found = groups(sample, [model.products for model in self.groups], self.pooled)
        return [rows[rows >= 0] for group in found for rows in group.rows.T]

    def solved(self, sample: Sample) -> list[Solved]:
        found, revenue = [], self.log_revenue(sample)
        wanted = [model.products for model in self.groups]
        for group, model in zip(groups(sample, wanted, self.pooled), self.groups, strict=True):
            weights, total = mix(group.gather(revenue), group)
            if self.demand:
                weights = weights * self.demand.inverse_markup[list(group.products)]
            lines = model.technologies.lines(sample.inputs[group.first] - self.center, weights)
            shock = np.zeros((len(weights), 1))
            if self.demand is None:
                free = len(sample.names.free)
                implied = (weights[:, :, None] * lines.elasticities[..., :free]).sum(axis=1)
                gap = sample.third[group.first] - total[:, None] - np.log(implied)
                shock = model.log_mean_shock - gap.mean(axis=1, keepdims=True)
            omega = group.gather(sample.output - sample.controls @ model.controls)
            omega -= lines.log_output + model.technologies.level(self.center)
            for j, effects in enumerate(model.effects):
                omega[:, j] -= effects(sample.effects[group.rows[:, j]])
            found.append(Solved(group, model, lines, shock, omega))
        return found

    def _by_row(self, sample: Sample, value: Callable[[Solved], Array], *width: int) -> Array:
        out = np.full((len(sample), *width), np.nan)
        for one in self.solved(sample):
            one.group.scatter(np.broadcast_to(value(one), (*one.total.shape, *width)), out)
        return out

    def productivity(self, sample: Sample, kind: str) -> Array:
        omega = self._by_row(sample, lambda one: one.total if kind == "total" else one.net)
        return omega + self.log_revenue(sample) - sample.output if kind == "tfpr" else omega

    def predict(self, sample: Sample) -> Array:
        return sample.output - self._by_row(sample, lambda one: one.shock)

    def elasticities(self, sample: Sample) -> Array:
        return self._by_row(sample, lambda one: one.lines.elasticities, len(self.center))

    def allocations(self, sample: Sample) -> Array:
        return self._by_row(sample, lambda one: one.lines.fractions, len(self.center))

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        def ahead(one: Solved) -> Array:
            return one.model.motion.forecast(one.net, one.group.gather(motion), one.group, horizon)

        return self._by_row(sample, ahead)

    def markups(self, sample: Sample) -> Array:
        if self.demand is None:
            raise DataError(
                "Revenue alone does not identify markups: its elasticities mix technology and "
                'demand. Fit quantities, with output="quantity".'
            )
        return 1 / self.demand.inverse_markup[sample.product]
