"""Olley and Pakes (1996) and Levinsohn and Petrin (2003), which differ in their proxy.

first stage    y = free'b_free + phi(state, proxy) + shock
second stage   phi_t + shock_t = state_t'b + g(phi_{t-1} - state_{t-1}'b) + residual_t
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._core.affine import Affine
from .._core.arrays import Array, columns, group_sums
from .._core.equations import Equations
from .._core.markov import Candidate, MarkovStage
from .._core.sample import Needs, Sample
from .._core.technology import Technology, Terms
from .._errors import DataError, FormulaError, require_whole
from .._inference.sandwich import standard_errors
from .base import Block, Estimate, PointFamily, Solution
from .batched import BatchedDraws
from .first_stage import FirstStage, gross_output_doubts, own_proxies
from .model import SingleProduct
from .root_choice import Choice
from .root_finder import RootFinder
from .roots import Reading
from .second_stage import (
    Inference,
    chosen_instruments,
    motion_by_name,
    require_distinct_inputs,
    start_grid,
)
from .survival import Survival


@dataclass(frozen=True)
class _TwoStage(PointFamily):
    degree: int = 3
    motion_degree: int = 3

    def __post_init__(self) -> None:
        require_whole("degree", self.degree, 1)
        require_whole("motion_degree", self.motion_degree, 1)

    def _solve(self, sample: Sample, start: Any = None) -> Solution:
        return _Solution(self, sample, start)


@dataclass(frozen=True)
class LP(_TwoStage):
    """Levinsohn and Petrin (2003): an intermediate input is the proxy for productivity.

    Parameters
    ----------
    degree
        Of the first stage's polynomial in the state inputs and the proxy.
    motion_degree
        Of the law of motion's polynomial in lagged productivity.
    """

    _name: ClassVar[str] = "lp"
    _title: ClassVar[str] = "Levinsohn-Petrin"
    _needs: ClassVar[Needs] = Needs("log(VA) ~ log(L) | log(K) | log(M)", "proxy")


@dataclass(frozen=True)
class OP(_TwoStage):
    """Olley and Pakes (1996): investment is the proxy for productivity.

    Parameters
    ----------
    degree
        Of the first stage's polynomial in the state inputs and the proxy.
    motion_degree
        Of the law of motion's polynomials in lagged productivity and in the chance of exit.
    exit
        Correct for exit. Name a column that is 1 on a firm's last period before it closes and 0
        otherwise, or pass True to count leaving the panel before its last period as exit.
    """

    exit: str | bool | None = None

    _name: ClassVar[str] = "op"
    _title: ClassVar[str] = "Olley-Pakes"
    _needs: ClassVar[Needs] = Needs("log(VA) ~ log(L) | log(K) | log(I)", "proxy")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.exit, (str, bool, type(None))):
            raise FormulaError(
                f"exit must be a column's name, True or None, not a {type(self.exit).__name__}."
            )

    def _requirements(self) -> Needs:
        return replace(self._needs, exit=self.exit or False)


class _Solution:
    def __init__(self, family: _TwoStage, sample: Sample, start: Any) -> None:
        if start is None:
            require_distinct_inputs(sample)
        self._family, self._sample, names = family, sample, sample.names
        self._inside = inside = own_proxies(names)
        self._first = first = FirstStage(sample, inside, family.degree)
        self._survival = None
        if sample.exit is not None:
            self._survival = Survival(sample, inside, first.polynomial, family.motion_degree)

        proxies = tuple(name for name in names.free if name in names.third)
        self._names = proxies + names.state + names.controls
        self._inputs = len(proxies) + len(names.state)
        # A proxy responds to the innovation, so its own coefficient needs an instrument.
        instruments = None
        self._instrument_names: tuple[str, ...] = ()
        if proxies or sample.instruments is not None:
            default = columns(sample.lag(sample.free[:, inside]), sample.state)
            labels = [f"lag({name})" for name in proxies] + list(names.state)
            instruments, self._instrument_names = chosen_instruments(sample, default, labels)
        self._stage = MarkovStage(
            sample,
            first.level,
            columns(sample.free[:, inside], sample.state, sample.controls),
            self._names,
            family.motion_degree,
            instruments=instruments,
            shock=first.shock if instruments is None else None,
            selection=self._survival.probit.probability if self._survival else None,
        )
        self._choice = None if instruments is None else self._find_root(start)
        self._found = self._choice.root.candidate if self._choice else self._minimize(start)

        # Each stage holds some of the free inputs; this puts them back in the formula's order.
        place = np.r_[np.flatnonzero(~inside), np.flatnonzero(inside)]
        rest = np.arange(len(inside), len(names.inputs + names.controls))
        self._order = np.argsort(np.r_[place, rest])
        self._values = np.r_[first.b, self._found.b][self._order]

    def _starts(self) -> Array:
        return start_grid(self._stage.least_squares(), self._inputs)

    def _find_root(self, start: Any) -> Choice:
        values = Affine.identity(len(self._names))
        reading = Reading(self._names, values, values.rows(slice(self._inputs)), self._inside)
        finder = RootFinder(self._stage, self._sample, reading, proxy=True)
        return (
            finder.choose(self._starts()) if start is None else finder.follow(start, self._starts)
        )

    def _minimize(self, start: Candidate | None) -> Candidate:
        if start is not None and (near := self._stage.search(start.b[None])[0]).solves:
            return near
        best = self._stage.search(self._starts())[0]
        if start is not None and not best.solves:
            raise DataError("The second stage did not converge.")
        return best

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._values, motion_by_name(self._stage, self._found.b)

    def batched(self) -> BatchedDraws | None:
        sample, first, stage = self._sample, self._first, self._stage
        if not BatchedDraws.serves(sample, first, stage):
            return None
        root = self._choice.root if self._choice else self._found
        reading = self._choice.reading if self._choice else None
        return BatchedDraws(sample, first, stage, root, self._starts(), self._order, reading)

    def _infer(self) -> tuple[Inference, Array]:
        """The second stage's inference, and the influence on all parameters."""
        first, cluster, b = self._first, self._sample.cluster, self._found.b
        equations = Equations.at(self._stage, b)
        totals = equations.totals + first.carry(equations.wrt_level, equations.wrt_shock)
        if self._survival and equations.wrt_source is not None:
            totals += group_sums(self._survival.probit.influence(equations.wrt_source), cluster)
        free = group_sums(first.weights() * first.shock[:, None], cluster)
        totals -= free @ (first.linear.T @ equations.wrt_level)
        inference = Inference.of(self._stage, b, equations, totals, self._found.solves)
        return inference, np.hstack([free, inference.influence[:, : len(b)]])[:, self._order]

    def estimate(self) -> Estimate:
        sample, names, survival = self._sample, self._sample.names, self._survival
        inference, influence = self._infer()
        effects = self._stage.effects(self._found.b)
        motion = inference.motion(effects.constant)
        diagnostics, doubts = inference.report(sample, self._names)
        if self._choice:
            diagnostics |= self._choice.diagnostics()
            errors = standard_errors(inference.influence[:, : len(self._names)])
            doubts = self._choice.doubts(self._family, errors) + doubts
        elif not self._found.solves:
            doubts += (
                "The second stage did not converge to a strict minimum, so the data may not "
                "identify the state inputs' coefficients. Try a lower motion_degree.",
            )
        if survival:
            diagnostics["exits"] = survival.exits
            doubts += survival.doubts()
        inputs, controls = np.split(self._values, [len(names.inputs)])
        technology = Technology(Terms.of("cobb-douglas", sample.inputs.mean(axis=0)), inputs)
        expected = self._first.expected_output()
        selection = survival.terms if survival else None
        return Estimate(
            Block(names.inputs + names.controls, self._values, influence),
            SingleProduct(technology, controls, effects, motion.law, expected, selection),
            motion,
            start=self._choice.root if self._choice else self._found,
            converged=self._found.solves,
            instruments=self._instrument_names,
            diagnostics=diagnostics,
            doubts=gross_output_doubts(names) + doubts,
            roots=self._choice.table() if self._choice else None,
        )
