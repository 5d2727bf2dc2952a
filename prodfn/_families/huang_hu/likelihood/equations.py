"""The likelihood's equations, and where each parameter enters them.

The equations are those of `estimator`, written in the factor f: omega_{t-1} on a scale that gives
its own error u a variance of one. Each equation's error is a polynomial in f,

    error = (the variable that it explains - c_0) - c_1 f - ... - c_d f^d

A row's likelihood depends on the parameters only through a few numbers for each equation, its
slots: the coefficients of that polynomial (slots 0 to d), the error's scale, its link to another
equation's error, and its shape. Every slot is linear in the row's data and in the parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Ints
from ...._core.sample import Names
from ...._diagnostics.errors import DataError
from ..density import Density
from ..pairs import PeriodPairs, input_groups

# The equations' numbers. Lagged output's, if it has one, comes after the inputs'.
FACTOR = 0
PROXIES = (1, 2)
OUTPUT = 3
FIRST_INPUT = 4

# The slots that follow the polynomial's, counted from the end.
SCALE = -1
LINK = -2
SHAPE = -3  # further coefficients of the shape count down from it

FLOOR = 0.01  # the least sd of an error, as a share of its variable's given the lagged inputs
_CENSORED_FLOOR = 0.05  # a sharper edge would be too costly to integrate
_MOST_PARAMETERS = 1500

BlockKey = tuple[int, int, str]  # a block of parameters: equation, slot and group of columns


@dataclass(frozen=True)
class LikelihoodForm:
    """What is estimated. The defaults give the linear normal model."""

    current: bool  # free inputs respond to this period's innovation
    investment: bool  # the last proxy builds the state inputs
    # It does so along a curve. The linear normal model rests on covariances alone, and is
    # consistent with a straight line there; every other needs the curve.
    accumulation: bool = False
    flexible: bool = False  # proxy equations have their polynomials and regimes
    censored: bool = False
    motion_degree: int = 1
    order: int = 0
    passing: bool = True  # the shock is independent over time, and of the first proxy's error
    paper: bool = False  # the paper's exclusions stand in for an equation of lagged output
    anchor: bool = False  # lagged output has an equation, for precision, even if none is needed
    # The inputs have no equations, and predict the factor instead, as in the paper's equation 1.
    given_inputs: bool = False
    normal: tuple[int, ...] = ()  # equations that keep a normal error at any order

    @property
    def linear(self) -> bool:
        """Whether this is the linear normal model."""
        return not (self.flexible or self.censored or self.order or self.motion_degree > 1)

    @property
    def anchored(self) -> bool:
        """Whether lagged output has an equation. Current timing and investment need one.

        The paper's exclusions take its place.
        """
        return (self.current or self.investment or self.anchor) and not self.paper


def _is_determined(data: PeriodPairs, form: LikelihoodForm, j: int) -> bool:
    """Whether its lag and investment all but determine input j, which then has no density."""
    if not form.investment or j in data.free:
        return False
    least = 0.01 if form.accumulation else 0.001
    return form.paper or data.left_by_investment(j, form.accumulation) < least


class PairEquations:
    """The factor, the proxies, output, the inputs that have an equation, and lagged output.

    Attributes
    ----------
    inputs
        The inputs that have an equation.
    predictors
        The groups of columns in the factor's mean.
    targets, degrees, orders, floors
        For each equation: the column of `data` that it explains, its degree in the factor, the
        order of its error's Hermite series, and that error's least standard deviation.
    links
        Pairs of equations (source, target), where the source's error enters the target's.
    blocks, size
        The positions in theta of each block of parameters, and the length of theta.
    shape
        The number of equations, and of slots in each.
    slot, column, parameter, sign
        For each entry: sign * theta[parameter] * data[column] adds to that slot, where the slots
        of all equations are numbered through. Two entries may share a parameter.
    """

    def __init__(
        self, data: PeriodPairs, form: LikelihoodForm, inputs: Sequence[int] | None = None
    ) -> None:
        self.data = data
        self.form = form
        if form.given_inputs:
            inputs = []
        elif inputs is None:
            inputs = [j for j in range(data.inputs) if not _is_determined(data, form, j)]
        self.inputs = list(inputs)
        self.targets = [data.groups["one"][0], *data.groups["proxies"], *data.groups["output"]]
        self.targets += [data.groups[f"input {j}"][0] for j in self.inputs]
        self.degrees = [1, 1, 1] + [form.motion_degree] * (1 + len(self.inputs))
        self.blocks: dict[BlockKey, Ints] = {}
        self.size = 0
        self._entries: list[tuple[int, int, int, int]] = []  # equation, slot, column, parameter

        self.predictors = ["predictors", "news"] if form.given_inputs else ["predictors"]
        self._add(FACTOR, 0, *self.predictors)  # omega_{t-1} = pi'x_{t-1} + u
        for e in PROXIES:
            self._add_proxy(e)
        self._add_output()
        for e, j in enumerate(self.inputs, FIRST_INPUT):
            self._add_input(e, j)
        self._add_laws_of_motion()
        if form.anchored:
            self._add_lagged_output()
        self.orders = [0 if e in form.normal else form.order for e in range(len(self.targets))]
        self._add_densities()
        self._require_few_parameters()

        self.links = self._links()
        self.floors = self._floors()
        self.shape = (len(self.targets), form.motion_degree + 3 + form.order)
        equation, slot, self.column, self.parameter = np.array(self._entries).T
        self.slot = equation * self.shape[1] + slot % self.shape[1]
        self.sign = np.where(slot < 0, 1.0, -1.0)  # what explains a variable leaves its error

    def _add_proxy(self, e: int) -> None:
        """p_{j,t-1} = mu_j(x_{t-1}) + lambda_j(x_{t-1}) omega_{t-1} + e_j"""
        data = self.data
        form = self.form
        self._add(e, 0, "one", "shifters")
        if form.paper and form.investment and e == PROXIES[1] and not form.flexible:
            states = (f"lagged input {j}" for j in data.state)
            self._add(e, 0, *states, "lagged controls")
        else:
            self._add(e, 0, "lagged inputs", "lagged controls", "regimes")
        if form.flexible:
            self._add(e, 0, "curvature")
        self._add(e, 1, "one")
        if form.flexible:
            self._add(e, 1, "slopes")

    def _add_output(self) -> None:
        """y_t = beta'x_t + g(omega_{t-1}) + gamma'r_t + xi_t + eta_t, apart from g."""
        self._add(OUTPUT, 0, "one", "shifters", *self.data.current_inputs, "controls", "motion")

    def _add_input(self, e: int, j: int) -> None:
        """l_t = a_l'x_{t-1} + alpha k_t + g_l(omega_{t-1}) + e_l, apart from g_l. Likewise k_t.

        State inputs are chosen first, and each input may depend on those before it.
        """
        data = self.data
        in_order = data.state + data.free
        chosen_earlier = input_groups(sorted(in_order[: in_order.index(j)]))
        self._add(e, 0, "one", "shifters")
        self._add_past(e, j)
        self._add(e, 0, "lagged controls", "regimes", "controls", "motion", *chosen_earlier)
        if self.form.current and j in data.free:
            self._add(e, LINK, "one")

    def _add_past(self, e: int, j: int) -> None:
        """What input j's equation has of the period before, apart from productivity."""
        form = self.form
        free = j in self.data.free
        if form.paper:
            if not free or form.current or form.investment:
                self._add(e, 0, f"lagged input {j}")
            return
        self._add(e, 0, "lagged inputs")
        if form.investment:
            self._add(e, 0, "investment")
        if form.accumulation:
            self._add(e, 0, "no investment" if free else f"accumulation {j}")
        if form.motion_degree > 1:
            # Curvature that an input's equation left out would be charged to the factor's
            # powers, and through them to the elasticities.
            self._add(e, 0, "squares")
            self._add(e, 1, "lagged inputs")

    def _add_laws_of_motion(self) -> None:
        """The polynomials in omega_{t-1}: g for output, and g_k and g_l for the inputs."""
        for e in range(OUTPUT, len(self.targets)):
            for power in range(1, self.form.motion_degree + 1):
                self._add(e, power, "one")

    def _add_lagged_output(self) -> None:
        """y_{t-1} = beta'x_{t-1} + omega_{t-1} + eta_{t-1}, with the beta of y_t."""
        form = self.form
        e = len(self.targets)
        self.targets += self.data.groups["lagged output"]
        # Through its link, output's error brings the powers of the factor with it.
        self.degrees.append(1 if form.passing else form.motion_degree)
        self._add(e, 0, "one", "shifters")
        self._add(e, 1, "one")
        if not form.passing:
            self._add(OUTPUT, LINK, "one")
            self._add(PROXIES[0], LINK, "one")
        for group in (*self.data.current_inputs, "controls"):
            self._add(e, 0, f"lagged {group}", shared=(OUTPUT, 0, group))

    def _add_densities(self) -> None:
        """Each error's scale and shape. The factor's scale is one."""
        for e, order in enumerate(self.orders):
            if e != FACTOR:
                self._add(e, SCALE, "one")
            for i in range(order):
                self._add(e, SHAPE - i, "one")

    def _add(self, equation: int, slot: int, *groups: str, shared: BlockKey | None = None) -> None:
        """Let these groups of columns enter a slot, with new parameters or a `shared` block's."""
        for group in groups:
            columns = self.data.groups[group]
            if shared is None:
                self.blocks[equation, slot, group] = self.size + np.arange(len(columns))
                self.size += len(columns)
            parameters = self.blocks[shared or (equation, slot, group)]
            for column, parameter in zip(columns, parameters, strict=True):
                self._entries.append((equation, slot, column, parameter))

    def _require_few_parameters(self) -> None:
        if self.size > _MOST_PARAMETERS:
            reason = (
                f"The likelihood has {self.size:,} parameters, and the limit is "
                f"{_MOST_PARAMETERS:,}"
            )
            advice = "Use a lower degree, or fewer regimes or controls."
            raise DataError(f"{reason}. {advice}", reason=reason)

    def _links(self) -> list[tuple[int, int]]:
        """A free input's error enters output's, and any other enters lagged output's.

        The inputs come first, so that output's error is whole before it is passed on.
        """
        sources = sorted((e for e, slot, _ in self.blocks if slot == LINK), reverse=True)
        return [(e, OUTPUT if e >= FIRST_INPUT else self.lagged_output) for e in sources]

    def _floors(self) -> Array:
        floors = FLOOR * self.data.spread[self.targets]
        floors[FACTOR] = 1.0
        if self.form.censored:
            floors[PROXIES[1]] *= _CENSORED_FLOOR / FLOOR
        return floors

    # Where the parameters are

    @property
    def lagged_output(self) -> int:
        """The number of its equation, in a form that is anchored."""
        return len(self.targets) - 1

    @property
    def technology(self) -> Ints:
        """The parameters beta: of the inputs, then of the controls that change."""
        groups = [*self.data.current_inputs, "controls"]
        return np.concatenate([self.blocks[OUTPUT, 0, group] for group in groups])

    @property
    def elasticities(self) -> Ints:
        """The parameters of the log inputs alone: for a translog, its mean elasticities."""
        return self.technology[: self.data.logs]

    def loadings(self, e: int) -> Ints:
        """The parameters of lambda_j, for that proxy's equation e."""
        groups = ("one", "slopes") if self.form.flexible else ("one",)
        return np.concatenate([self.blocks[e, 1, group] for group in groups])

    def at(self, equation: int, slot: int) -> int:
        """The parameter that is a slot's constant."""
        return int(self.blocks[equation, slot, "one"][0])

    def labels(self, names: Names) -> list[str]:
        """The variable that each equation explains."""
        inputs = [self.data.names[j] for j in self.inputs]
        anchor = [f"lag({names.output})"] if self.form.anchored else []
        return ["productivity", *names.proxies, names.output, *inputs, *anchor]

    # From the parameters to the errors

    def weights(self, theta: Array) -> Array:
        """(equations * slots, columns): the matrix that takes a row of data to its slots."""
        weights = np.zeros((*self.shape, self.data.width))
        observed = np.arange(1, len(self.targets))
        weights[observed, 0, self.targets[1:]] = 1
        weights[FACTOR, 1, self.targets[FACTOR]] = 1  # its variable is f itself
        flat = weights.reshape(-1, self.data.width)
        flat[self.slot, self.column] += self.sign * theta[self.parameter]
        return flat

    def errors(self, slots: Array) -> tuple[list[Array], list[Density]]:
        """From slots (equations, slots, rows), each equation's error and its density.

        An error is a polynomial in f (degree + 1, rows), net of the errors that are linked to it.
        A variance is its floor plus a square, so that the floor is an ordinary maximum.
        """
        errors = [slots[e, : degree + 1] for e, degree in enumerate(self.degrees)]
        for source, target in self.links:
            errors[target] = errors[target].copy()
            errors[target][: len(errors[source])] -= slots[source, LINK, 0] * errors[source]
        sds = np.hypot(self.floors, slots[:, SCALE, 0])
        densities = [
            Density(sds[e], slots[e, SHAPE : SHAPE - order : -1, 0].copy())
            for e, order in enumerate(self.orders)
        ]
        return errors, densities

    def densities(self, theta: Array) -> list[Density]:
        """Each equation's error density, which is the same on every row."""
        slots = self.weights(theta) @ self.data.matrix[:, :1]
        return self.errors(slots.reshape(*self.shape, 1))[1]

    def at_floor(self, theta: Array) -> list[int]:
        """The equations whose error variance rests on its floor."""
        scales = {e: theta[self.at(e, SCALE)] for e in range(1, len(self.targets))}
        return [e for e, scale in scales.items() if abs(scale) < 0.1 * self.floors[e]]

    # From one form of the likelihood to another

    def named(self, theta: Array) -> dict[BlockKey, Array]:
        """The parameters under keys that mean the same in every form."""
        return {key: theta[block] for key, block in self._by_variable().items()}

    def adopt(self, named: dict[BlockKey, Array]) -> Array:
        """Another form's parameters as a start for this one, with zero for those it lacks."""
        theta = np.zeros(self.size)
        for key, block in self._by_variable().items():
            if key in named and len(named[key]) == len(block):
                theta[block] = named[key]
        for e in range(1, len(self.targets)):  # at zero a scale has no gradient to leave by
            scale = self.at(e, SCALE)
            theta[scale] = max(abs(theta[scale]), self.floors[e] / 2)
        return theta

    def excluded_by(self, other: PairEquations) -> Ints:
        """The parameters on the past that `other` sets to zero, in the equations that it has."""
        theirs = other._by_variable()
        excluded = []
        for (e, slot, group), block in self._by_variable().items():
            on_the_past = slot == 0 and group in ("lagged inputs", "investment")
            if not on_the_past or (e, 0, "one") not in theirs or (e, 0, group) in theirs:
                continue
            for j, parameter in enumerate(block):
                kept = group == "lagged inputs" and (e, 0, f"lagged input {j}") in theirs
                if not kept:
                    excluded.append(parameter)
        return np.array(excluded, dtype=np.intp)

    def _by_variable(self) -> dict[BlockKey, Ints]:
        """`blocks`, with equations numbered as if every input had one."""
        inputs = [FIRST_INPUT + j for j in self.inputs]
        number = [*range(FIRST_INPUT), *inputs, FIRST_INPUT + self.data.inputs]
        return {(number[e], slot, group): block for (e, slot, group), block in self.blocks.items()}
