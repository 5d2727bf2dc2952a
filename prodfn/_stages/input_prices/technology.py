"""From a fitted revenue equation to the technology and its parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._contract.estimate import Model, WithMarkups
from ..._contract.family import Family
from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, group_sums
from ..._core.derivatives import complex_step
from ..._core.minimize import BoxMinimum, Objective, levenberg_marquardt, lowest, squares
from ..._core.sample import Names, Sample
from ..._diagnostics.arguments import require_positive
from ..._diagnostics.check import doubts_of
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import counted
from ..instruments import overidentification
from .ces import CES, CURVATURE, KAPPA, CESEquation
from .checks import InputPriceChecks
from .common import CommonCurvature
from .doubts import (
    NEAR_ONE,
    NOT_CONVERGED,
    at_bounds,
    implausible_prices,
    near_cobb_douglas,
    near_perfect_substitutes,
    negative_elasticities,
    times,
)
from .inputs import Inputs
from .joint_gmm import JointGMM
from .translog import Translog, TranslogEquation
from .translog_steps import Productivity, Steps, Timeline, TranslogSteps

Aggregator = CES | Translog
Equation = CESEquation | TranslogEquation

_ROWS_SEARCHED = 10_000  # on which the starts are compared


def check_substitution(technology: str, substitution: float | None) -> None:
    """Refuse a value that cannot be imposed."""
    require_positive("substitution", substitution)
    if substitution is None:
        return
    if abs(1 - 1 / substitution) < NEAR_ONE:
        raise FormulaError(
            f"substitution={substitution} is too near one, the Cobb-Douglas case, where "
            "materials cannot be recovered. Impose a value on either side, such as 1.5."
        )
    if technology != "ces":
        raise FormulaError('Imposed values of substitution need technology="ces".')


def substitution_remedy(family: Family) -> str:
    """What to do about a CES's elasticity of substitution that the data do not tell."""
    imposed = family._call(substitution=1.5, common=None)
    remedy = f" Or impose a value from elsewhere, as in {imposed}"
    if family._pools:
        return f"{remedy}."
    pooled = family._call(common="substitution", substitution=None)
    return f"{remedy}, or pool several industries with by= and {pooled}."


def equation_of(
    technology: str,
    kappa: float | str,
    x: Inputs,
    substitution: float | None = None,
    common: CommonCurvature | None = None,
) -> Equation:
    if technology == "ces":
        return CESEquation(x.center, kappa, common.substitution if common else substitution)
    return TranslogEquation(x.center)


def misfit(
    equation: Equation, x: Inputs, target: Array, net: Callable[[Array], Array] = np.asarray
) -> Objective:
    """The squared gaps of log V from `target`, after `net` has taken its part out of them."""

    def system(point: Array) -> tuple[Array, Callable[[], Array]]:
        value, jacobian = equation(point, x)
        return x.weights.root(net(value - target)), lambda: x.weights.root(net(jacobian))

    return squares(system)


def least_squares(
    equation: Equation, x: Inputs, target: Array, start: Array | None = None, rough: bool = False
) -> BoxMinimum:
    """Fit log V to `target`. Starts are compared on some rows, and `rough` stops at those."""
    stride = max(len(x) // _ROWS_SEARCHED, 1)
    whole = misfit(equation, x, target)
    box = equation.box
    if start is not None:
        return levenberg_marquardt(whole, start, box)
    rows = np.arange(0, len(x), stride)
    some = x.subset(rows)
    starts = equation.starts()
    for point in starts:  # the first coordinate is a scale, which sets the mean gap to zero
        log_value, _ = equation(point, some)
        point[0] += (log_value - target[rows]).mean()
    found = defined(lowest(misfit(equation, some, target[rows]), starts, box))
    if stride == 1 or rough:
        return found
    found = levenberg_marquardt(whole, found.point, box)
    return found if found.value < np.inf else defined(lowest(whole, starts, box))


def defined(found: BoxMinimum) -> BoxMinimum:
    """The minimum, or a DataError if the equation was undefined at every start."""
    if found.value == np.inf:
        raise DataError(
            "The revenue equation cannot be evaluated on these data. Check that every term is in "
            "logs, and look for extreme values.",
            reason="The revenue equation cannot be evaluated on these data",
        )
    return found


class InputSide:
    """The technology that a fitted revenue equation leads to.

    A CES follows from it at once, and a translog takes two more steps. `settled` says whether every
    search came to rest, and `converged` whether it did so inside the bounds.
    """

    def __init__(
        self,
        equation: Equation,
        found: BoxMinimum,
        x: Inputs,
        timeline: Timeline,
        productivity: Productivity,
        start: Steps | None,
        common: CommonCurvature | None = None,
    ) -> None:
        if common is not None and common.at_bound:
            found = replace(found, edge=found.edge | (np.arange(len(found.edge)) == CURVATURE))
        self._common = common
        self._equation = equation
        self._found = found
        self._x = x
        self._timeline = timeline
        self._steps: TranslogSteps | None = None
        self._joint: JointGMM | None = None
        self.technology: Aggregator
        if isinstance(equation, CESEquation):
            self.technology = CES(x.center, found.point)
        else:
            self._steps = TranslogSteps(equation, found.point, x, timeline, productivity, start)
            self.technology = self._steps.technology
        self.start = self._steps.start if self._steps else None
        self.settled = found.converged and (self._steps is None or self._steps.converged)
        self.converged = self.settled and not found.edge.any()

    def join_steps(self, revenue: Array, firm: Ints) -> None:
        """Replace the translog's stepwise estimates by joint ones."""
        assert self._steps
        assert isinstance(self._equation, TranslogEquation)
        cluster = self._timeline.cluster
        self._joint = JointGMM(self._equation, self._steps, self._x, revenue, cluster, firm)
        self.technology = self._steps.technology_at(self._joint.point)
        self.settled = self.settled and self._joint.converged
        self.converged = self.settled

    def require_settled(self) -> None:
        if not self.settled:
            reason = "The search did not converge"
            raise DataError(f"{reason}.", reason=reason)

    def influence(
        self, first: Array, further: Array, names: Names, checks: InputPriceChecks
    ) -> Array:
        """The influence on the technology's coefficients, with the geometric means held fixed.

        `first` is that on the revenue equation, and `further` that on productivity's own estimates.
        """
        if (steps := self._steps) is None:
            return first
        stepwise = steps.influence(first, further, names, checks)
        if self._joint is None:
            return stepwise
        influence, test = self._joint.infer()
        checks.diagnostics["overidentification"] = test
        if test is not None:
            check = overidentification(test, "an instrument or the model is probably wrong.")
            # These are the steps' moments, so a step that has warned has named the cause.
            checks.add(check.quiet() if doubts_of(checks.checks) else check)
        jacobian = complex_step(lambda at: steps.technology_at(at).coefficients, self._joint.point)
        return influence @ jacobian.T

    def params(self, technology: Aggregator | None = None, raw: bool = False) -> Array:
        """The reported parameters, in the order of the equation's `names`."""
        technology = technology or self.technology
        if isinstance(technology, Translog):
            return technology.raw_coefficients if raw else technology.coefficients
        kappa = [technology.kappa] if self._found.estimated[KAPPA] else []
        shares = technology.raw_shares if raw else technology.shares
        return np.r_[shares, 1 / (1 - technology.curvature), kappa]

    def params_influence(self, influence: Array) -> Array:
        """From the influence on the coefficients to that on `params`.

        The geometric means are those of this sample of firms, a source of error in itself.
        """

        def params(point: Array) -> Array:
            return self.params(replace(self.technology, coefficients=point))

        total = influence @ complex_step(params, self.technology.coefficients).T
        means = group_sums(self.technology.recentering(self._x), self._timeline.cluster)
        total[:, : means.shape[1]] += means
        return total

    def on_edge(self, names: Names) -> list[str]:
        """The names of the parameters that ended on a bound."""
        labels = self._equation.labels(names)
        return [label for label, edge in zip(labels, self._found.edge, strict=True) if edge]

    @cached_property
    def price_spread(self) -> float:
        """The 90th percentile of the price of materials over the 10th, net of year effects."""
        x = self._x
        log_price = x.log_materials - self.technology.materials(x)
        within_years = Absorber(self._timeline.time[:, None], x.weights).demean(log_price)
        low, high = (x.weights.quantile(within_years, level) for level in (0.1, 0.9))
        return float(np.exp(high - low))

    def describe(self, checks: InputPriceChecks) -> None:
        """Add what the summary and the diagnostics say of the recovered prices."""
        if self._common is not None:
            checks.facts.append(
                ("Substitution", f"common to {counted(self._common.groups, 'group')}")
            )
        checks.diagnostics["input_price_spread"] = self.price_spread
        spread = f"90th percentile {times(self.price_spread)} times the 10th, within years"
        checks.facts.append(("Materials price", spread))

    def doubts(self, influence: Array, names: Names, impose: str = "") -> list[Doubt]:
        """`impose` is the remedy for an elasticity of substitution that the data do not tell."""
        technology = self.technology
        found: list[Doubt] = []
        if edge := self.on_edge(names):
            values = dict(zip(self._equation.names(names), self.params(), strict=True))
            found += at_bounds({name: values[name] for name in edge}, impose)
        if not self.settled:
            found.append(NOT_CONVERGED)
        g = technology.curvature
        if isinstance(technology, CES):
            error = float(np.linalg.norm(influence[:, CURVATURE]))
            near_one = near_cobb_douglas(g, error, impose)
            found += near_one or near_perfect_substitutes(g, error, impose)
        else:
            found += near_cobb_douglas(g, 0.0, "")
            found += negative_elasticities(technology, names)
        # Any of those doubts would account for odd prices.
        return found or list(implausible_prices(self.price_spread))


@dataclass(frozen=True)
class WithMaterials(WithMarkups, Model):
    """A fitted model that recovers materials."""

    technology: Aggregator

    def _inputs(self, sample: Sample) -> Inputs:
        return Inputs.of(sample, center=self.technology.center)

    def input_quantities(self, sample: Sample) -> Array:
        return self.technology.materials(self._inputs(sample))

    def input_prices(self, sample: Sample) -> Array:
        """In logs, for the amount of materials that is the fit's geometric mean."""
        spent = sample.spending[:, -1] - np.log(self.technology.kappa)
        return spent - self.input_quantities(sample)
