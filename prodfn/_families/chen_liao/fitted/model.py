"""The fitted Chen-Liao model, as a function of any sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ...._contract.estimate import WithAllocations, WithMarkups, WithRevenue
from ...._core.absorb import Effects
from ...._core.arrays import Array, Ints, columns
from ...._core.firm_years import FirmYears
from ...._core.sample import Sample
from ...._diagnostics.errors import DataError
from ...._records import record
from ..demand.fit import DemandCurves
from ..groups import LineGroup, ProductSets
from ..production.technology import LineProduction, Technologies


@record("chen_liao curve")
@dataclass(frozen=True)
class MotionCurve:
    """The higher powers of a line's own lag."""

    powers: Array  # (J, degree - 1)
    limits: Array  # (J, 2) of the lags that were fitted; the powers stay as they are there
    variance: Array  # (J,) of the innovation

    def __call__(self, kind: Ints, omega: Array) -> Array:
        omega = np.clip(omega, *self.limits[kind].T)
        return sum((b[kind] * omega**p for p, b in enumerate(self.powers.T, 2)), 0 * omega)


@record("chen_liao motion")
@dataclass(frozen=True)
class VectorMotion:
    """omega' - mean = constant + transition (omega - mean) + curve + slopes terms + innovation.

    A product that the firm does not make counts as one of mean productivity.
    """

    mean: Array  # by product; NaN for one whose mean would be a single firm's
    constant: Array  # (J,) by kind
    transition: Array  # (J, J)
    slopes: Array  # (J, further terms)
    curve: MotionCurve | None = None

    def forecast(self, omega: Array, terms: Array, group: LineGroup, horizon: int) -> Array:
        """Beyond a period, a curved law takes a line's own productivity to be normal."""
        kind = group.firms.kind
        first, second = group.firms.pairs
        counts = (first == second) | (kind[first] != kind[second])
        effects = self.transition[kind[first], kind[second]] * counts
        shift = self.constant[kind] + (terms * self.slopes[kind]).sum(axis=1)
        mean = self.mean[group.product]
        variance = np.zeros(len(omega))
        ahead = np.where(np.isnan(mean), 0, omega - mean)
        nodes, weights = hermegauss(7)
        for _ in range(horizon):
            bend: Array | float = 0.0
            if self.curve:
                gaps = np.outer(nodes, variance**0.5)
                odds = weights / weights.sum()
                moves = self.curve(kind, ahead + gaps)
                bend = odds @ moves
                moves += self.transition[kind, kind] * gaps - bend
                variance = odds @ moves**2 + self.curve.variance[kind]
            ahead = shift + bend + np.bincount(first, effects * ahead[second])
        return ahead + mean


@record("chen_liao group")
@dataclass(frozen=True)
class GroupModel:
    products: tuple[int, ...]
    technologies: Technologies  # by kind
    controls: Array
    effects: tuple[Effects, ...]  # by kind
    log_mean_shock: float  # log U
    motion: VectorMotion
    kinds: Ints | None = None  # by product; None if each is a kind
    # By product, what is taken from productivity at the inputs' geometric means. None for the
    # constant that makes it q - x'b in the data's units.
    levels: Array | None = None

    @property
    def withheld(self) -> list[int]:
        """The products whose technology a saved file lacks."""
        lacking = np.isnan(self.technologies.returns_to_scale)
        return np.compress(
            lacking if self.kinds is None else lacking[self.kinds], self.products
        ).tolist()

    def level(self, center: Array) -> Array:
        return self.technologies.elasticities @ center if self.levels is None else self.levels


@dataclass(frozen=True)
class SolvedGroup:
    """A group's lines under its model."""

    group: LineGroup
    model: GroupModel
    lines: LineProduction
    shock: Array  # (N,): the part of output that is not productivity
    total: Array  # (N,) productivity with that shock

    @property
    def net(self) -> Array:
        return self.total - self.shock


@record("chen_liao model")
@dataclass(frozen=True)
class ProductLines(WithMarkups, WithRevenue, WithAllocations):
    center: Array
    demand: DemandCurves | None  # None where revenue is the output
    by_product: bool  # whether revenue is known by product
    pooled: bool  # whether the last group serves every other set of its products
    groups: tuple[GroupModel, ...]
    own_revenue: bool = False  # whether that allocates, and not the demand curve's
    optimal: bool = True  # whether (8) allocates, and not the revenue shares

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total", "tfpr") if self.demand else ("net", "total")

    def log_revenue(self, sample: Sample) -> Array:
        if self.demand is None or sample.revenue is None:
            return sample.output
        fitted = self.demand.log_revenue(sample)
        if self.by_product:  # it also serves a year with no shifters
            return np.where(np.isnan(fitted) | (not self.demand.complete), sample.revenue, fitted)
        return fitted

    def _allocating_revenue(self, sample: Sample, years: FirmYears) -> Array:
        """Another table may hold firms' totals, where the fit's had each product's revenue."""
        if not self.own_revenue or sample.revenue is None or self.demand is None:
            return self.log_revenue(sample)
        totals = np.count_nonzero(years.sizes > 1) > 1 and not years.varies(sample.revenue).any()
        return self.demand.log_revenue(sample) if totals else sample.revenue

    def _groups(self, sets: ProductSets) -> list[tuple[LineGroup, GroupModel]]:
        own = self.groups[: len(self.groups) - self.pooled]
        members = [sets.rows([model.products]) for model in own]
        if self.pooled:
            unknown = set(range(len(sets.sample.names.products))) - set(self.groups[-1].products)
            members.append(~sets.rows([model.products for model in own]) & ~sets.making(unknown))
        for keep, model in zip(members, self.groups, strict=True):
            if withheld := model.withheld:
                keep &= ~sets.making(withheld)
        return [
            (LineGroup.of(sets.sample, keep, model.products, model.kinds), model)
            for keep, model in zip(members, self.groups, strict=True)
            if keep.any()
        ]

    def effect_rows(self, sample: Sample) -> list[Ints]:
        found = self._groups(ProductSets(sample))
        return [group.rows[rows] for group, _ in found for rows in group.rows_by_kind]

    def solved(self, sample: Sample) -> list[SolvedGroup]:
        sets = ProductSets(sample)
        revenue = self._allocating_revenue(sample, sets.years)
        return [
            self.solve(group, model, revenue[group.rows]) for group, model in self._groups(sets)
        ]

    def solve(self, group: LineGroup, model: GroupModel, log_revenue: Array) -> SolvedGroup:
        sample = group.sample
        firms = group.firms
        first = group.years.first
        shares = group.revenue_shares(log_revenue)
        x = sample.inputs[first] - self.center
        weights = shares * (self.demand.inverse_markups(sample) if self.demand else 1)
        split = model.technologies.allocation(firms, x, weights) if self.optimal else None
        lines = model.technologies.lines(
            firms, x, columns(*[shares] * x.shape[1]) if split is None else split
        )
        shock = np.zeros(len(first))
        if self.demand is None:
            implied = firms.total(weights[:, None] * lines.elasticities[:, : sample.free.shape[1]])
            gap = (
                sample.spending[first]
                - group.years.log_total(log_revenue)[:, None]
                - np.log(implied)
            )
            shock = model.log_mean_shock - gap.mean(axis=1)
        omega = sample.output - sample.controls @ model.controls - lines.log_output
        omega -= model.level(self.center)[group.product]
        for rows, effects in zip(group.rows_by_kind, model.effects, strict=False):
            omega[rows] -= effects(sample.effects[rows])
        return SolvedGroup(group, model, lines, shock[firms.owner], omega)

    def _by_row(self, sample: Sample, value: Callable[[SolvedGroup], Array], *width: int) -> Array:
        out = np.full((len(sample), *width), np.nan)
        for one in self.solved(sample):
            out[one.group.rows] = value(one)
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
        def ahead(one: SolvedGroup) -> Array:
            return one.model.motion.forecast(one.net, motion[one.group.rows], one.group, horizon)

        return self._by_row(sample, ahead)

    def markups(self, sample: Sample) -> Array:
        if self.demand is None:
            raise DataError(
                "Revenue alone does not identify markups: its elasticities mix technology and "
                'demand. Fit quantities, with output="quantity".'
            )
        return 1 / self.demand.inverse_markups(sample)
