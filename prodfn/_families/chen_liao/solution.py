"""Demand first, then each group's technologies, with one covariance for all of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array
from ..._core.derivatives import complex_step
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._errors import DataError, FormulaError
from ..._results.estimate import Block, Estimate, Motion, Solution
from .checks import Checks
from .demand import INVERSE_MARKUPS, DemandFit
from .group_fit import GroupFit
from .groups import groups, set_label
from .model import GroupModel, ProductLines, VectorMotion
from .options import ChenLiao
from .reading import revenue_by_product
from .technology import Layout, labelled

_MOST_PARAMETERS = 120  # of one group


@dataclass(frozen=True)
class Start:
    center: Array
    by_product: bool
    layouts: dict[tuple[int, ...], Layout]
    points: dict[tuple[int, ...], Array]


class ChenLiaoSolution(Solution):
    def __init__(self, family: ChenLiao, sample: Sample, start: Start | None = None) -> None:
        self.family, self.sample = family, sample
        self._start = first = start or self._plan()
        found = list(groups(sample, list(first.layouts), family.pool_sets))
        if not all(group.made.any(axis=0).all() for group in found):
            raise DataError("A product or a product set is missing.")
        self.demand = None
        if family.output == "quantity":
            self.demand = DemandFit(sample, "demand" in family.common, first.by_product)
        self.fits = [
            GroupFit(sample, group, layout, first.center, self.demand, first.points.get(products))
            for group, (products, layout) in zip(found, first.layouts.items(), strict=True)
        ]
        if start and not all(fit.best.converged for fit in self.fits):
            raise DataError("The search did not converge.")

    def _plan(self) -> Start:
        family, sample, years = self.family, self.sample, FirmYears(self.sample)
        ces, inputs = family.technology == "ces", len(sample.names.inputs)
        if ces and inputs < 2:
            raise FormulaError('CES needs two or more inputs. Use technology="cobb-douglas".')
        by_product = revenue_by_product(sample, years)
        sets = years.product_sets()[1]
        sets = [tuple(sorted(set().union(*sets)))] if family.pool_sets else sets
        scales = sample.controls.std(axis=0)
        layouts = {one: Layout(ces, len(one), inputs, family.common, scales) for one in sets}
        if (most := max(len(layout.box) for layout in layouts.values())) > _MOST_PARAMETERS:
            raise DataError(
                f"One search would have {most} parameters, and the limit is {_MOST_PARAMETERS}. "
                "Merge products, share parameters with common=, or fit industries with by=."
            )
        return Start(sample.inputs[years.first].mean(axis=0), by_product, layouts, {})

    def _labels(self, fit: GroupFit) -> tuple[list[str], str]:
        """Those of the group's products, and its own where there are several groups."""
        products = fit.group.products
        group = set_label(self.sample, products) if len(self.fits) > 1 else ""
        return [self.sample.names.products[j] for j in products], group

    def names(self, fit: GroupFit) -> tuple[str, ...]:
        names = self.sample.names
        return fit.layout.names(names.inputs, names.controls, *self._labels(fit))

    @property
    def demand_names(self) -> tuple[str, ...]:
        if self.demand is None:
            return ()
        if "demand" in self.family.common:
            return ("demand_elasticity",)
        codes = sorted({j for fit in self.fits for j in fit.group.products})
        return tuple(f"demand_elasticity[{self.sample.names.products[j]}]" for j in codes)

    def _laws(self) -> dict[str, float]:
        found = {}
        for fit in self.fits:
            products, group = self._labels(fit)
            for product, one, law in zip(
                products, fit.moments.equations, fit.state.laws, strict=True
            ):
                terms = [f"lag(productivity[{products[j]}])" for j in one.lags]
                for term, value in zip([*terms, *self.sample.names.motion], law, strict=True):
                    found[labelled(term, product, group)] = float(value)
        return found

    def _values(self, center: Array | None = None) -> Array:
        slopes = self.demand.point[: self.demand.slopes] if self.demand else np.empty(0)
        own = [fit.layout.values(fit.point, center) for fit in self.fits]
        return np.concatenate([*own, 1 / (1 - slopes)])

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._values(), self._laws()

    def estimate(self) -> Estimate:
        values, laws = self.point()
        linear = [fit.linearize(fit.point) for fit in self.fits]
        on_points, on_laws = zip(*(one.influence() for one in linear), strict=True)
        influence = [
            own @ complex_step(fit.layout.values, fit.point).T
            for fit, own in zip(self.fits, on_points, strict=True)
        ]
        ranges = [fit.layout.ranges for fit in self.fits]
        if demand := self.demand:
            influence.append(demand.influence[:, : demand.slopes] * values[-demand.slopes :] ** 2)
            ranges.append(np.tile(1 / (1 - np.array(INVERSE_MARKUPS)), (demand.slopes, 1)))
        names = (*(name for fit in self.fits for name in self.names(fit)), *self.demand_names)
        params, model = Block(names, values, np.hstack(influence)), self._model()
        checks = Checks(
            self.sample,
            self.fits,
            demand,
            [*map(self.names, self.fits)],
            params,
            np.vstack(ranges),
            linear,
            model,
        )
        rows = sum(len(one.now) for fit in self.fits for one in fit.moments.equations)
        start = replace(self._start, points={fit.group.products: fit.point for fit in self.fits})
        return Estimate(
            params,
            model,
            Motion(Block(tuple(laws), np.array([*laws.values()]), np.hstack(on_laws)), None, rows),
            partial(ChenLiaoSolution, self.family, start=start),
            raw_params=self._values(self._start.center),
            converged=checks.converged,
            instruments=self._instrument_names(),
            diagnostics=checks.diagnostics(),
            doubts=tuple(checks.doubts()),
            mean_elasticities=False,
            facts=tuple(checks.facts()),
            working=self,
        )

    def _instrument_names(self) -> tuple[str, ...]:
        names = self.sample.names
        default = (*names.state, *(f"lag({name})" for name in names.inputs))
        return (*(names.instruments or default), "lagged outputs and revenue shares")

    def _model(self) -> ProductLines:
        """Built in two passes, since effects and the law's constant are fitted to productivity."""
        demand, first = self.demand.demand() if self.demand else None, self._start
        bare = tuple(map(self._bare, self.fits))
        model = ProductLines(first.center, demand, first.by_product, self.family.pool_sets, bare)
        pairs = zip(self.fits, model.solved(self.sample), strict=True)
        return replace(model, groups=tuple(self._completed(f, s.model, s.net) for f, s in pairs))

    def _bare(self, fit: GroupFit) -> GroupModel:
        count = len(fit.group.products)
        transition, slopes = np.zeros((count, count)), []
        for j, (one, law) in enumerate(zip(fit.moments.equations, fit.state.laws, strict=True)):
            transition[j, one.lags], rest = np.split(law, [len(one.lags)])
            slopes.append(rest)
        errors = fit.state.share_errors.mean(axis=1)
        own = np.log(np.exp(errors.mean() - errors).mean())
        return GroupModel(
            fit.group.products,
            fit.layout.technologies(fit.point),
            fit.layout.controls(fit.point),
            (),
            float(fit.market.point[-1] if fit.market else own),
            VectorMotion(np.zeros(count), np.zeros(count), transition, np.array(slopes)),
        )

    def _completed(self, fit: GroupFit, bare: GroupModel, omega: Array) -> GroupModel:
        group, motion, effects = fit.group, bare.motion, []
        for j, made in enumerate(group.made.T):
            codes = self.sample.effects[group.rows[made, j]]
            effects.append(Absorber(codes).fit(omega[made, j]))
            omega[made, j] -= effects[-1](codes)
        motion = replace(motion, mean=np.array([one.constant for one in effects]))
        omega = np.where(group.made, omega - motion.mean, 0)
        constant = [
            np.mean(omega[one.now, j] - omega[one.before] @ motion.transition[j])
            - one.terms.mean(axis=0) @ motion.slopes[j]
            for j, one in enumerate(fit.moments.equations)
        ]
        motion = replace(motion, constant=np.array(constant))
        return replace(bare, effects=tuple(effects), motion=motion)
