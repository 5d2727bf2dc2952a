"""Gandhi, Navarro and Rivers (2020): gross output, from the flexible inputs' revenue shares.

    share      log(spending / revenue) = log(elasticity(x) E) - shock,  E = mean exp(shock)
    integral   f(x) = F(x) + C(state),  F the integral of the elasticities in the flexible inputs
    motion     omega = y - shock - F(x) - C(state) is Markov, which identifies C

With several flexible inputs, each has a share equation in the derivatives of one polynomial F.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._contract.estimate import Estimate, ParameterBlock, Solution
from ..._contract.family import SEE_ALTERNATIVES, Family
from ..._contract.neighbor import Neighbor, Situation
from ..._core.affine import Affine
from ..._core.arrays import Array, centered, columns, group_sums
from ..._core.linear import independent, require_rows, variation
from ..._core.polynomial import exponents
from ..._core.sample import Names, Needs, Sample
from ..._core.technology import Technology, Terms
from ..._diagnostics.arguments import named_numbers
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError
from ..._inference.gmm import standard_errors
from ..._records import record
from ..._stages.control_function import neighbors
from ..._stages.control_function.options import require_stages
from ..._stages.control_function.roots.finder import RootFinder
from ..._stages.control_function.roots.root import Reading, Root
from ..._stages.control_function.second_stage import (
    chosen_instruments,
    extra_lag_pvalue,
    start_grid,
)
from ..._stages.markov.equations import MarkovEquations
from ..._stages.markov.inference import MarkovInference, motion_by_name
from ..._stages.markov.stage import MarkovStage
from ..._stages.single_product.model import SingleProduct, require_distinct_inputs
from ..._stages.single_product.productivity_error import ProductivityError, technology_jacobian
from .draws import GNRDraws
from .share_regression import ExpectedOutput, ShareRegression


@record("family gnr")
@dataclass(frozen=True)
class GNR(Family):
    """Gandhi, Navarro and Rivers (2020): a nonparametric gross output production function.

    Parameters
    ----------
    degree
        Of the polynomials for the flexible inputs' elasticities and for the other inputs.
    motion_degree
        Of the law of motion's polynomial in lagged productivity.
    root
        Report the root whose mean elasticities are nearest these, such as ``{"log(L)": 0.3}``.
    """

    degree: int = 2
    motion_degree: int = 3
    root: Mapping[str, float] | None = field(default=None, kw_only=True, hash=False)

    _name: ClassVar[str] = "gnr"
    _title: ClassVar[str] = "Gandhi-Navarro-Rivers"
    _needs: ClassVar[Needs] = Needs(
        "log(Y) ~ log(M) | log(L) + log(K) | log(EM)",
        "spending",
        frozenset({"controls", "motion", "instruments", "weights"}),
        revenue=True,
        traits=True,
        responsive="free",
    )
    _remedy: ClassVar[str] = SEE_ALTERNATIVES

    def __post_init__(self) -> None:
        require_stages(self.degree, self.motion_degree)
        object.__setattr__(self, "root", named_numbers("root", self.root))

    def _markup_doubt(self, names: Names) -> Doubt | None:
        return Doubt(
            "markup-by-construction",
            "gnr assumes that firms take prices as given and sets the elasticity by the "
            "spending share, so the ratio is about one by construction. Use another family.",
        )

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        yield from neighbors.other_roots(at)
        for degree in (self.degree - 1, self.degree + 1)[self.degree == 1 :]:
            assumption = f"the flexible elasticities are polynomials of degree {degree}"
            yield Neighbor(f"degree {degree}", assumption, {"degree": degree})
        yield neighbors.law(self.motion_degree)
        yield from at.year_effects()
        yield from at.cost_shares()
        if (state := at.roles.state) and at.roles.instruments is None:
            lags = neighbors.with_products((neighbors.lagged(state[0]), *state[1:]), self.degree)
            yield Neighbor(
                f"{state[0].name} chosen within the period",
                f"{state[0].name} responds to the period's productivity, and its lag does not",
                roles=replace(at.roles, instruments=lags),
            )


def _polynomials(sample: Sample, degree: int) -> tuple[Terms, Terms]:
    """The terms of F and of C, less those of C that repeat others, as a dummy's square does."""
    x = sample.inputs
    free = sample.free.shape[1]
    center = sample.weights.mean(x)
    powers = exponents(x.shape[1], degree + 1)
    flexible = powers[:, :free].any(axis=1)
    rest = Terms(center, powers[~flexible & (powers.sum(axis=1) <= degree)])
    values = rest(x)
    kept = independent(centered(values).T @ centered(values), variation(values))
    return Terms(center, powers[flexible]), Terms(center, rest.powers[kept])


class _Start(NamedTuple):
    integral: Terms
    rest: Terms
    raw: Array  # the share regression's coefficients
    root: Root


class GNRSolution(Solution):
    def __init__(self, family: GNR, sample: Sample, start: _Start | None = None) -> None:
        if start is None:
            require_distinct_inputs(sample)
        self._family = family
        self._sample = sample
        names = sample.names
        x = sample.inputs
        integral, self._rest = start[:2] if start else _polynomials(sample, family.degree)
        require_rows(len(sample), len(integral.powers), "the share regression")
        self._shares = shares = ShareRegression(sample, integral, start.raw if start else None)
        if start and not shares.converged:
            reason = "The share regression did not converge"
            raise DataError(f"{reason}.", reason=reason)

        self._integral = integral(x)
        terms = self._rest(x)
        self._level = sample.output - shares.shock - self._integral @ shares.coefficients
        labels = self._rest.names(names.inputs)
        self._names = labels + names.controls
        instruments, self._instrument_names = chosen_instruments(sample, terms, labels)
        self._instruments = instruments
        self._stage = self._second_stage(terms, instruments)
        self._terms = Terms(integral.center, np.vstack([integral.powers, self._rest.powers]))
        self._mean_slopes = self._terms.mean_slopes(x, sample.weights)
        # The roots differ only in C, so none has a closer tie to the flexible inputs, given the
        # state inputs, than another. Further moments tell them apart, and no proxy.
        finder = RootFinder(self._stage, sample, self._reading(), proxy=False)
        if start:
            self._choice = finder.refit(start.root, self._starts)
        else:
            self._choice = finder.choose(self._starts(), self._extra_lag_pvalue, family.root)
        self._b = self._choice.root.b
        self._controls = self._b[len(labels) :]

    def _second_stage(self, terms: Array, instruments: Array) -> MarkovStage:
        sample = self._sample
        degree = self._family.motion_degree
        terms = columns(terms, sample.controls)
        return MarkovStage(sample, self._level, terms, self._names, degree, instruments=instruments)

    def _reading(self) -> Reading:
        """b gives the inputs' mean elasticities, and ends in the controls' coefficients."""
        names = self._sample.names
        known = self._shares.coefficients
        of_shares, of_rest = np.hsplit(self._mean_slopes, [len(known)])
        values = Affine(
            np.r_[of_shares @ known, np.zeros(len(names.controls))],
            block_diag(of_rest, np.eye(len(names.controls))),
        )
        real = np.flatnonzero(names.real_inputs)
        state = values.rows(real[real >= len(names.free)])
        none = np.zeros(len(names.free), dtype=bool)
        return Reading(names.inputs + names.controls, values, state, none)

    def _extra_lag_pvalue(self, b: Array) -> float:
        terms = self._rest(self._sample.inputs)
        z = self._instruments
        return extra_lag_pvalue(
            lambda: self._second_stage(terms, columns(z, self._sample.lag(z))),
            lambda stage: self._stage_inference(stage, b, True)[0],
        )

    def _starts(self) -> Array:
        names = self._sample.names
        return start_grid(self._stage.least_squares(), names.real_inputs[len(names.free) :])

    def _coefficients(self, b: Array) -> Array:
        return np.r_[self._shares.coefficients, b[: len(self._rest.powers)]]

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._choice.reading.values(self._b), motion_by_name(self._stage, self._b)

    def batched(self) -> GNRDraws | None:
        sample = self._sample
        shares = self._shares
        stage = self._stage
        if not GNRDraws.serves(sample, shares, stage):
            return None
        return GNRDraws(sample, shares, self._terms, stage, self._choice.root)

    def _stage_inference(
        self, stage: MarkovStage, b: Array, solves: bool
    ) -> tuple[MarkovInference, Array]:
        """The second stage's inference, and the influence on the integral's coefficients."""
        on_raw, on_coefficients = self._shares.influence(self._sample.cluster)
        equations = MarkovEquations.at(stage, b)
        totals = (
            equations.totals
            - on_raw @ (self._shares.shock_slopes.T @ equations.wrt_level)
            - on_coefficients @ (self._integral.T @ equations.wrt_level)
        )
        return MarkovInference.of(stage, b, equations, totals, solves), on_coefficients

    def _infer(self, technology: Technology) -> tuple[MarkovInference, Array]:
        """The second stage's inference, and the influence on mean elasticities and controls."""
        sample = self._sample
        b = self._b
        solves = self._choice.root.candidate.solves
        inference, on_coefficients = self._stage_inference(self._stage, b, solves)
        rest, controls = np.hsplit(inference.influence[:, : len(b)], [len(self._rest.powers)])
        # The means are over this sample of firms, which is a source of error in itself.
        gaps = sample.weights.centered(technology.elasticities(sample.inputs))
        averaging = group_sums(sample.weights.shares(gaps), sample.cluster)
        means = np.hstack([on_coefficients, rest]) @ self._mean_slopes.T + averaging
        return inference, np.hstack([means, controls])

    def productivity_influence(self) -> ProductivityError:
        sample = self._sample
        b = self._b
        solves = self._choice.root.candidate.solves
        inference, on_coefficients = self._stage_inference(self._stage, b, solves)
        on_raw = self._shares.influence(sample.cluster)[0]
        slopes = self._shares.shock_slopes
        return ProductivityError(
            sample,
            technology_jacobian(self._terms, sample),
            np.hstack([on_coefficients, inference.influence[:, : len(b)]]),
            self._stage.productivity(b),
            lambda wrt: -on_raw @ (slopes.T @ wrt),
        )

    def estimate(self) -> Estimate:
        sample = self._sample
        names = self._sample.names
        choice = self._choice
        shares = self._shares
        technology = Technology(self._terms, self._coefficients(self._b))
        inference, influence = self._infer(technology)
        effects = self._stage.effects(self._b).shifted(-technology.constant)
        motion = inference.motion(effects.constant)
        instruments = inference.report(sample, self._names, self._family)
        of_roots = choice.doubts(self._family, standard_errors(influence))
        found = choice.merged(of_roots, instruments)
        diagnostics = found.diagnostics
        doubts = shares.doubts(self._family) + found.doubts
        expected = ExpectedOutput(Technology(shares.terms, shares.raw))
        start = _Start(shares.terms, self._rest, shares.raw, choice.root)
        return Estimate(
            ParameterBlock(names.inputs + names.controls, self.point()[0], influence),
            SingleProduct(technology, self._controls, effects, motion.law, expected),
            motion,
            partial(GNRSolution, self._family, start=start),
            converged=shares.converged and choice.root.candidate.solves,
            instruments=self._instrument_names,
            checks=found.checks,
            diagnostics=diagnostics | choice.diagnostics() | {"mean_exp_shock": shares.scale},
            doubts=doubts,
            explained=bool(doubts),
            roots=choice.table(),
        )
