"""Ackerberg, Caves and Frazer (2015): every coefficient comes from the second stage.

    first stage    y = phi(free, state, proxy) + shock
    second stage   E[xi_t(b) z_t] = 0, with omega = phi - f(x; b) and xi its innovation

By default z holds the technology's terms in the current state and the lagged free inputs.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from ..._contract.estimate import Estimate, ParameterBlock, Solution
from ..._contract.family import SEE_ALTERNATIVES
from ..._contract.neighbor import Neighbor, Situation
from ..._core.absorb import ALL
from ..._core.arrays import Array, columns
from ..._core.restriction import Restriction
from ..._core.sample import Needs, Sample
from ..._core.technology import DEGREES, Technology, Terms
from ..._diagnostics.arguments import named_numbers
from ..._diagnostics.check import Checks
from ..._inference.gmm import Linearization, standard_errors, weakly_moved
from ..._records import record
from ..._stages.control_function import neighbors
from ..._stages.control_function.draws.batched import BatchedDraws
from ..._stages.control_function.first_stage import FirstStage, gross_output_doubts
from ..._stages.control_function.options import PROXY_NEEDS, require_stages, require_technology
from ..._stages.control_function.period_check import period_checks
from ..._stages.control_function.roots.finder import RootFinder
from ..._stages.control_function.roots.root import Reading, Root, Spread
from ..._stages.control_function.second_stage import (
    chosen_instruments,
    extra_lag_pvalue,
    instrument_names,
    restricted_starts,
)
from ..._stages.control_function.survival import Survival
from ..._stages.markov.equations import MarkovEquations
from ..._stages.markov.inference import MarkovInference, motion_by_name
from ..._stages.markov.stage import MarkovStage
from ..._stages.single_product.model import SingleProduct, require_distinct_inputs
from ..._stages.single_product.productivity_error import ProductivityError, technology_jacobian
from ..._stages.single_product.returns import Restrictable


@record("family acf")
@dataclass(frozen=True)
class ACF(Restrictable):
    """Ackerberg, Caves and Frazer (2015), with a global search for the moments' roots.

    Parameters
    ----------
    technology
        "cobb-douglas" or "translog".
    degree
        Of the first stage's polynomial in the inputs and the third part.
    motion_degree
        Of the law of motion's polynomials in lagged productivity and in the chance of exit.
    exit
        Correct for exit, as in `OP`.
    returns_to_scale
        Impose this sum of the elasticities, at all inputs. The instruments stay, and test it.
    root
        Report the root nearest these values, such as ``{"log(L)": 0.6}``. By default it is the
        admissible root whose productivity the proxy follows most closely.
    """

    technology: str = "cobb-douglas"
    degree: int = 3
    motion_degree: int = 3
    exit: str | bool | None = field(default=None, kw_only=True)
    root: Mapping[str, float] | None = field(default=None, kw_only=True, hash=False)

    _name: ClassVar[str] = "acf"
    _title: ClassVar[str] = "Ackerberg-Caves-Frazer"
    _needs: ClassVar[Needs] = PROXY_NEEDS
    _remedy: ClassVar[str] = SEE_ALTERNATIVES

    def __post_init__(self) -> None:
        super().__post_init__()
        require_stages(self.degree, self.motion_degree, self.exit)
        require_technology(self.technology, self.degree)
        object.__setattr__(self, "root", named_numbers("root", self.root))

    def _requirements(self) -> Needs:
        return replace(self._needs, exit=self.exit or False)

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        default = (*map(neighbors.lagged, at.roles.free), *at.roles.state)
        degree = DEGREES[self.technology]
        yield from neighbors.other_roots(at)
        yield from neighbors.set_ahead(at)
        yield from neighbors.second_lags(at, neighbors.with_products(default, degree))
        yield neighbors.returns(self.returns_to_scale)
        yield neighbors.law(self.motion_degree)
        yield from at.year_effects()
        if degree > 1:
            assumption = "all firms have the same elasticities"
            yield Neighbor("Cobb-Douglas", assumption, {"technology": "cobb-douglas"})
        yield from neighbors.families(at, "lp", "wooldridge")


def _beside(x: Array, controls: Array) -> Array:
    return columns(x, controls) if controls.shape[1] else x


class ACFSolution(Solution):
    """b holds the coefficients that the restriction keeps: all, unless returns are imposed."""

    def __init__(
        self, family: ACF, sample: Sample, start: tuple[Terms, Root] | None = None
    ) -> None:
        if start is None:
            require_distinct_inputs(sample)
        self._family = family
        self._sample = sample
        names = sample.names
        center = np.r_[sample.weights.mean(sample.free), sample.weights.mean(sample.state)]
        self._terms = start[0] if start else Terms.of(family.technology, center)
        self.names = self._terms.names(names.inputs) + names.controls
        real = names.real_inputs
        inside = np.ones(len(names.free), dtype=bool)
        self.restriction = Restriction.of(
            self._terms, real, len(self.names), family.returns_to_scale
        )
        self._first = first = FirstStage(sample, inside, family.degree)
        self._survival = None
        if sample.exit is not None:
            self._survival = Survival(sample, inside, first.polynomial, family.motion_degree)

        labels = self._terms.names([f"lag({name})" for name in names.free] + list(names.state))
        self._instrument_names = instrument_names(sample, labels)
        values = self.restriction.values
        spread = None
        if DEGREES[family.technology] > 1:
            spread = Spread.of(self._terms, sample.inputs, sample.weights)
        elasticities = values.rows(np.flatnonzero(real))
        reading = Reading(self.names, values, elasticities, real[: len(inside)], spread)
        finder = RootFinder(self._stage, sample, reading, proxy=True)
        self.proxy_shortfall = finder.proxy_shortfall
        if start:
            self._choice = finder.refit(start[1], self._starts)
        else:
            self._choice = finder.choose(self._starts(), self._extra_lag_pvalue, family.root)
        self._b = self._choice.root.b

    @cached_property
    def _stage(self) -> MarkovStage:
        return self._second_stage(self._instruments()[0])

    def _variables(self, rows: slice) -> tuple[Array, Array]:
        """The level and the terms."""
        sample = self._sample
        terms = self._terms(columns(sample.free[rows], sample.state[rows]))
        level = sample.output[rows] - self._first.shock[rows]
        return self.restriction(level, _beside(terms, sample.controls[rows]))

    def _instruments(self) -> tuple[Array, tuple[str, ...]]:
        sample = self._sample
        default = self._terms(columns(sample.lag(sample.free), sample.state))
        return chosen_instruments(sample, default, self._instrument_names)

    def _second_stage(self, instruments: Array) -> MarkovStage:
        sample = self._sample
        restriction = self.restriction
        return MarkovStage(
            sample,
            *self._variables(ALL),
            restriction.names(self.names),
            self._family.motion_degree,
            instruments=instruments,
            selection=self._survival.probit.probability if self._survival else None,
        )

    def _starts(self) -> Array:
        return restricted_starts(self._stage, self.restriction, self._sample.names.real_inputs)

    def _infer(self, stage: MarkovStage, b: Array, solves: bool = True) -> MarkovInference:
        equations = self._totals(stage, b)
        return MarkovInference.of(stage, b, equations, equations.totals, solves)

    def _totals(self, stage: MarkovStage, b: Array) -> MarkovEquations:
        equations = MarkovEquations.at(stage, b)
        totals = equations.totals + self._first.propagate_influence(equations.wrt_level)
        if self._survival:
            totals += self._survival.propagate_influence(equations)
        # The rows' derivatives have served, and take most of the memory.
        return replace(equations, totals=totals, wrt_level=totals[:0], wrt_source=None)

    def moments(self, b: Array) -> Linearization:
        """Those at any b, with all other estimates carried in."""
        equations = self._totals(self._stage, b)
        return Linearization(equations.totals, equations.jacobian, equations.leading)

    @property
    def moment_count(self) -> int:
        assert self._stage.instruments is not None
        return self._stage.instruments.shape[1]

    def criterion(self, points: Array) -> Array:
        return self._stage.criterion(points)

    @property
    def candidates(self) -> list[Array]:
        """The estimate, then every other root or local minimum."""
        return [self._b, *(r.b for r in self._choice.found if r is not self._choice.root)]

    def search_box(self) -> Array:
        """(p, 2): elasticities from -0.5 to 1.5, and room around the estimate for every term."""
        sample = self._sample
        real = np.flatnonzero(self._sample.names.real_inputs)
        spread = sample.output.std()
        k = len(sample.names.inputs)
        second_order = np.ones(len(self._terms.powers) - k)
        reach = np.r_[spread / sample.inputs.std(0), second_order, spread / sample.controls.std(0)]
        reach[real] = 0.3
        box = self.restriction.values(self._b)[:, None] + np.outer(reach, [-1, 1])
        box[real] = np.column_stack([box[real, 0].clip(max=-0.5), box[real, 1].clip(min=1.5)])
        return box

    def _extra_lag_pvalue(self, b: Array) -> float:
        more = columns(z := self._instruments()[0], self._sample.lag(z))
        return extra_lag_pvalue(lambda: self._second_stage(more), lambda s: self._infer(s, b))

    def point(self) -> tuple[Array, dict[str, float]]:
        return self.restriction.values(self._b), motion_by_name(self._stage, self._b)

    def batched(self) -> BatchedDraws | None:
        sample = self._sample
        first = self._first
        stage = self._stage
        if self.restriction.binds or not BatchedDraws.serves(sample, first, stage):
            return None
        order = np.arange(len(self._b))
        choice = self._choice
        return BatchedDraws(
            sample, first, stage, choice.root, self._starts(), order, choice.reading, self._survival
        )

    def productivity_influence(self) -> ProductivityError:
        b = self._b
        falls = technology_jacobian(self._terms, self._sample) @ self.restriction.values.matrix
        influence = self._infer(self._stage, b, self._choice.root.candidate.solves).influence
        level = self._stage.productivity(b)
        return ProductivityError(
            self._sample, falls, influence[:, : len(b)], level, self._first.propagate_influence
        )

    def further_checks(self, estimate: Estimate, errors: Array, time: str) -> Checks:
        solve = partial(ACFSolution, self._family)
        return period_checks(solve, self._sample, estimate, errors, time)

    def estimate(self) -> Estimate:
        family = self._family
        sample = self._sample
        choice = self._choice
        b = self._b
        restriction = self.restriction
        survival = self._survival
        solves = choice.root.candidate.solves
        inference = self._infer(self._stage, b, solves)
        values = restriction.values(b)
        influence = inference.influence[:, : len(b)] @ restriction.values.matrix.T
        coefficients, controls = np.split(values, [len(self._terms.powers)])
        technology = Technology(self._terms, coefficients)
        effects = self._stage.effects(b).shifted(-technology.constant)
        motion = inference.motion(effects.constant)
        instruments = inference.report(sample, restriction.names(self.names), family)
        of_roots = choice.doubts(family, standard_errors(influence))
        found = choice.merged(of_roots, instruments)
        diagnostics = found.diagnostics
        doubts = gross_output_doubts(sample.names) + found.doubts
        facts = []
        if of_roots or weakly_moved(diagnostics.get("first_stage_f", {})):
            facts = [("Identification", "may be weak; confidence_set() stays valid if it is")]
        if survival:
            diagnostics["exits"] = survival.exits
        expected = self._first.expected_output()
        selection = survival.terms if survival else None
        return Estimate(
            ParameterBlock(self.names, values, influence),
            SingleProduct(technology, controls, effects, motion.law, expected, selection),
            motion,
            partial(ACFSolution, family, start=(self._terms, choice.root)),
            raw_params=np.r_[technology.raw_coefficients(), controls],
            converged=solves,
            instruments=self._instrument_names,
            diagnostics=diagnostics | choice.diagnostics(),
            doubts=doubts + (survival.doubts(family) if survival else ()),
            checks=found.checks,
            explained=bool(doubts),
            facts=tuple(facts),
            roots=choice.table(),
        )
