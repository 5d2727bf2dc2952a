"""The estimator of Grieco, Li and Zhang (2016).

Revenue is V / a times a shock, where a = 1 - 1 / demand elasticity. Revenue alone identifies a
times the technology, so the fit is of that product, and constant returns split it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._contract.estimate import Estimate, MotionEstimate, ParameterBlock, Solution
from ..._core.arrays import Array, columns
from ..._core.derivatives import complex_step
from ..._core.sample import Sample
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.wording import counted
from ..._inference.gmm import standard_errors
from ..._stages.input_prices.ces import CURVATURE
from ..._stages.input_prices.checks import InputPriceChecks
from ..._stages.input_prices.common import CESSolution, CommonCurvature, refit_with
from ..._stages.input_prices.doubts import PRICE_SPREAD, times
from ..._stages.input_prices.inputs import Inputs, check_formula, input_names, require_variation
from ..._stages.input_prices.normal_equations import NormalEquations
from ..._stages.input_prices.technology import InputSide, equation_of, substitution_remedy
from ..._stages.input_prices.translog_steps import Productivity, Steps, Timeline
from ..._stages.instruments import weak_instruments
from .comparisons import ComparisonSolution
from .huber import HuberFit
from .lagged import LaggedFit
from .model import GLZModel, productivity_jacobian, revenue_productivity
from .motion import ProductivityLaw
from .options import GLZ
from .revenue import RevenueFit
from .specification import MainEstimate, RevenueChecks

_LARGEST_MARKUP = 5.0
_WEAK_LAGS = (
    "Last period's ratio of capital to labor must predict this period's. Add firms, impose "
    "substitution=, or leave out measurement_error=True."
)
_CAUSES = ("first-order-conditions", "passing-errors", "held-substitution")


def solve_glz(family: GLZ, sample: Sample, common: CommonCurvature | None = None) -> Solution:
    if family.method == "foc":
        return GLZSolution(family, sample, common=common)
    return ComparisonSolution(family, sample)


@dataclass(frozen=True)
class GLZStart:
    """The whole sample's solution, for a bootstrap draw to follow."""

    revenue: Array
    steps: Steps | None  # the translog's


class GLZSolution(CESSolution):
    def __init__(
        self,
        family: GLZ,
        sample: Sample,
        start: GLZStart | None = None,
        common: CommonCurvature | None = None,
    ) -> None:
        check_formula(sample.names, family.technology)
        self._family = family
        self._sample = sample
        self._start = start
        self._common = common
        self._ces = family.technology == "ces"
        self._x = Inputs.of(sample)
        require_variation(self._x, sample.names)

        self._revenue = self._fit_revenue()
        self._side = self._recover_technology()

    @cached_property
    def _law(self) -> ProductivityLaw:
        """Step 4: productivity on its lag."""
        family = self._family
        omega = self._recover_productivity()
        return ProductivityLaw(self._sample, omega, family.motion_degree, family.measurement_error)

    def _fit_revenue(self) -> RevenueFit:
        """Step 1: log R = -log a + log(E_M / kappa + E_L (1 + tau (K / L)^g)) + u."""
        family = self._family
        equation = equation_of(
            family.technology, family.kappa, self._x, family.substitution, self._common
        )
        start = self._start.revenue if self._start else None
        kind = HuberFit if family.loss == "huber" else RevenueFit
        if family.measurement_error:
            kind = LaggedFit
        return kind(equation, self._sample, self._x, start)

    def normal_equations(self) -> NormalEquations:
        return self._revenue.normal_equations

    def _recover_technology(self) -> InputSide:
        """Step 2: alpha_K = tau alpha_L, alpha_M / alpha_L = typical E_M / (kappa E_L), sum one.

        A translog takes the laws of motion of the materials price and of productivity in its place.
        """
        sample = self._sample
        x = self._x
        revenue = self._revenue
        timeline = Timeline(sample.previous, sample.time, sample.cluster)
        productivity = Productivity(
            series=lambda technology, _: revenue_productivity(technology, sample, x)[:, None],
            further=np.zeros(0),
        )
        steps = self._start.steps if self._start else None
        side = InputSide(
            revenue.equation, revenue.minimum, x, timeline, productivity, steps, self._common
        )
        if self._family.joint and not self._ces:
            side.join_steps(revenue.log_revenue, sample.firm)
        if self._start:
            side.require_settled()
        return side

    def _recover_productivity(self) -> Array:
        """Step 3: M / L = (E_M / E_L)^(1 / g) gives F, and omega = (log R - u) / a - log F."""
        return revenue_productivity(self._side.technology, self._sample, self._x) / self._a

    @property
    def _a(self) -> float:
        """The inverse markup, which is the returns to scale of revenue."""
        return self._side.technology.returns

    def _split_demand(self, params: Array, a: float) -> Array:
        """From revenue's parameters to the technology's own, and then the demand elasticity."""
        own = params if self._ces else params / a
        return np.r_[own, 1 / np.subtract(1, a)]

    def _params(self, raw: bool = False) -> Array:
        own = self._split_demand(self._side.params(raw=raw), self._a)
        return np.r_[own, self._revenue.controls.coefficients(self._revenue.shock)]

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._params(), self._law.coefficients

    def model_alone(self) -> GLZModel:
        return GLZModel(self._side.technology, None)

    def estimate(self) -> Estimate:
        side = self._side
        revenue = self._revenue
        names = self._sample.names
        markup = 1 / self._a

        found = InputPriceChecks(revenue.diagnostics(), singular=list(revenue.singular_values()))
        on_revenue = revenue.influence(self._common)
        influence = side.influence(on_revenue, on_revenue[:, :0], names, found)
        params = self._parameter_block(influence)
        motion = self._motion(influence)

        found.rank(restrictions=len(params.names) - len(names.controls) - len(found.singular))
        side.describe(found)
        profile = None
        if not self._start:  # a draw does without checks
            self._check_revenue(params, found)
            for check in self._law.checks(motion):
                found.add(check)
            if self._ces:
                profile = revenue.curvature_profile(on_revenue)
        refit = partial(
            GLZSolution, self._family, start=GLZStart(revenue.minimum.point, side.start)
        )
        return Estimate(
            params,
            GLZModel(side.technology, motion.law if motion else None, self._law.trend(), profile),
            motion,
            refit_with(refit, self._common),
            raw_params=self._params(raw=True),
            converged=side.converged,
            diagnostics=found.diagnostics | {"markup": markup},
            doubts=(*self._doubts(influence, found), *_markup_doubts(self._a)),
            checks=tuple(found.checks),
            mean_elasticities=False,
            facts=(("Markup", f"{markup:.4f}"), *found.facts),
        )

    def _check_revenue(self, params: ParameterBlock, found: InputPriceChecks) -> None:
        revenue = self._revenue
        weak: Doubts = ()
        if strength := revenue.strength():
            found.diagnostics["first_stage_f"] = strength
            rows = counted(int(np.count_nonzero(self._sample.back)), "row")
            found.facts.append(("Instruments", f"last period's inputs, on {rows}"))
            weak = weak_instruments(strength, _WEAK_LAGS)
            found.doubts += weak
        checks = RevenueChecks(self._family, revenue, self._common)
        for check in checks.checks(self._main_estimate(params)):
            found.add_cause(check.without_power() if weak else check)
        if self._ces:
            for check in revenue.controls.checks(revenue.shock):
                found.add(check)

    def _doubts(self, influence: Array, found: InputPriceChecks) -> Doubts:
        """A failed check of the revenue equation comes first, since it accounts for the rest.

        Odd prices then join it, and an imposed substitution is no remedy: it would only hide it.
        """
        names = self._sample.names
        cause = next((doubt for doubt in found.doubts if doubt.code in _CAUSES), None)
        if cause is None:
            remedy = substitution_remedy(self._family)
            return (*self._side.doubts(influence, names, remedy), *found.doubts)
        others = [doubt for doubt in found.doubts if doubt is not cause]
        symptoms = self._side.doubts(influence, names)
        if [doubt.code for doubt in symptoms] == ["implausible-prices"]:
            spread = times(self._side.price_spread)
            return (cause._within("{doubt} " + PRICE_SPREAD, spread=spread), *others)
        return (cause, *symptoms, *others)

    def _main_estimate(self, params: ParameterBlock) -> MainEstimate:
        errors = standard_errors(params.influence)
        inputs = len(input_names(self._sample.names))
        if not (self._ces and self._revenue.minimum.estimated[CURVATURE]):
            return MainEstimate(errors[:inputs].max())
        g = self._side.technology.curvature
        return MainEstimate(errors[inputs] * (1 - g) ** 2, g)  # d g = d substitution (1 - g)^2

    def _parameter_block(self, influence: Array) -> ParameterBlock:
        """The reported parameters, given the influence on the technology's coefficients."""
        side = self._side
        revenue = self._revenue
        names = self._sample.names
        a = self._a
        labels = (*revenue.equation.names(names), "demand_elasticity")

        on_params = side.params_influence(influence)
        # The CES's first coefficient is log a, and the translog's first three sum to a.
        on_a = a * influence[:, 0] if self._ces else on_params[:, :3].sum(axis=1)
        point = np.r_[side.params(), a]
        jacobian = complex_step(lambda at: self._split_demand(at[:-1], at[-1]), point)
        total = columns(on_params, on_a) @ jacobian.T
        total[:, [labels.index(name) for name in side.on_edge(names)]] = np.nan
        total = columns(total, revenue.controls_influence(influence))
        if revenue.controls.dated:
            # The years' shocks count as one more cluster. d eta / d log a = a / (1 - a)^2.
            years = np.zeros(total.shape[1])
            years[len(labels) - 1] = revenue.level_error.of_years * a / (1 - a) ** 2
            total = np.vstack([total, years])
        return ParameterBlock(labels + names.controls, self._params(), total)

    def _motion(self, influence: Array) -> MotionEstimate | None:
        if not self._law.fitted:
            return None
        d_omega = productivity_jacobian(self._side.technology, self._sample, self._x)
        return self._law.estimate(d_omega, influence)


def _markup_doubts(a: float) -> Doubts:
    if not 0 < a < 1:
        wording = (
            "The demand elasticity ({eta:.3g}) is not above one, and implies a "
            "markup of {markup:.3f}: revenue does not cover the cost of the inputs. Check that "
            "revenue and spending are in the same money. If so, the model does not suit them."
        )
        return (Doubt("implausible-markup", wording, eta=1 / (1 - a), markup=1 / a),)
    if a < 1 / _LARGEST_MARKUP:
        wording = (
            "The markup is {markup:.3g}, which is hard to believe. Check that revenue and "
            "spending are in the same money."
        )
        return (Doubt("implausible-markup", wording, markup=1 / a),)
    return ()
