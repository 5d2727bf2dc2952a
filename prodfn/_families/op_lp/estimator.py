"""Olley and Pakes (1996) and Levinsohn and Petrin (2003), which differ in their proxy.

first stage    y = free'b_free + phi(state, proxy) + shock
second stage   phi_t + shock_t = state_t'b + g(phi_{t-1} - state_{t-1}'b) + residual_t
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from ..._contract.estimate import Estimate, ParameterBlock, Solution
from ..._contract.family import SEE_ALTERNATIVES
from ..._contract.neighbor import Neighbor, Situation
from ..._core.arrays import Array, columns
from ..._core.restriction import Restriction
from ..._core.sample import Needs, Sample
from ..._core.technology import Technology, Terms
from ..._diagnostics.check import Checks
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError, FormulaError
from ..._inference.gmm import standard_errors
from ..._records import record
from ..._stages.control_function import neighbors
from ..._stages.control_function.draws.batched import BatchedDraws
from ..._stages.control_function.first_stage import FirstStage, gross_output_doubts, own_proxies
from ..._stages.control_function.options import PROXY_NEEDS, require_stages
from ..._stages.control_function.period_check import period_checks
from ..._stages.control_function.roots.choice import RootChoice
from ..._stages.control_function.roots.finder import RootFinder
from ..._stages.control_function.roots.root import Reading, Root
from ..._stages.control_function.second_stage import chosen_instruments, restricted_starts
from ..._stages.control_function.survival import Survival
from ..._stages.markov.equations import MarkovEquations
from ..._stages.markov.inference import MarkovInference, motion_by_name
from ..._stages.markov.stage import Candidate, MarkovStage
from ..._stages.single_product.model import SingleProduct, require_distinct_inputs
from ..._stages.single_product.productivity_error import ProductivityError, technology_jacobian
from ..._stages.single_product.returns import Restrictable, returns_checks


@dataclass(frozen=True)
class _TwoStage(Restrictable):
    degree: int = 3
    motion_degree: int = 3
    exit: str | bool | None = None

    _remedy: ClassVar[str] = SEE_ALTERNATIVES

    def __post_init__(self) -> None:
        super().__post_init__()
        require_stages(self.degree, self.motion_degree, self.exit)

    def _requirements(self) -> Needs:
        return replace(self._needs, exit=self.exit or False)

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        yield from neighbors.exits(at, self.exit)
        yield neighbors.returns(self.returns_to_scale)
        yield neighbors.law(self.motion_degree)
        yield from at.year_effects()
        yield from neighbors.families(at, "acf", "wooldridge")


@record("family lp")
@dataclass(frozen=True)
class LP(_TwoStage):
    """Levinsohn and Petrin (2003): an intermediate input is the proxy for productivity.

    Parameters
    ----------
    degree
        Of the first stage's polynomial in the state inputs and the proxy.
    motion_degree
        Of the law of motion's polynomials in lagged productivity and in the chance of exit.
    exit
        Correct for exit, as in `OP`.
    returns_to_scale
        Impose this sum of the elasticities, as in `OP`.
    """

    _name: ClassVar[str] = "lp"
    _title: ClassVar[str] = "Levinsohn-Petrin"
    _needs: ClassVar[Needs] = PROXY_NEEDS


@record("family op")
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
    returns_to_scale
        Impose this sum of the elasticities. The free inputs' come from the first stage as usual,
        and the state inputs share the rest.
    """

    _name: ClassVar[str] = "op"
    _title: ClassVar[str] = "Olley-Pakes"
    _needs: ClassVar[Needs] = replace(PROXY_NEEDS, example="log(VA) ~ log(L) | log(K) | log(I)")


class TwoStageSolution(Solution):
    """Inside, coefficients stand in the order of their stages. `_order` gives the formula's."""

    def __init__(
        self, family: _TwoStage, sample: Sample, start: Root | Candidate | None = None
    ) -> None:
        if start is None:
            require_distinct_inputs(sample)
        self._family = family
        self._sample = sample
        names = sample.names
        self._inside = inside = own_proxies(names)
        self._first = first = FirstStage(sample, inside, family.degree)
        self._survival = None
        if sample.exit is not None:
            self._survival = Survival(sample, inside, first.polynomial, family.motion_degree)

        rest = np.arange(len(inside), len(names.inputs + names.controls))
        staged = np.r_[np.flatnonzero(~inside), np.flatnonzero(inside), rest]
        self._order = np.argsort(staged)
        real = names.real_inputs[staged[: len(names.inputs)]]
        self._real = real[len(first.b) :]  # of the second stage's inputs
        if family.returns_to_scale is not None and not self._real.any():
            raise FormulaError(
                f"In {family._name}, returns_to_scale sets the state inputs' elasticities, and the "
                "formula has none. Use acf or wooldridge, which restrict the free inputs too."
            )
        terms = Terms.of("cobb-douglas", np.zeros(len(real)))
        self._whole = Restriction.of(terms, real, len(staged), family.returns_to_scale)
        self._restriction = self._whole.given(first.b)

        proxies = tuple(name for name in names.free if name in names.proxies)
        self._names = proxies + names.state + names.controls
        # A proxy responds to the innovation, so its own coefficient needs an instrument.
        instruments = None
        self._instrument_names: tuple[str, ...] = ()
        if proxies or sample.instruments is not None:
            default = columns(sample.lag(sample.free[:, inside]), sample.state)
            labels = [f"lag({name})" for name in proxies] + list(names.state)
            instruments, self._instrument_names = chosen_instruments(sample, default, labels)
        self._stage = MarkovStage(
            sample,
            *self._restriction(first.level, self._second_terms()),
            self._restriction.names(self._names),
            family.motion_degree,
            instruments=instruments,
            shock=first.shock if instruments is None else None,
            selection=self._survival.probit.probability if self._survival else None,
        )
        self._choice = None if instruments is None else self._find_root(start)
        self._found = self._choice.root.candidate if self._choice else self._minimize(start)
        self._start = self._choice.root if self._choice else self._found
        self._values = self._whole.values(np.r_[first.b, self._found.b])[self._order]

    def _second_terms(self) -> Array:
        sample = self._sample
        return columns(sample.free[:, self._inside], sample.state, sample.controls)

    def _starts(self) -> Array:
        return restricted_starts(self._stage, self._restriction, self._real)

    def _find_root(self, start: Root | Candidate | None) -> RootChoice:
        values = self._restriction.values
        free = self._inside & self._sample.names.real_inputs[: len(self._inside)]
        reading = Reading(self._names, values, values.rows(np.flatnonzero(self._real)), free)
        finder = RootFinder(self._stage, self._sample, reading, proxy=True)
        if isinstance(start, Root):
            return finder.refit(start, self._starts)
        return finder.choose(self._starts())

    def _minimize(self, start: Root | Candidate | None) -> Candidate:
        if start is not None and (near := self._stage.search(start.b[None])[0]).solves:
            return near
        best = self._stage.search(self._starts())[0]
        if start is not None and not best.solves:
            reason = "The second stage did not converge"
            raise DataError(f"{reason}.", reason=reason)
        return best

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._values, motion_by_name(self._stage, self._found.b)

    def batched(self) -> BatchedDraws | None:
        sample = self._sample
        first = self._first
        stage = self._stage
        if self._whole.binds or not BatchedDraws.serves(sample, first, stage):
            return None
        reading = self._choice.reading if self._choice else None
        return BatchedDraws(
            sample, first, stage, self._start, self._starts(), self._order, reading, self._survival
        )

    def _infer(self) -> tuple[MarkovInference, Array]:
        """The second stage's inference, and the influence on all parameters, stage by stage."""
        first = self._first
        cluster = self._sample.cluster
        b = self._found.b
        equations = MarkovEquations.at(self._stage, b)
        count = len(self._first.b)
        totals = equations.totals + first.propagate_influence(
            equations.wrt_level, equations.wrt_shock
        )
        if self._survival:
            totals += self._survival.propagate_influence(equations)
        free = self._sample.weights.sums(first.weights() * first.shock[:, None], cluster)
        falls = first.linear  # how the level falls with the first stage's coefficients
        if self._whole.binds:
            falls = falls + self._second_terms() @ self._whole.values.matrix[count:, :count]
        totals -= free @ (falls.T @ equations.wrt_level)
        inference = MarkovInference.of(self._stage, b, equations, totals, self._found.solves)
        kept = np.hstack([free, inference.influence[:, : len(b)]])
        return inference, kept @ self._whole.values.matrix.T if self._whole.binds else kept

    def _search_doubts(self, influence: Array) -> Doubts:
        family = self._family
        if self._choice:
            return self._choice.doubts(family, standard_errors(influence[:, len(self._first.b) :]))
        if self._found.solves:
            return ()
        simpler = f"Try {family._call(motion_degree=1)}. " if family.motion_degree > 1 else ""
        wording = (
            "The second stage did not converge to a strict minimum, so the data may not "
            "identify the state inputs' coefficients. {simpler}{remedy}"
        )
        return (Doubt("not-converged", wording, simpler=simpler, remedy=family._remedy),)

    def productivity_influence(self) -> ProductivityError:
        sample = self._sample
        first = self._first
        falls = technology_jacobian(
            Terms.of("cobb-douglas", np.zeros(len(sample.names.inputs))), sample
        )
        level = sample.output - first.shock - falls @ self._values
        return ProductivityError(
            sample, falls, self._infer()[1][:, self._order], level, first.propagate_influence
        )

    def further_checks(self, estimate: Estimate, errors: Array, time: str) -> Checks:
        solve = partial(TwoStageSolution, self._family)
        checks = period_checks(solve, self._sample, estimate, errors, time)
        if self._choice:  # with instruments, the over-identifying restrictions include the returns
            return checks
        sample = self._sample
        terms = Terms.of("cobb-douglas", sample.weights.mean(sample.inputs))
        returns = self._family.returns_to_scale
        ordered = Restriction.of(terms, sample.names.real_inputs, len(self._values), returns)
        return checks + returns_checks(self._family, TwoStageSolution, sample, ordered, estimate)

    def estimate(self) -> Estimate:
        family = self._family
        sample = self._sample
        survival = self._survival
        names = sample.names
        inference, influence = self._infer()
        effects = self._stage.effects(self._found.b)
        motion = inference.motion(effects.constant)
        found = inference.report(sample, self._restriction.names(self._names), family)
        doubts = gross_output_doubts(names) + self._search_doubts(influence) + found.doubts
        diagnostics = found.diagnostics
        terms = Terms.of("cobb-douglas", sample.weights.mean(sample.inputs))
        if self._choice:
            diagnostics |= self._choice.diagnostics()
        if survival:
            diagnostics["exits"] = survival.exits
        inputs, controls = np.split(self._values, [len(names.inputs)])
        technology = Technology(terms, inputs)
        expected = self._first.expected_output()
        selection = survival.terms if survival else None
        return Estimate(
            ParameterBlock(names.inputs + names.controls, self._values, influence[:, self._order]),
            SingleProduct(technology, controls, effects, motion.law, expected, selection),
            motion,
            partial(TwoStageSolution, family, start=self._start),
            converged=self._found.solves,
            instruments=self._instrument_names,
            diagnostics=diagnostics,
            doubts=doubts + (survival.doubts(family) if survival else ()),
            checks=found.checks,
            explained=bool(doubts),
            roots=self._choice.table() if self._choice else None,
        )
