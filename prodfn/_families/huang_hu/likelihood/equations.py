"""The likelihood's equations, and where each parameter enters them.

A row's likelihood depends on the parameters through a few numbers for each equation, its slots:
the coefficients of its error as a polynomial in the factor, its scale, its link to another's
error, and its shape. Every slot is linear in the row's data and in the parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Ints
from ...._diagnostics.errors import DataError
from ..pairs import PeriodPairs
from .density import Density

FACTOR = 0
PROXIES = (1, 2)
OUTPUT = 3
FIRST_INPUT = 4
SCALE, LINK, SHAPE = -1, -2, -3  # slots from the end; further shape coefficients count down
FLOOR = 0.01  # the least sd of an error, as a share of its variable's given the lagged inputs
_CENSORED_FLOOR = 0.05  # a sharper edge would be too costly to integrate
_MOST_PARAMETERS = 1500

Key = tuple[int, int, str]  # a block of parameters: equation, slot and group of columns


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
    normal: tuple[int, ...] = ()  # equations that keep a normal error at any order

    @property
    def linear(self) -> bool:
        return not (self.flexible or self.censored or self.order or self.motion_degree > 1)

    @property
    def anchored(self) -> bool:
        """Whether lagged output has an equation. These cases need that, or the exclusions."""
        return (self.current or self.investment) and not self.paper


def _identity(data: PeriodPairs, form: LikelihoodForm, j: int) -> bool:
    """Whether its lag and investment all but determine input j, which then has no density."""
    if not form.investment or j < data.free:
        return False
    least = 0.01 if form.accumulation else 0.001
    return form.paper or data.unexplained(j, form.accumulation) < least


class PairEquations:
    """The factor, the proxies, output, the inputs that have an equation, and lagged output."""

    def __init__(
        self, data: PeriodPairs, form: LikelihoodForm, inputs: Sequence[int] | None = None
    ) -> None:
        self.data = data
        self.form = form
        self.blocks: dict[Key, Ints] = {}
        self._entries: list[tuple[int, int, int, int]] = []  # equation, slot, column, parameter
        if inputs is None:
            inputs = [j for j in range(data.inputs) if not _identity(data, form, j)]
        self.inputs = list(inputs)
        self.targets = [data.groups["one"][0], *data.groups["proxies"], *data.groups["output"]]
        self.targets += [data.groups[f"input {j}"][0] for j in self.inputs]
        self.degrees = [1, 1, 1] + [form.motion_degree] * (1 + len(self.inputs))
        self.size = 0
        self._write()
        # (source, target): the one's error enters the other's. Output's is whole before it does.
        linked = sorted((e for e, slot, _ in self.blocks if slot == LINK), reverse=True)
        self.links = [(e, OUTPUT if e >= FIRST_INPUT else len(self.targets) - 1) for e in linked]
        self.orders = [0 if e in form.normal else form.order for e in range(len(self.targets))]
        self.floors = FLOOR * data.spread[self.targets]
        self.floors[FACTOR] = 1.0
        if form.censored:
            self.floors[PROXIES[1]] *= _CENSORED_FLOOR / FLOOR
        for e, order in enumerate(self.orders):
            if e != FACTOR:
                self._add(e, SCALE, "one")
            for i in range(order):
                self._add(e, SHAPE - i, "one")
        if self.size > _MOST_PARAMETERS:
            raise DataError(
                f"The likelihood has {self.size:,} parameters, and the limit is "
                f"{_MOST_PARAMETERS:,}. Use a lower degree, or fewer regimes or controls."
            )
        self.shape = len(self.targets), form.motion_degree + 3 + form.order
        equation, slot, self.column, self.parameter = np.array(self._entries).T
        self.slot = equation * self.shape[1] + slot % self.shape[1]
        self.sign = np.where(slot < 0, 1.0, -1.0)

    def _add(self, equation: int, slot: int, *groups: str, shared: Key | None = None) -> None:
        for group in groups:
            columns = self.data.groups[group]
            if shared is None:
                self.blocks[equation, slot, group] = self.size + np.arange(len(columns))
                self.size += len(columns)
            parameters = self.blocks[shared or (equation, slot, group)]
            self._entries += [
                (equation, slot, *pair) for pair in zip(columns, parameters, strict=True)
            ]

    def _write(self) -> None:
        data = self.data
        form = self.form
        known = "one", "shifters", "lagged inputs", "lagged controls"
        inputs = [f"input {j}" for j in range(data.inputs)]
        self._add(FACTOR, 0, "predictors")
        for e in PROXIES:
            if form.paper and form.investment and e == PROXIES[1] and not form.flexible:
                states = (f"lagged {name}" for name in inputs[data.free :])
                self._add(e, 0, "one", "shifters", *states, "lagged controls")
            else:
                self._add(e, 0, *known, "regimes", *(["curvature"] if form.flexible else []))
            self._add(e, 1, "one", *(["slopes"] if form.flexible else []))
        self._add(OUTPUT, 0, "one", "shifters", *inputs, "controls", "motion")
        for e, j in enumerate(self.inputs, FIRST_INPUT):
            # State inputs come first, and each input may depend on those before it.
            free = j < data.free
            earlier = inputs[:j] + inputs[data.free :] if free else inputs[data.free : j]
            self._add(e, 0, "one", "shifters")
            self._add_past(e, j)
            self._add(e, 0, "lagged controls", "regimes", "controls", "motion", *earlier)
            if form.current and free:
                self._add(e, LINK, "one")
        for e in range(OUTPUT, len(self.targets)):
            for power in range(1, form.motion_degree + 1):
                self._add(e, power, "one")
        if form.anchored:
            e = len(self.targets)
            self.targets += data.groups["lagged output"]
            self.degrees.append(1 if form.passing else form.motion_degree)
            self._add(e, 0, "one", "shifters")
            self._add(e, 1, "one")
            if not form.passing:
                self._add(OUTPUT, LINK, "one")
                self._add(PROXIES[0], LINK, "one")
            for group in (*inputs, "controls"):
                self._add(e, 0, f"lagged {group}", shared=(OUTPUT, 0, group))

    def _add_past(self, e: int, j: int) -> None:
        """What input j's equation has of the period before, apart from productivity."""
        form = self.form
        free = j < self.data.free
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

    @property
    def technology(self) -> Ints:
        """The parameters of the inputs, then of the controls that change."""
        groups = [*(f"input {j}" for j in range(self.data.inputs)), "controls"]
        return np.concatenate([self.blocks[OUTPUT, 0, group] for group in groups])

    def at(self, equation: int, slot: int) -> int:
        """The parameter that is a slot's constant."""
        return int(self.blocks[equation, slot, "one"][0])

    def weights(self, theta: Array) -> Array:
        """(equations * slots, columns): times a row of data, its slots."""
        out = np.zeros((*self.shape, self.data.width))
        out[np.arange(1, len(out)), 0, self.targets[1:]] = 1
        out[FACTOR, 1, self.targets[FACTOR]] = 1
        flat = out.reshape(-1, self.data.width)
        flat[self.slot, self.column] += self.sign * theta[self.parameter]
        return flat

    def errors(self, slots: Array) -> tuple[list[Array], list[Density]]:
        """From slots (equations, slots, rows), each equation's error and its density.

        A variance is its floor plus a square, so that the floor is an ordinary maximum.
        """
        errors = [slots[e, : degree + 1] for e, degree in enumerate(self.degrees)]
        for e, target in self.links:
            errors[target] = errors[target].copy()
            errors[target][: len(errors[e])] -= slots[e, LINK, 0] * errors[e]
        sds = np.hypot(self.floors, slots[:, SCALE, 0])
        shapes = [slots[e, SHAPE : SHAPE - order : -1, 0] for e, order in enumerate(self.orders)]
        return errors, [Density(sd, a.copy()) for sd, a in zip(sds, shapes, strict=True)]

    def densities(self, theta: Array) -> list[Density]:
        slots = self.weights(theta) @ self.data.matrix[:, :1]
        return self.errors(slots.reshape(*self.shape, 1))[1]

    def at_floor(self, theta: Array) -> list[int]:
        scales = {e: theta[self.at(e, SCALE)] for e in range(1, len(self.targets))}
        return [e for e, scale in scales.items() if abs(scale) < 0.1 * self.floors[e]]

    def _by_variable(self) -> dict[Key, Ints]:
        """`blocks`, with equations numbered as if every input had one."""
        inputs = [FIRST_INPUT + j for j in (*self.inputs, self.data.inputs)]
        number = [*range(FIRST_INPUT), *inputs]
        return {(number[e], slot, group): block for (e, slot, group), block in self.blocks.items()}

    def lacking_in(self, other: PairEquations) -> Ints:
        """The parameters on the past that `other` sets to zero, in the equations that it has."""
        theirs = other._by_variable()
        found = []
        for (e, slot, group), block in self._by_variable().items():
            past = slot == 0 and group in ("lagged inputs", "investment")
            if past and (e, 0, "one") in theirs and (e, 0, group) not in theirs:
                kept = (
                    group != "investment" and (e, 0, f"lagged input {j}") in theirs
                    for j in range(len(block))
                )
                found += [i for i, keep in zip(block, kept, strict=True) if not keep]
        return np.array(found, dtype=np.intp)

    def named(self, theta: Array) -> dict[Key, Array]:
        return {key: theta[block] for key, block in self._by_variable().items()}

    def adopt(self, named: dict[Key, Array]) -> Array:
        """Another model's parameters as a start for this one, with zero for those it lacks."""
        theta = np.zeros(self.size)
        for key, block in self._by_variable().items():
            if key in named and len(named[key]) == len(block):
                theta[block] = named[key]
        for e in range(1, len(self.targets)):  # at zero a scale has no gradient to leave by
            theta[self.at(e, SCALE)] = max(abs(theta[self.at(e, SCALE)]), self.floors[e] / 2)
        return theta
