"""The steps of a fit in their order, and what is reported."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._contract.estimate import Estimate, ParameterBlock
from ..._core.arrays import Array, columns
from ..._core.firm_years import FirmYears
from ..._core.minimize import BoxMinimum
from ..._core.sample import Sample
from ..._diagnostics.check import Checks
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted, listing
from ..._stages.input_prices.checks import InputPriceChecks
from ..._stages.input_prices.common import CESSolution, CommonCurvature, refit_with
from ..._stages.input_prices.held_substitution import held_substitution
from ..._stages.input_prices.inputs import Inputs, check_formula, require_variation
from ..._stages.input_prices.normal_equations import NormalEquations
from ..._stages.input_prices.technology import InputSide, equation_of, substitution_remedy
from ..._stages.input_prices.translog import Translog
from ..._stages.input_prices.translog_steps import Productivity, Steps, Timeline
from ..._stages.products.given_demand import column_inverse_markups, given_inverse_markups
from .competition import UNTESTED, competition_check
from .demand import DemandSteps
from .doubts import product_markup_doubts, row_markup_doubts, scale_doubts
from .influence import ModelInfluence
from .model import CCLModel, ProductRows
from .nested import NESTING, NestedCurves
from .options import CCL
from .persistence import Persistence
from .products import ProductGroups, group_products
from .revenue import RevenueStep
from .unlisted import (
    UnlistedSales,
    report_unlisted,
    tells_unlisted_markup,
    with_unlisted_as_a_cause,
)


@dataclass(frozen=True)
class CCLStart:
    """What a bootstrap draw keeps of the original fit."""

    groups: ProductGroups
    point: Array  # of the revenue step
    steps: Steps | None  # of a translog
    first_a: Array | None  # by group, behind the instruments of unlisted sales if they have any
    unlisted_coefficients: int


@dataclass(frozen=True)
class CCLWorking:
    """What spillovers and counterfactuals need beyond the model."""

    refit: Callable[[Sample], JointSolution]
    reference: int  # a product code
    influence: ModelInfluence


class JointSolution(CESSolution):
    def __init__(
        self,
        family: CCL,
        sample: Sample,
        start: CCLStart | None = None,
        common: CommonCurvature | None = None,
    ) -> None:
        check_formula(sample.names, family.technology)
        self._family = family
        self._sample = sample
        self._common = common
        years = FirmYears(sample)
        x = Inputs.of(sample, years.first)
        require_variation(x, sample.names)
        self.lines = ProductRows.of(sample, years, x)
        if start is None:
            self._require_product_revenue()
            self.lines.listed.require_same_money()
            self._groups = group_products(sample, years, family.reference, family.min_obs)
        else:
            self._groups = start.groups
        self._given = given_inverse_markups(family.demand, family.markups, sample)
        self._known = self._known_inverse_markups()

        # Equations (27) and (35): theta, and the markups relative to the reference product's.
        self._demand = DemandSteps(family, sample, years, x, self._groups, self._known)
        self._nested = None
        if family._route == "nested":
            self._nested = NestedCurves(family, sample, self.lines, self._groups)
        # Equation (33): the technology and the level of markups.
        self._equation = equation_of(
            family.technology, family.kappa, x, family.substitution, common
        )
        self._first_a = start.first_a if start else self._first_estimate()
        self._unlisted = self._unlisted_sales(start)
        self._revenue = self._revenue_step(self._unlisted, start.point if start else None)
        self._scale, found = self._impose_returns()
        self._a = self._revenue.a * self._scale
        self.lines = self._fitted_lines()
        self._side = self._technology(found, start)
        self.model = self._model()

    def _revenue_step(
        self, unlisted: UnlistedSales, start: Array | None, check: NestedCurves | None = None
    ) -> RevenueStep:
        """With the fit's own demand step, or with that of a `check`, which takes levels."""
        schedule = check or self._nested or self._demand
        moment = "level" if check else self._family.moment
        lines = self.lines
        return RevenueStep(
            moment,
            self._equation,
            self._sample,
            lines.years,
            lines.inputs,
            schedule,
            self._known,
            unlisted,
            start,
        )

    def _first_estimate(self) -> Array | None:
        """Each group's a with unlisted sales like the listed, where they will get their own."""
        if not tells_unlisted_markup(self.lines, self._sample.firm):
            return None
        return self._revenue_step(UnlistedSales.like_listed(self.lines, self._sample.firm), None).a

    def _unlisted_sales(self, start: CCLStart | None) -> UnlistedSales:
        if self._first_a is None:
            return UnlistedSales.like_listed(self.lines, self._sample.firm)
        group = self._demand.group
        a = self._first_a[group] * self._known
        count = start.unlisted_coefficients if start else None
        return UnlistedSales.with_own_markup(self.lines, self._sample.firm, group, a, count)

    def _fitted_lines(self) -> ProductRows:
        nesting = self._nested.nesting(self._revenue.roots) if self._nested else 0.0
        constant, slope = self._revenue.unlisted
        return replace(self.lines, nesting=nesting, unlisted=(constant * self._scale, slope))

    @property
    def _row_a(self) -> Array:
        return self._a[self._demand.group] * self._known

    def _impose_returns(self) -> tuple[float, BoxMinimum]:
        """The factor on every a, and the revenue equation's coefficients.

        The equation tells only rho * a. Under constant returns it was fitted with the reference
        product's a at one, so its log rho moves into the markups.
        """
        found = self._revenue.found
        if self._family._route != "constant-returns":
            return 1.0, found
        return float(np.exp(found.point[0])), replace(found, point=np.r_[0, found.point[1:]])

    def _technology(self, found: BoxMinimum, start: CCLStart | None) -> InputSide:
        """F(L, M, K) from the revenue equation's coefficients. A translog takes two more steps."""
        sample = self._sample
        years = self.lines.years
        timeline = Timeline(years.previous, sample.time[years.first], sample.cluster[years.first])
        productivity = self._reference_productivity()
        steps = start.steps if start else None
        side = InputSide(
            self._equation, found, self.lines.inputs, timeline, productivity, steps, self._common
        )
        if start:
            side.require_settled()
        return side

    def _model(self) -> CCLModel:
        inverse = self._given
        if self._family._route != "given":
            inverse = np.append(self._a, np.nan)[self._groups.group]  # NaN for a product not made
        lines = self.lines
        model = CCLModel(
            self._side.technology,
            self._demand.theta,
            inverse,
            log_unit=float(lines.revenue.mean()),
            nesting=lines.nesting,
            unlisted=lines.unlisted,
        )
        if lines.given_quality is None:
            return model
        return model.with_own_quality(lines, self._row_a, len(self._sample.names.products))

    def _require_product_revenue(self) -> None:
        years = self.lines.years
        if years.sizes.max() > 1 and not years.varies(self.lines.revenue).any():
            raise DataError(
                f"{self._sample.names.revenue} is the same for all of a firm's products, so it "
                "looks like the firm's total. This family needs each product's own revenue."
            )

    def _known_inverse_markups(self) -> Array:
        """(N,): each row's a where the user gave it, and otherwise one."""
        sample = self._sample
        if self._given is not None:
            return self._given[self.lines.product]
        if not isinstance(self._family.markups, str):
            return np.ones(len(sample))
        return column_inverse_markups(self._family.markups, sample)

    def _reference_productivity(self) -> Productivity:
        """The reference product's TFPQ and quality by firm-year, for the translog's last step."""
        lines = self.lines
        groups = self._groups
        with_quality = self._family.quality is not None or not isinstance(self._family.markups, str)
        rows = np.flatnonzero(lines.product == groups.reference)
        reference_a = self._a[groups.group[groups.reference]]
        if self._family.technology == "translog" and not reference_a > 0:
            raise DataError(
                "The reference product's markup is not positive, so the translog's last step "
                "cannot be taken. Use another demand= or reference=.",
                reason="The reference product's markup is not positive, so the translog's last "
                "step cannot be taken",
            )

        def by_year(values: Array) -> Array:
            out = np.full((len(lines.years), values.shape[1]), np.nan, values.dtype)
            out[lines.years.of_row[rows]] = values[rows]
            return out

        def series(technology: Translog, further: Array) -> Array:
            theta = further[0]
            a = further[1] * self._known
            measures = [lines.tfpq(technology, theta, a, lines.revenue)]
            if with_quality:
                nested = replace(lines, nesting=further[2]) if self._nested else lines
                measures.append(nested.quality(a, lines.revenue))
            return by_year(columns(*measures))

        further = np.array([self._demand.theta, reference_a, lines.nesting])
        return Productivity(series, further, by_year(lines.quantity[:, None]))

    def _reported(self) -> dict[str, bool]:
        """Whether `params` has rho, theta, delta and each eta, after the technology's own."""
        family = self._family
        reported = {
            "returns_to_scale": family.technology == "ces" and family._route != "constant-returns",
            "transformation": family.transformation is None,
            NESTING: self._nested is not None,
        }
        for label in self._groups.labels:
            reported[f"demand_elasticity[{label}]"] = family._route != "given"
        return reported

    def _params(self, raw: bool = False) -> Array:
        model = self.model
        eta = 1 / (1 - self.lines.curve(self._a))
        rest = np.r_[model.technology.returns, model.transformation, model.nesting, eta]
        return np.r_[self._side.params(raw=raw), rest[list(self._reported().values())]]

    def normal_equations(self) -> NormalEquations:
        return self._revenue.normal_equations()

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._params(), Persistence(self._sample, self.lines, self.model).by_name

    def _influence(self, checks: InputPriceChecks) -> ModelInfluence:
        """Each step passes its error on to the next, and adds its diagnostics to `checks`."""
        groups = self._groups
        self._demand.report_transformation(checks)
        on_theta = self._demand.on_theta
        found = self._revenue.influence(checks, self._common)
        on_equation = found.equation
        on_a = found.a
        on_nesting = np.zeros(len(on_theta))
        if self._nested:
            on_nesting = self._nested.on_nesting(self._revenue.roots, found.roots)
            self._nested.report_weakness(self._revenue.roots, checks)
        if self._family._route == "constant-returns":
            on_a = self._scale * on_a + np.outer(on_equation[:, 0], self._a)
            on_equation[:, 0] = 0
        on_reference = columns(on_theta, on_a[:, groups.group[groups.reference]], on_nesting)
        on_technology = self._side.influence(on_equation, on_reference, self._sample.names, checks)
        return ModelInfluence(on_technology, on_theta, on_a, on_nesting, groups.group)

    def _block(self, influence: ModelInfluence) -> ParameterBlock:
        names = self._sample.names
        reported = self._reported()
        on_rho = self.model.technology.returns * influence.technology[:, 0]
        # eta = 1 / (1 - c), where c = a / (1 - delta)
        c = self.lines.curve(self._a)
        on_c = self.lines.curve(influence.inverse_markups + np.outer(influence.nesting, c))
        on_rest = columns(on_rho, influence.transformation, influence.nesting, on_c / (1 - c) ** 2)
        on_rest = on_rest[:, list(reported.values())]
        on_params = np.hstack([self._side.params_influence(influence.technology), on_rest])
        labels = self._equation.names(names) + tuple(k for k, shown in reported.items() if shown)
        at_bound = self._side.on_edge(names) + self._revenue.roots_at_bound()
        on_params[:, [labels.index(name) for name in at_bound]] = np.nan
        return ParameterBlock(labels, self._params(), on_params)

    def _doubts(self, influence: ModelInfluence) -> Iterator[Doubt]:
        model = self.model
        names = self._sample.names
        theta = model.transformation
        yield from self._side.doubts(influence.technology, names, substitution_remedy(self._family))
        yield from scale_doubts(model, self._revenue.roots_at_bound())
        if model.inverse_markups is None:
            yield from row_markup_doubts(self._known, theta)
        else:
            curves = self.lines.curve(model.inverse_markups)
            yield from product_markup_doubts(curves, theta, self.lines, names.products)

    def _description(self) -> InputPriceChecks:
        """The diagnostics and summary lines that come before those of the steps."""
        groups = self._groups
        reference = self._sample.names.products[groups.reference]
        checks = InputPriceChecks({"reference": reference, "pooled": list(groups.pooled)})
        checks.facts.append(("Reference product", reference))
        if groups.pooled and self._family._route != "given":
            pool = f"{listing(groups.pooled)}, as [{groups.labels[-1]}]"
            checks.facts.append(("Pooled products", pool))
        if lacking := int(np.isnan(self._sample.output).sum()):
            checks.diagnostics["rows_without_quantity"] = lacking
            kept = f"{counted(lacking, 'row')}, kept for revenue"
            checks.facts.append(("Without a quantity", kept))
        report_unlisted(self.lines, self._row_a, self._first_a is not None, checks)
        technology = self._side.technology
        if isinstance(technology, Translog):
            checks.diagnostics["returns_to_scale"] = technology.returns
            checks.facts.append(("Returns to scale", f"{technology.returns:.4f} at the means"))
        return checks

    def estimate(self) -> Estimate:
        revenue = self._revenue
        checks = self._description()
        influence = self._influence(checks)
        self._side.describe(checks)
        if (common := self._common) is not None and common.is_testable:
            checks.add_cause(held_substitution(self.normal_equations(), common, self._family))
        persistence = Persistence(self._sample, self.lines, self.model)
        count = len(self._unlisted.start)
        start = CCLStart(self._groups, revenue.start, self._side.start, self._first_a, count)
        refit = refit_with(partial(JointSolution, self._family, start=start), self._common)
        converged = self._side.converged and revenue.search.converged
        of_nested = self._nested.instruments if self._nested else ()
        of_steps = (with_unlisted_as_a_cause(doubt, self.lines) for doubt in checks.doubts)
        return Estimate(
            self._block(influence),
            persistence.forecasting(),
            persistence.motion(influence),
            refit,
            raw_params=self._params(raw=True),
            converged=converged and not revenue.roots_at_bound(),
            instruments=self._demand.instruments + of_nested,
            diagnostics=checks.diagnostics,
            doubts=(*self._doubts(influence), *of_steps),
            checks=tuple(checks.checks),
            mean_elasticities=False,
            facts=tuple(checks.facts),
            working=CCLWorking(refit, self._groups.reference, influence),
        )

    def further_checks(self, estimate: Estimate, errors: Array, time: str) -> Checks:
        """Markups that the user gives, or that constant returns fix, do not rest on the check."""
        family = self._family
        if family._route not in ("relative", "instruments"):
            return ()
        if not estimate.converged:
            return (UNTESTED,)
        shared = len(self._equation.box) + len(self._unlisted.start)
        try:
            curves = NestedCurves(family, self._sample, self.lines, self._groups)
            start = np.r_[self._revenue.start[:shared], np.nan_to_num(curves.fixed, nan=1.0)]
            revenue = self._revenue_step(self._unlisted, start, curves)
            returns = self.model.technology.returns
            return (competition_check(family, curves, revenue, self._row_a, returns),)
        except (DataError, np.linalg.LinAlgError):
            return (UNTESTED,)
