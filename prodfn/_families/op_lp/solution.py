"""What an op or lp fit hands back: its estimates, errors and doubts, and the way to its draws."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._contract.estimate import Estimate, ParameterBlock
from ..._core.arrays import Array
from ..._core.restriction import Restriction
from ..._core.sample import Sample
from ..._core.technology import Technology, Terms
from ..._diagnostics.check import Checks
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError
from ..._inference.gmm import standard_errors
from ..._stages.control_function.draws.batched import BatchedDraws
from ..._stages.control_function.first_stage import gross_output_doubts
from ..._stages.control_function.roots.choice import RootChoice
from ..._stages.control_function.roots.root import Root
from ..._stages.markov.inference import MarkovInference, motion_by_name
from ..._stages.markov.stage import Candidate
from ..._stages.proxy_checks.checks import CheckedSolution
from ..._stages.proxy_checks.fit import ProxyFit
from ..._stages.single_product.model import SingleProduct
from ..._stages.single_product.productivity_influence import (
    InfluenceOnProductivity,
    technology_jacobian,
)
from ..._stages.single_product.returns import returns_checks
from ..._stages.single_product.shock import shock_diagnostics
from .estimator import OPLPStages, estimate, set_up
from .options import OPLPOptions
from .standard_errors import sandwich


class OPLPSolution(CheckedSolution):
    """The estimate on one sample. With `start`, a draw that begins at the fit's solution."""

    def __init__(
        self, family: OPLPOptions, sample: Sample, start: Root | Candidate | None = None
    ) -> None:
        if start is None:
            self._stages, solved = estimate(family, sample)
        else:
            self._stages = set_up(family, sample)
            solved = _solve_from(self._stages, start)
        self._choice: RootChoice | None  # None for least squares
        self._start: Root | Candidate  # for draws
        if isinstance(solved, RootChoice):
            self._choice = solved
            self._start = solved.root
            self._found = solved.root.candidate
        else:
            self._choice = None
            self._start = solved
            self._found = solved
        self._beta = self._stages.coefficients.params(self._stages.first.b, self._found.b)

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._beta, motion_by_name(self._stages.second, self._found.b)

    @cached_property
    def _sandwich(self) -> tuple[MarkovInference, Array]:
        return sandwich(self._stages, self._found)

    def model_alone(self) -> SingleProduct:
        stages = self._stages
        of_inputs, of_controls = np.split(self._beta, [len(stages.sample.names.inputs)])
        technology = Technology(_centered_terms(stages.sample), of_inputs)
        effects = stages.second.effects(self._found.b)
        expected = stages.first.expected_output()
        selection = stages.survival.terms if stages.survival else None
        return SingleProduct(technology, of_controls, effects, None, expected, selection)

    def estimate(self) -> Estimate:
        stages = self._stages
        family = stages.family
        sample = stages.sample
        survival = stages.survival
        names = sample.names
        inference, staged_influence = self._sandwich
        influence = staged_influence[:, stages.coefficients.order]

        model = self.model_alone()
        motion = inference.motion(model.effects.constant)

        found = inference.report(sample, stages.coefficients.kept_names, family)
        doubts = gross_output_doubts(names) + self._search_doubts(staged_influence) + found.doubts
        explained = bool(doubts)  # a poor probit would not account for an implausible estimate
        omega = stages.second.productivity(self._found.b)
        diagnostics = found.diagnostics | shock_diagnostics(sample, omega, stages.first.shock)
        if self._choice:
            diagnostics |= self._choice.diagnostics()
        if survival:
            diagnostics["exits"] = survival.exits
            doubts += survival.doubts(family)

        return Estimate(
            ParameterBlock(names.inputs + names.controls, self._beta, influence),
            replace(model, law=motion.law),
            motion,
            partial(OPLPSolution, family, start=self._start),
            converged=self._found.solves,
            instruments=stages.instrument_names,
            diagnostics=diagnostics,
            doubts=doubts,
            checks=found.checks,
            explained=explained,
            roots=self._choice.table() if self._choice else None,
        )

    def _search_doubts(self, staged_influence: Array) -> Doubts:
        family = self._stages.family
        if self._choice:
            of_second_stage = staged_influence[:, len(self._stages.first.b) :]
            return self._choice.doubts(family, standard_errors(of_second_stage))
        if self._found.solves:
            return ()
        doubt = Doubt(
            "not-converged",
            "The second stage did not converge to a strict minimum, so the data may not "
            "identify the state inputs' coefficients. {simpler}{remedy}",
            simpler=f"Try {family._call(motion_degree=1)}. " if family.motion_degree > 1 else "",
            remedy=family._remedy,
        )
        return (doubt,)

    def proxy_fit(self, estimate: Estimate, errors: Array) -> ProxyFit:
        stages = self._stages
        return ProxyFit(
            family=stages.family,
            sample=stages.sample,
            estimate=estimate,
            reported=estimate,
            errors=errors,
            solve=partial(OPLPSolution, stages.family),
            first=stages.first,
            productivity=self.productivity_influence,
            motion=stages.second.all_motion,
            motion_degree=stages.family.motion_degree,
        )

    def own_checks(self, estimate: Estimate) -> Checks:
        family = self._stages.family
        sample = self._stages.sample
        if self._stages.by_gmm:  # its over-identifying restrictions include the returns to scale
            return ()
        in_formula_order = Restriction.of(
            _centered_terms(sample),
            sample.names.real_inputs,
            len(self._beta),
            family.returns_to_scale,
        )
        return returns_checks(family, OPLPSolution, sample, in_formula_order, estimate)

    def productivity_influence(self) -> InfluenceOnProductivity:
        stages = self._stages
        sample = stages.sample
        uncentered = Terms.of("cobb-douglas", np.zeros(len(sample.names.inputs)))
        x = technology_jacobian(uncentered, sample)
        omega = sample.output - stages.first.shock - x @ self._beta
        _, staged_influence = self._sandwich
        influence = staged_influence[:, stages.coefficients.order]
        return InfluenceOnProductivity(
            sample, x, influence, omega, stages.first.propagate_influence
        )

    def batched(self) -> BatchedDraws | None:
        stages = self._stages
        if stages.coefficients.restriction.binds:
            return None
        if not BatchedDraws.serves(stages.sample, stages.first, stages.second):
            return None
        return BatchedDraws(
            stages.sample,
            stages.first,
            stages.second,
            self._start,
            stages.starts(),
            stages.coefficients.order,
            self._choice.parameters if self._choice else None,
            stages.survival,
        )


def _solve_from(stages: OPLPStages, start: Root | Candidate) -> Candidate | RootChoice:
    """A bootstrap draw's solution: near the fit's, or else anywhere."""
    if isinstance(start, Root):
        return stages.root_finder().refit(start, stages.starts)
    found = stages.second.search(start.b[None])[0]
    if not found.solves:
        found = stages.second.search(stages.starts())[0]
    if not found.solves:
        reason = "The second stage did not converge"
        raise DataError(f"{reason}.", reason=reason)
    return found


def _centered_terms(sample: Sample) -> Terms:
    return Terms.of("cobb-douglas", sample.weights.mean(sample.inputs))
