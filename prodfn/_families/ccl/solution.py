"""The steps of a fit in their order, and what is reported."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._contract.estimate import Estimate, ParameterBlock, Solution
from ..._core.arrays import Array, columns
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted, listing
from ..._stages.input_prices.checks import InputPriceChecks
from ..._stages.input_prices.inputs import Inputs, check_formula, require_variation
from ..._stages.input_prices.technology import InputSide, equation_of
from ..._stages.input_prices.translog import Translog
from ..._stages.input_prices.translog_steps import Productivity, Steps, Timeline
from ..._stages.products.given_demand import column_inverse_markups, given_inverse_markups
from .demand import Demand
from .model import CCLModel, Lines
from .motion import Persistence, Uncertainty
from .options import CCL
from .products import Layout, lay_out
from .revenue import RevenueStep


@dataclass(frozen=True)
class Start:
    layout: Layout
    point: Array
    steps: Steps | None


@dataclass(frozen=True)
class Working:
    refit: Callable[[Sample], JointSolution]
    reference: int
    uncertainty: Uncertainty


class JointSolution(Solution):
    def __init__(self, family: CCL, sample: Sample, start: Start | None = None) -> None:
        check_formula(sample.names, family.technology)
        self._family = family
        self._sample = sample
        years = FirmYears(sample)
        x = Inputs.of(sample, years.first)
        require_variation(x, sample.names)
        self.lines = Lines.of(sample, years, x)
        if start is None:
            self._require_product_revenue()
        layout = start.layout if start else lay_out(sample, years, family.reference, family.min_obs)
        self._layout = layout
        self._given = given_inverse_markups(family.demand, family.markups, sample)
        self._known = self._known_part()
        self._demand = demand = Demand(family, sample, years, x, layout, self._known)
        self._equation = equation = equation_of(family.technology, family.kappa, x)
        point = start.point if start else None
        self._step = step = RevenueStep(
            family, equation, sample, years, x, demand, self._known, point
        )

        found = step.found
        self._a = step.a
        self._scale = 1.0
        if family._route == "constant-returns":
            self._scale = float(np.exp(found.point[0]))
            found = replace(found, point=np.r_[0, found.point[1:]])
            self._a = step.a * self._scale
        timeline = Timeline(years.previous, sample.time[years.first], sample.cluster[years.first])
        self._side = side = InputSide(
            equation, found, x, timeline, self._reference(), start.steps if start else None
        )
        if start:
            side.require_settled()
        by_product = np.append(self._a, np.nan)[layout.group]
        inverse = self._given if family._route == "given" else by_product
        unit = float(self.lines.revenue.mean())
        self.model = CCLModel(side.technology, demand.theta, inverse, log_unit=unit)

    def _require_product_revenue(self) -> None:
        years = self.lines.years
        if years.sizes.max() > 1 and not years.varies(self.lines.revenue).any():
            raise DataError(
                f"{self._sample.names.revenue} is the same for all of a firm's products, so it "
                "looks like the firm's total. This family needs each product's own revenue."
            )

    def _known_part(self) -> Array:
        sample = self._sample
        if self._given is not None:
            return self._given[self.lines.product]
        if not sample.names.extras:
            return np.ones(len(sample))
        return column_inverse_markups(self._family.markups, sample)

    def _reference(self) -> Productivity:
        """The reference product's TFPQ and quality by firm-year, for the translog's last step."""
        lines = self.lines
        layout = self._layout
        with_quality = not self._sample.names.extras
        rows = np.flatnonzero(lines.product == layout.reference)
        further = np.array([self._demand.theta, self._a[layout.group[layout.reference]]])
        if self._family.technology == "translog" and not further[1] > 0:
            raise DataError(
                "The reference product's markup is not positive, so the translog's last step "
                "cannot be taken. Use another demand= or reference=."
            )

        def by_year(values: Array) -> Array:
            out = np.full((len(lines.years), values.shape[1]), np.nan, values.dtype)
            out[lines.years.of_row[rows]] = values[rows]
            return out

        def series(technology: Translog, further: Array) -> Array:
            a = further[1] * self._known
            tfpq = lines.tfpq(technology, further[0], a, lines.revenue)
            quality = [lines.quality(a, lines.revenue)] if with_quality else []
            return by_year(columns(tfpq, *quality))

        return Productivity(series, further, by_year(lines.quantity[:, None]))

    def _reported(self) -> dict[str, bool]:
        family = self._family
        return {
            "returns_to_scale": family.technology == "ces" and family._route != "constant-returns",
            "transformation": family.transformation is None,
        } | {f"demand_elasticity[{g}]": family._route != "given" for g in self._layout.labels}

    def _params(self, raw: bool = False) -> Array:
        rest = np.r_[self.model.technology.returns, self.model.transformation, 1 / (1 - self._a)]
        return np.r_[self._side.params(raw=raw), rest[list(self._reported().values())]]

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._params(), Persistence(self._sample, self.lines, self.model).by_name

    def _uncertainty(self, checks: InputPriceChecks) -> Uncertainty:
        layout = self._layout
        on_theta, on_markups = self._demand.influence(self._step.roots, self._step.b, checks)
        first, on_a = self._step.influence(on_markups, checks)
        if self._family._route == "constant-returns":
            on_a = self._scale * on_a + np.outer(first[:, 0], self._a)
            first[:, 0] = 0
        further = columns(on_theta, on_a[:, layout.group[layout.reference]])
        influence = self._side.influence(first, further, self._sample.names, checks)
        return Uncertainty(influence, on_theta, on_a, layout.group)

    def _block(self, uncertainty: Uncertainty) -> ParameterBlock:
        names = self._sample.names
        reported = self._reported()
        rest = columns(
            self.model.technology.returns * uncertainty.technology[:, 0],
            uncertainty.transformation,
            uncertainty.inverse_markups / (1 - self._a) ** 2,
        )[:, list(reported.values())]
        influence = np.hstack([self._side.params_influence(uncertainty.technology), rest])
        labels = self._equation.names(names) + tuple(k for k, shown in reported.items() if shown)
        edge = self._side.on_edge(names) + self._step.edge_roots()
        influence[:, [labels.index(name) for name in edge]] = np.nan
        return ParameterBlock(labels, self._params(), influence)

    def _demand_doubts(self) -> list[str]:
        doubts = []
        names = self._sample.names.products
        theta = self.model.transformation
        if edge := self._step.edge_roots():
            doubts.append(
                "The fit ran to the edge of the parameter space: the markup stopped at its bound "
                f"for {listing(edge)}. These data do not separate demand elasticities from returns "
                "to scale. Use another demand=, or give your own elasticities."
            )
        if not 0.25 < (returns := self.model.technology.returns) < 4:
            doubts.append(
                f"Returns to scale are {returns:.3g}, which is hard to believe. Check that revenue "
                "and spending are in the same money."
            )
        if (inverse := self.model.inverse_markups) is None:
            if wrong := int((self._known >= min(theta, 1)).sum()):
                doubts.append(
                    f"On {counted(wrong, 'row')} the markup, or the transformation parameter times "
                    "it, is at or below one. The first-order conditions may not describe an "
                    "optimum there."
                )
            return doubts
        made = [(names[code], inverse[code]) for code in np.unique(self.lines.product)]
        if low := [f"{name} ({1 / (1 - a):.3g})" for name, a in made if not 0 < a < 1]:
            doubts.append(
                f"The demand elasticity is at or below one for {listing(low)}, so the markup is "
                "not above one. No firm that faces such demand has an optimum: the model does not "
                "suit these data, and productivity and quality are unreliable or undefined."
            )
        flat = [f"{name} ({theta / a:.3f})" for name, a in made if 0 < a < 1 and theta <= a]
        if flat and self.lines.years.sizes.max() > 1:
            doubts.append(
                f"The transformation parameter times the markup is at or below one for "
                f"{listing(flat)}. A firm would then gain by specializing, so the first-order "
                "conditions behind these estimates do not describe its optimum."
            )
        return doubts

    def estimate(self) -> Estimate:
        side = self._side
        layout = self._layout
        names = self._sample.names
        reference = names.products[layout.reference]
        checks = InputPriceChecks({"reference": reference, "pooled": list(layout.pooled)})
        checks.facts.append(("Reference product", reference))
        if layout.pooled and self._family._route != "given":
            pool = f"{listing(layout.pooled)}, as [{layout.labels[-1]}]"
            checks.facts.append(("Pooled products", pool))
        if lacking := int(np.isnan(self._sample.output).sum()):
            checks.diagnostics["rows_without_quantity"] = lacking
            checks.facts.append(
                ("Without a quantity", f"{counted(lacking, 'row')}, kept for revenue")
            )
        if isinstance(side.technology, Translog):
            checks.diagnostics["returns_to_scale"] = side.technology.returns
            checks.facts.append(("Returns to scale", f"{side.technology.returns:.4f} at the means"))
        uncertainty = self._uncertainty(checks)
        persistence = Persistence(self._sample, self.lines, self.model)
        start = Start(layout, self._step.start, side.start)
        refit = partial(JointSolution, self._family, start=start)
        doubts = side.doubts(uncertainty.technology, names) + self._demand_doubts() + checks.doubts
        return Estimate(
            self._block(uncertainty),
            persistence.forecasting(),
            persistence.motion(uncertainty),
            refit,
            raw_params=self._params(raw=True),
            converged=side.converged
            and self._step.search.converged
            and not self._step.edge_roots(),
            instruments=self._demand.instruments,
            diagnostics=checks.diagnostics,
            doubts=tuple(doubts),
            checks=tuple(checks.checks),
            mean_elasticities=False,
            facts=tuple(checks.facts),
            working=Working(refit, layout.reference, uncertainty),
        )
