"""What an acf fit hands back: its estimates, errors and doubts, and the way to its draws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._contract.estimate import Estimate, ParameterBlock
from ..._core.arrays import Array
from ..._core.sample import Sample
from ..._core.technology import Technology, Terms
from ..._inference.gmm import standard_errors, weakly_moved
from ..._stages.control_function.draws.batched import BatchedDraws
from ..._stages.control_function.first_stage import gross_output_doubts
from ..._stages.control_function.roots.root import Root
from ..._stages.markov.inference import MarkovInference, motion_by_name
from ..._stages.proxy_checks.checks import CheckedSolution
from ..._stages.proxy_checks.fit import ProxyFit
from ..._stages.single_product.model import SingleProduct
from ..._stages.single_product.productivity_influence import (
    InfluenceOnProductivity,
    technology_jacobian,
)
from ..._stages.single_product.shock import shock_diagnostics
from .coefficients import ACFCoefficients
from .estimator import estimate, set_up
from .options import ACF
from .standard_errors import sandwich

_MAY_BE_WEAK = ("Identification", "may be weak; confidence_set() stays valid if it is")


@dataclass(frozen=True)
class ACFStart:
    """What a bootstrap draw takes over from the fit."""

    terms: Terms
    root: Root


class ACFSolution(CheckedSolution):
    """The estimate on one sample. With `start`, a draw that follows the fit's root."""

    def __init__(self, family: ACF, sample: Sample, start: ACFStart | None = None) -> None:
        if start is None:
            self.stages, self.choice = estimate(family, sample)
        else:
            self.stages = set_up(family, sample, ACFCoefficients.of(family, sample, start.terms))
            self.choice = self.stages.root_finder.refit(start.root, self.stages.starts)
        self.b = self.choice.root.b
        self.beta = self.stages.coefficients.restriction.values(self.b)

    def point(self) -> tuple[Array, dict[str, float]]:
        return self.beta, motion_by_name(self.stages.second, self.b)

    def model_alone(self) -> SingleProduct:
        stages = self.stages
        terms = stages.coefficients.terms
        of_terms, of_controls = np.split(self.beta, [len(terms.powers)])
        technology = Technology(terms, of_terms)
        effects = stages.second.effects(self.b).shifted(-technology.constant)
        expected = stages.first.expected_output()
        selection = stages.survival.terms if stages.survival else None
        return SingleProduct(technology, of_controls, effects, None, expected, selection)

    def estimate(self) -> Estimate:
        stages = self.stages
        family = stages.family
        sample = stages.sample
        coefficients = stages.coefficients
        survival = stages.survival
        choice = self.choice

        inference = self._inference
        d_beta_d_b = coefficients.restriction.values.matrix
        influence = inference.influence[:, : len(self.b)] @ d_beta_d_b.T

        model = self.model_alone()
        motion = inference.motion(model.effects.constant)

        instruments = inference.report(sample, coefficients.kept_names, family)
        root_doubts = choice.doubts(family, standard_errors(influence))
        found = choice.merged(root_doubts, instruments)
        doubts = gross_output_doubts(sample.names) + found.doubts
        explained = bool(doubts)  # a poor probit would not account for an implausible estimate
        omega = stages.second.productivity(self.b)
        diagnostics = found.diagnostics | shock_diagnostics(sample, omega, stages.first.shock)
        if survival:
            diagnostics["exits"] = survival.exits
            doubts += survival.doubts(family)
        may_be_weak = root_doubts or weakly_moved(diagnostics.get("first_stage_f", {}))

        return Estimate(
            ParameterBlock(coefficients.names, self.beta, influence),
            replace(model, law=motion.law),
            motion,
            partial(ACFSolution, family, start=ACFStart(coefficients.terms, choice.root)),
            raw_params=np.r_[model.technology.raw_coefficients(), model.controls],
            converged=choice.root.candidate.solves,
            instruments=stages.instrument_names,
            diagnostics=diagnostics | choice.diagnostics(),
            doubts=doubts,
            checks=found.checks,
            explained=explained,
            facts=(_MAY_BE_WEAK,) if may_be_weak else (),
            roots=choice.table(),
        )

    def proxy_fit(self, estimate: Estimate, errors: Array) -> ProxyFit:
        stages = self.stages
        return ProxyFit(
            family=stages.family,
            sample=stages.sample,
            estimate=estimate,
            reported=estimate,
            errors=errors,
            solve=partial(ACFSolution, stages.family),
            first=stages.first,
            productivity=self.productivity_influence,
            motion=stages.second.all_motion,
            motion_degree=stages.family.motion_degree,
        )

    def productivity_influence(self) -> InfluenceOnProductivity:
        stages = self.stages
        coefficients = stages.coefficients
        d_f_d_beta = technology_jacobian(coefficients.terms, stages.sample)
        d_f_d_b = d_f_d_beta @ coefficients.restriction.values.matrix
        influence = self._inference.influence[:, : len(self.b)]
        omega = stages.second.productivity(self.b)
        through_phi = stages.first.propagate_influence
        return InfluenceOnProductivity(stages.sample, d_f_d_b, influence, omega, through_phi)

    def batched(self) -> BatchedDraws | None:
        stages = self.stages
        if stages.coefficients.restriction.binds:
            return None
        if not BatchedDraws.serves(stages.sample, stages.first, stages.second):
            return None
        return BatchedDraws(
            stages.sample,
            stages.first,
            stages.second,
            self.choice.root,
            stages.starts(),
            np.arange(len(self.b)),
            self.choice.parameters,
            stages.survival,
        )

    @cached_property
    def _inference(self) -> MarkovInference:
        stages = self.stages
        solves = self.choice.root.candidate.solves
        return sandwich(stages.first, stages.survival, stages.second, self.b, solves)
