"""The fitted Chen-Liao model, as a function of any sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...._contract.estimate import WithAllocations, WithMarkups, WithRevenue
from ...._core.absorb import Effects
from ...._core.arrays import Array, Ints
from ...._core.firm_years import FirmYears
from ...._core.sample import Sample
from ...._diagnostics.errors import DataError
from ...._records import record
from ...._stages.products.listed_inputs import listed_part, listed_shares
from ..demand.curves import DemandCurves
from ..groups import LineGroup, ProductSets
from ..production.shares import share_residuals
from ..production.technology import LineProduction, Technologies, by_revenue_shares
from .forecast import VectorMotion


@record("chen_liao group")
@dataclass(frozen=True)
class GroupModel:
    """The estimates for one common product set, or for the rest."""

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
        if self.kinds is not None:
            lacking = lacking[self.kinds]
        return np.compress(lacking, self.products).tolist()

    def level(self, center: Array) -> Array:
        """By product, what is taken from productivity at the inputs' geometric means."""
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
        """(N,): each line's log revenue, without the shock u where demand can tell it apart."""
        if self.demand is None or sample.revenue is None:
            return sample.output
        fitted = self.demand.log_revenue(sample)
        if not self.by_product:
            return fitted
        if not self.demand.complete:
            return sample.revenue.copy()
        return np.where(np.isnan(fitted), sample.revenue, fitted)  # for a year with no shifters

    def _allocating_revenue(self, sample: Sample, years: FirmYears) -> Array:
        """Another table may hold firms' totals, where the fit's had each product's revenue."""
        if not self.own_revenue or sample.revenue is None or self.demand is None:
            return self.log_revenue(sample)
        totals = np.count_nonzero(years.sizes > 1) > 1 and not years.varies(sample.revenue).any()
        return self.demand.log_revenue(sample) if totals else sample.revenue

    def _groups(self, sets: ProductSets) -> list[tuple[LineGroup, GroupModel]]:
        """Each model that serves some of the table's rows, with those rows."""
        own = self.groups[:-1] if self.pooled else self.groups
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
        sample = listed_part(sample)
        sets = ProductSets(sample)
        revenue = self._allocating_revenue(sample, sets.years)
        return [
            self.solve(group, model, revenue[group.rows]) for group, model in self._groups(sets)
        ]

    def solve(self, group: LineGroup, model: GroupModel, log_revenue: Array) -> SolvedGroup:
        """The allocation (8), the shock u if output has it, and omega_j = q_j - f_j(X_j)."""
        sample = group.sample
        firms = group.firms
        first = group.years.first
        s = group.revenue_shares(log_revenue)
        weights = s * self.demand.inverse_markups(sample) if self.demand else s
        x = sample.inputs[first] - self.center
        if self.optimal:
            split = model.technologies.allocation(firms, x, weights)
        else:
            split = by_revenue_shares(s, x.shape[1])
        lines = model.technologies.lines(firms, x, split)

        u = np.zeros(len(first))
        if self.demand is None:  # revenue is the output, and the share equations reveal its shock
            log_shares = sample.spending[first] - group.years.log_total(log_revenue)[:, None]
            residuals = share_residuals(firms, log_shares, weights, lines.elasticities)
            u = model.log_mean_shock - residuals.mean(axis=1)

        omega = sample.output - sample.controls @ model.controls - lines.log_output
        omega -= model.level(self.center)[group.product]
        for rows, effects in zip(group.rows_by_kind, model.effects, strict=False):
            omega[rows] -= effects(sample.effects[rows])
        return SolvedGroup(group, model, lines, u[firms.owner], omega)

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
        of_listed = self._by_row(sample, lambda one: one.lines.fractions, len(self.center))
        return of_listed * listed_shares(sample)[:, None]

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
