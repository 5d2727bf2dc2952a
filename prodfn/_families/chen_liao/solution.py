"""Demand first, then each group's technologies, with one covariance for all of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._contract.estimate import Estimate, MotionEstimate, ParameterBlock, Solution
from ..._core.arrays import Array, Ints, Mask
from ..._core.sample import Sample
from ..._diagnostics.arguments import require_choice
from ..._diagnostics.errors import DataError, FormulaError, reason_for
from ..._stages.products.given_demand import column_inverse_markups, given_inverse_markups
from ..._stages.products.kinds import Kinds, ThinKindError, fit_kinds
from .demand.fit import DemandFit, ProductRevenueDemand, cost_shifters
from .demand.reading import revenue_by_product
from .demand.total_revenue import TotalRevenueDemand
from .diagnostics.diagnosis import Diagnosis
from .diagnostics.report import FitReport
from .fitted.assemble import group_models
from .fitted.model import ProductLines
from .gmm.estimates import Estimates
from .gmm.group_fit import GroupFit, GroupStart, SharedSetting, UnidentifiedError
from .gmm.layout import ParameterLayout
from .groups import LineGroup, Products, ProductSets, set_label
from .options import ChenLiao
from .production.motion import MotionOptions


@dataclass(frozen=True)
class Rest:
    """The firm-years outside the common sets, which have one technology for each kind."""

    products: Products
    kinds: Ints  # for each of those
    labels: tuple[str, ...]
    borrowed: Products
    source: Kinds


@dataclass(frozen=True)
class WarmStart:
    """What a bootstrap draw takes over."""

    center: Array
    control_scales: Array
    by_product: bool
    demand: Kinds | None
    sets: list[Products]
    rest: Rest | None
    groups: list[GroupStart]


def _finding(error: DataError) -> str:
    """What the error found, without its remedy."""
    if isinstance(error, ThinKindError | UnidentifiedError) and error.finding:
        return error.finding
    return reason_for(error)


class ChenLiaoSolution(Solution):
    def __init__(self, family: ChenLiao, sample: Sample, start: WarmStart | None = None) -> None:
        self.family = family
        self.sample = sample
        self.sets = ProductSets(sample)
        self.refused: dict[str, DataError] = {}  # common sets that could not be fitted alone
        first = self.sets.years.first
        self._start = start or WarmStart(
            sample.inputs[first].mean(axis=0),
            sample.controls.std(axis=0),
            revenue_by_product(sample, self.sets.years),
            *(None, [], None, []),
        )
        self.demand = self._demand() if family.output == "quantity" else None
        fitted = self.demand is not None and not self.demand.by_product
        form = MotionOptions(
            family.motion_degree, family.cross_lags, family.demand != "instruments", fitted
        )
        optimal = family.allocation == "optimal"
        clusters = int(sample.cluster.max()) + 1
        self._setting = SharedSetting(self._start.center, self.demand, form, optimal, clusters)
        self.fits, self.rest = self._refit(start) if start else self._search()

    def _demand(self) -> DemandFit:
        if kinds := self._start.demand:
            return self._demand_of(kinds)
        if "demand" in self.family.common or not self.family._estimates_demand:
            return self._demand_of(Kinds.one(self.sample))
        return fit_kinds(self.sample, self.family.min_obs, self._demand_of)

    def _demand_of(self, kinds: Kinds) -> DemandFit:
        family = self.family
        sample = self.sample
        given = given_inverse_markups(family.demand, family.markups, sample)
        given = None if given is None else given[sample.product]
        if not self._start.by_product:
            if family._column or family.demand == "instruments":
                raise DataError(
                    f"{sample.names.revenue} is the firm's total, and this kind of demand needs "
                    "each product's own revenue. Give that, or your own elasticities, as in "
                    "demand=4."
                )
            return TotalRevenueDemand(sample, kinds, given)
        if family._column:
            given = column_inverse_markups(family._column, sample)
        instruments = None
        if family.demand == "instruments":
            instruments = (
                cost_shifters(sample)[0] if sample.instruments is None else sample.instruments
            )
        return ProductRevenueDemand(sample, kinds, given, instruments)

    def _layout(self, kinds: int) -> ParameterLayout:
        family = self.family
        inputs = self.sample.names.inputs
        if family.technology == "ces" and len(inputs) < 2:
            raise FormulaError('CES needs two or more inputs. Use technology="cobb-douglas".')
        squeezed = ["".join(name.split()) for name in inputs]
        wanted = ["".join(name.split()) for name in family.nest or ()]
        for name in wanted:
            require_choice("nest", name, squeezed)
        nest = tuple(sorted(map(squeezed.index, wanted)))
        ces = family.technology == "ces"
        return ParameterLayout(
            ces, nest, kinds, len(inputs), family.common, self._start.control_scales
        )

    def _fit(
        self, keep: Mask, products: Products, rest: Rest | None, start: GroupStart | None
    ) -> GroupFit:
        labels = rest.labels if rest else tuple(self.sample.names.products[j] for j in products)
        group = (
            LineGroup.of(self.sample, keep, products, rest.kinds if rest else None)
            if keep.any()
            else None
        )
        if group is None or not all(map(len, group.rows_by_kind)):
            raise DataError("A product or a product set is missing.")
        return GroupFit(group, labels, self._layout(len(labels)), self._setting, start)

    def _fit_rest(self, sets: list[Products], rest: Rest, start: GroupStart | None) -> GroupFit:
        keep = ~self.sets.rows(sets) | self.sets.making(rest.borrowed)
        return self._fit(keep, rest.products, rest, start)

    def _search(self) -> tuple[list[GroupFit], Rest | None]:
        family = self.family
        fits = []
        for products in [] if family.pool_sets else self.sets.common(family.min_obs):
            try:
                fits.append(self._fit(self.sets.rows([products]), products, None, None))
            except DataError as error:
                self.refused[set_label(self.sample, products)] = error
        if self.refused and not fits:
            label, first = next(iter(self.refused.items()))
            several = (
                f" That is within the product set {label}; try {family._call(pool_sets=True)}."
            )
            raise DataError(f"{first}{several * (len(self.sets.sets) > 1)}")
        for fit in [fit for fit in fits if fit.wild and len(self.sets.sets) > 1]:
            fits.remove(fit)
            self.refused[set_label(self.sample, fit.group.products)] = DataError(
                "Its firms are too few to tell the products' lagged productivities apart"
            )
        own = [fit.group.products for fit in fits]
        if not (others := ~self.sets.rows(own)).any():
            return fits, None

        def pooled(kinds: Kinds) -> tuple[list[GroupFit], Rest]:
            assert self.sample.product is not None
            borrowed = self.sets.borrowed(others, kinds, family.min_obs)
            products = np.unique(self.sample.product[others | self.sets.making(borrowed)])
            used, kind = np.unique(kinds.of_product[products], return_inverse=True)
            labels = tuple(kinds.labels[j] for j in used)
            rest = Rest(tuple(products.tolist()), kind, labels, borrowed, kinds)
            return [*fits, self._fit_rest(own, rest, None)], rest

        return fit_kinds(self.sample, family.min_obs, pooled)

    def _refit(self, start: WarmStart) -> tuple[list[GroupFit], Rest | None]:
        pairs = zip(start.sets, start.groups, strict=False)
        fits = [self._fit(self.sets.rows([one]), one, None, settled) for one, settled in pairs]
        if start.rest:
            fits.append(self._fit_rest(start.sets, start.rest, start.groups[-1]))
        if not all(fit.best.converged for fit in fits):
            raise DataError("The search did not converge.")
        return fits, start.rest

    @property
    def estimates(self) -> Estimates:
        return Estimates(
            self.sample, self.fits, self.demand, bool(self.rest), self.family.pool_sets
        )

    def point(self) -> tuple[Array, dict[str, float]]:
        found = self.estimates
        return found.values(), dict(zip(found.law_names, found.law_values.tolist(), strict=True))

    def estimate(self) -> Estimate:
        found = self.estimates
        demand = self.demand
        fits = self.fits
        first = self._start
        params = ParameterBlock(found.names, found.values(), found.influence)
        laws = ParameterBlock(found.law_names, found.law_values, found.law_influence())
        model = ProductLines(
            first.center,
            demand.demand() if demand else None,
            first.by_product,
            bool(self.rest),
            group_models(self.sample, fits),
            first.by_product,
            self._setting.optimal,
        )
        refused = {label: _finding(error) for label, error in self.refused.items()}
        diagnosis = Diagnosis(self.family, found, laws, refused)
        report = FitReport(found, diagnosis, model, self.rest.source if self.rest else None)
        start = replace(
            first,
            demand=demand.kinds if demand else None,
            sets=[fit.group.products for fit in found.common],
            rest=self.rest,
            groups=[fit.settled for fit in fits],
        )
        return Estimate(
            params,
            model,
            MotionEstimate(laws, None, sum(int(fit.jacobian.pair_starts[-1]) for fit in fits)),
            partial(ChenLiaoSolution, self.family, start=start),
            raw_params=found.values(first.center),
            converged=found.converged,
            instruments=report.instruments(),
            diagnostics=report.diagnostics,
            doubts=diagnosis.findings.doubts,
            checks=diagnosis.findings.checks,
            mean_elasticities=False,
            facts=tuple(report.facts()),
            by_product=found.table,
            working=found,
        )
