"""From a fitted revenue equation to the technology, its parameters and the doubts about them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._contract.estimate import Model, WithMarkups
from ..._contract.plausibility import ILL_SUITED, odd_elasticities
from ..._core.arrays import Array, Ints, group_sums
from ..._core.derivatives import complex_step
from ..._core.minimize import BoxMinimum, Objective, levenberg_marquardt, lowest, squares
from ..._core.sample import Names, Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing
from .ces import CES, CURVATURE, CESEquation
from .checks import InputPriceChecks
from .inputs import Inputs, input_names
from .joint_gmm import JointGMM
from .translog import Translog, TranslogEquation
from .translog_steps import Productivity, Steps, Timeline, TranslogSteps

Aggregator = CES | Translog
Equation = CESEquation | TranslogEquation

NEAR_ONE = 0.02  # a curvature below this is Cobb-Douglas for all purposes
_ROWS_SEARCHED = 10_000


def equation_of(
    technology: str, kappa: float | str, x: Inputs, substitution: float | None = None
) -> Equation:
    if technology == "ces":
        return CESEquation(x.center, kappa, substitution)
    return TranslogEquation(x.center)


def misfit(
    equation: Equation, x: Inputs, target: Array, net: Callable[[Array], Array] = np.asarray
) -> Objective:
    """The squared gaps of log V from `target`, after `net` has taken its part out of them."""

    def system(point: Array) -> tuple[Array, Callable[[], Array]]:
        value, slopes = equation(point, x)
        return x.weights.root(net(value - target)), lambda: x.weights.root(net(slopes))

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
    for point in starts:
        point[0] += (equation(point, some)[0] - target[rows]).mean()
    found = defined(lowest(misfit(equation, some, target[rows]), starts, box))
    if stride == 1 or rough:
        return found
    found = levenberg_marquardt(whole, found.point, box)
    return found if found.value < np.inf else defined(lowest(whole, starts, box))


def defined(found: BoxMinimum) -> BoxMinimum:
    if found.value == np.inf:
        raise DataError(
            "The revenue equation cannot be evaluated on these data. Check that every term is in "
            "logs, and look for extreme values."
        )
    return found


class InputSide:
    """The technology that a fitted revenue equation leads to."""

    def __init__(
        self,
        equation: Equation,
        found: BoxMinimum,
        x: Inputs,
        timeline: Timeline,
        productivity: Productivity,
        start: Steps | None,
    ) -> None:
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
        self.converged = self.settled = self.settled and self._joint.converged

    def require_settled(self) -> None:
        if not self.settled:
            raise DataError("The search did not converge.")

    def influence(
        self, first: Array, further: Array, names: Names, checks: InputPriceChecks
    ) -> Array:
        """On the technology's coefficients, with the geometric means held fixed."""
        if (steps := self._steps) is None:
            return first
        stepwise = steps.influence(first, further, names, checks)
        if self._joint is None:
            return stepwise
        influence, checks.diagnostics["overidentification"] = self._joint.infer()
        slopes = complex_step(lambda at: steps.technology_at(at).coefficients, self._joint.point)
        return influence @ slopes.T

    def params(self, technology: Aggregator | None = None, raw: bool = False) -> Array:
        """In the order of the equation's `names`."""
        technology = technology or self.technology
        if isinstance(technology, Translog):
            return technology.raw_coefficients if raw else technology.coefficients
        kappa = [technology.kappa] if self._found.estimated[2] else []
        shares = technology.raw_shares if raw else technology.shares
        return np.r_[shares, 1 / (1 - technology.curvature), kappa]

    def params_influence(self, influence: Array) -> Array:
        """The geometric means are those of this sample of firms, a source of error in itself."""

        def params(point: Array) -> Array:
            return self.params(replace(self.technology, coefficients=point))

        total = influence @ complex_step(params, self.technology.coefficients).T
        means = group_sums(self.technology.recentering(self._x), self._timeline.cluster)
        total[:, : means.shape[1]] += means
        return total

    def on_edge(self, names: Names) -> list[str]:
        labels = self._equation.labels(names)
        return [label for label, edge in zip(labels, self._found.edge, strict=True) if edge]

    def doubts(self, influence: Array, names: Names, impose: str = "") -> list[str]:
        """`impose` is the remedy for an elasticity of substitution that the data do not tell."""
        technology = self.technology
        doubts = []
        if edge := self.on_edge(names):
            values = dict(zip(self._equation.names(names), self.params(), strict=True))
            doubts.append(
                f"The fit ran to the edge of the parameter space: the search stopped at its bound "
                f"for {listing(f'{name} ({values[name]:.3g})' for name in edge)}. No CES inside "
                "the bounds fits better, so the model does not suit these data. A parameter at its "
                "bound has no valid standard error, and the other results take it as given."
                + impose
                * ("substitution" in edge)
            )
        if not self.settled:
            doubts.append(
                "The search did not converge, so the estimates do not solve the model's "
                "equations. The data may say too little about this technology, or contradict it."
            )
        g = technology.curvature
        error = np.linalg.norm(influence[:, CURVATURE]) if isinstance(technology, CES) else 0.0
        if abs(g) < max(NEAR_ONE, 2 * error):
            doubts.append(
                f"The elasticity of substitution ({1 / (1 - g):.3f}) is near one or cannot be told "
                "from it. At one, the Cobb-Douglas case, materials cannot be recovered: do not "
                "rely on their price and quantity, or on productivity." + impose
            )
        elif g + 2 * error > 1 and isinstance(technology, CES):
            doubts.append(
                f"The elasticity of substitution ({1 / (1 - g):.3g}) cannot be told from infinity, "
                "the edge of the parameter space, so its interval has no upper end." + impose
            )
        if isinstance(technology, Translog):
            pairs = zip(input_names(names), technology.coefficients, strict=False)
            if negative := odd_elasticities(pairs):
                doubts.append(f"{negative} {ILL_SUITED}")
        return doubts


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
