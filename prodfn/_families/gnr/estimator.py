"""Gandhi, Navarro and Rivers (2020): gross output, from the flexible inputs' revenue shares.

    share      log(spending / revenue) = log(elasticity(x) E) - shock,  E = mean exp(shock)
    integral   f(x) = F(x) + C(state),  F the integral of the elasticities in the flexible inputs
    motion     omega = y - shock - F(x) - C(state) is Markov, which identifies C

With several flexible inputs, each has a share equation in the derivatives of one polynomial F.
There are N rows, and x (N, inputs) holds the flexible inputs and then the state inputs, in logs.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._contract.estimate import Estimate, ParameterBlock, Solution
from ..._contract.family import SEE_ALTERNATIVES, Family
from ..._contract.neighbor import Neighbor, Situation
from ..._core.affine import Affine
from ..._core.arrays import Array, centered, columns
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
from ..._stages.control_function.roots.choice import RootChoice
from ..._stages.control_function.roots.finder import RootFinder
from ..._stages.control_function.roots.root import ParameterMap, Root
from ..._stages.control_function.second_stage import (
    chosen_instruments,
    extra_lag_pvalue,
    start_grid,
)
from ..._stages.markov.inference import MarkovInference, motion_by_name
from ..._stages.markov.stage import MarkovStage
from ..._stages.single_product.model import SingleProduct, require_distinct_inputs
from ..._stages.single_product.productivity_influence import (
    InfluenceOnProductivity,
    technology_jacobian,
)
from ..._stages.single_product.shock import shock_diagnostics
from .draws import GNRDraws
from .influence import params_influence, second_stage_inference
from .share_regression import OutputNetOfShock, ShareRegression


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

    Notes
    -----
    With m the flexible input, x the other log inputs and y log output::

        log(spending / revenue) = log(D(m, x) E[exp(epsilon)]) - epsilon
        omega = y - epsilon - F(m, x) - C(x)
        E[(omega_t - g(omega_{t-1})) z_t] = 0

    Nonlinear least squares gives m's elasticity D, whose integral in m is F. GMM then gives the
    polynomial C, with its own terms as the instruments z. Firms must take prices as given. `params`
    are the mean elasticities.

    References
    ----------
    Gandhi, Navarro and Rivers (2020). On the identification of gross output production functions.
    Journal of Political Economy 128, 2973-3016. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.gnr(firms=500, periods=6)
    >>> formula = "log(Y) ~ log(M) | log(L) + log(K) | log(EM)"
    >>> res = prodfn.fit(formula, df, prodfn.GNR(), entity="firm", time="year")
    >>> res.params.round(2).to_dict()
    {'log(M)': 0.55, 'log(L)': 0.24, 'log(K)': 0.17}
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
            "spending share, so the ratio is about one by construction. For markups, fit "
            '"cost_share" with spending on every input, capital\'s user cost included.',
        )

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        yield from neighbors.other_roots(at)
        for degree in (self.degree - 1, self.degree + 1):
            if degree < 1:
                continue
            assumption = f"the flexible elasticities are polynomials of degree {degree}"
            yield Neighbor(f"degree {degree}", assumption, {"degree": degree})
        yield neighbors.law(self.motion_degree)
        yield from at.year_effects()
        yield from at.cost_shares()
        state = at.roles.state
        if state and at.roles.instruments is None:
            lags = neighbors.with_products((neighbors.lagged(state[0]), *state[1:]), self.degree)
            yield Neighbor(
                f"{state[0].name} chosen within the period",
                f"{state[0].name} responds to the period's productivity, and its lag does not",
                roles=replace(at.roles, instruments=lags),
            )


def _polynomials(sample: Sample, degree: int) -> tuple[Terms, Terms]:
    """The terms of F and of C.

    F has those up to degree + 1 that hold a flexible input. C has the others up to `degree`, less
    any that repeat earlier ones, as a dummy's square does.
    """
    x = sample.inputs
    center = sample.weights.mean(x)
    powers = exponents(x.shape[1], degree + 1)
    flexible = powers[:, : sample.free.shape[1]].any(axis=1)
    of_state = Terms(center, powers[~flexible & (powers.sum(axis=1) <= degree)])
    values = of_state(x)
    kept = independent(centered(values).T @ centered(values), variation(values))
    return Terms(center, powers[flexible]), Terms(center, of_state.powers[kept])


class _OriginalFit(NamedTuple):
    """What a bootstrap draw keeps of the fit, or starts from."""

    f_terms: Terms
    c_terms: Terms
    gamma: Array
    root: Root


class GNRSolution(Solution):
    """The coefficients b of the second stage are those of C, and then those of the controls."""

    def __init__(self, family: GNR, sample: Sample, original: _OriginalFit | None = None) -> None:
        self._family = family
        self._sample = sample
        self._original = original
        if original is None:
            require_distinct_inputs(sample)
            f_terms, c_terms = _polynomials(sample, family.degree)
        else:
            f_terms = original.f_terms
            c_terms = original.c_terms
        self._c_terms = c_terms
        self._terms = Terms(f_terms.center, np.vstack([f_terms.powers, c_terms.powers]))
        self._names = c_terms.names(sample.names.inputs) + sample.names.controls  # of b

        self._shares = self._regress_shares(f_terms)
        self._level = self._subtract_integral()
        self._instruments, self._instrument_names = self._choose_instruments()
        self._stage = self._law_of_motion(self._instruments)
        self._choice = self._solve_moments()
        self._b = self._choice.root.b

    # The paper's steps

    def _regress_shares(self, f_terms: Terms) -> ShareRegression:
        """log(spending / revenue) = log(D(x) E) - shock, where D is the derivative of F."""
        require_rows(len(self._sample), len(f_terms.powers), "the share regression")
        if self._original is None:
            return ShareRegression(self._sample, f_terms, None)
        shares = ShareRegression(self._sample, f_terms, self._original.gamma)
        if not shares.converged:
            reason = "The share regression did not converge"
            raise DataError(f"{reason}.", reason=reason)
        return shares

    def _subtract_integral(self) -> Array:
        """level = y - shock - F(x), which leaves C(state) + omega."""
        shares = self._shares
        return self._sample.output - shares.shock - shares.integral_terms @ shares.coefficients

    def _choose_instruments(self) -> tuple[Array, tuple[str, ...]]:
        """z: the state inputs are predetermined, so by default C's terms instrument themselves."""
        sample = self._sample
        names = self._c_terms.names(sample.names.inputs)
        return chosen_instruments(sample, self._c_terms(sample.inputs), names)

    def _law_of_motion(self, instruments: Array) -> MarkovStage:
        """omega = level - C(state) follows omega_t = g(omega_{t-1}) + xi_t."""
        sample = self._sample
        terms = columns(self._c_terms(sample.inputs), sample.controls)
        degree = self._family.motion_degree
        return MarkovStage(sample, self._level, terms, self._names, degree, instruments=instruments)

    def _solve_moments(self) -> RootChoice:
        """The b at which the mean of z xi is zero."""
        # The roots differ only in C, so none has a closer tie to the flexible inputs, given the
        # state inputs, than another. Further moments tell them apart, and no proxy.
        finder = RootFinder.of(self._stage, self._sample, self._reading(), proxy=False)
        if self._original is not None:
            return finder.refit(self._original.root, self._starts)
        return finder.choose(self._starts(), self._extra_lag_pvalue, self._family.root)

    # What the search for roots needs

    @cached_property
    def _mean_derivatives(self) -> Array:
        """(inputs, terms): times the coefficients of F and C, the mean elasticities."""
        return self._terms.mean_slopes(self._sample.inputs, self._sample.weights)

    def _reading(self) -> ParameterMap:
        """How b gives the inputs' mean elasticities and the controls' coefficients."""
        names = self._sample.names
        known = self._shares.coefficients
        of_f, of_c = np.hsplit(self._mean_derivatives, [len(known)])
        values = Affine(
            np.r_[of_f @ known, np.zeros(len(names.controls))],
            block_diag(of_c, np.eye(len(names.controls))),
        )
        real = np.flatnonzero(names.real_inputs)
        state = values.rows(real[real >= len(names.free)])
        none = np.zeros(len(names.free), dtype=bool)
        return ParameterMap(names.inputs + names.controls, values, state, none)

    def _starts(self) -> Array:
        names = self._sample.names
        return start_grid(self._stage.least_squares(), names.real_inputs[len(names.free) :])

    def _extra_lag_pvalue(self, b: Array) -> float:
        """The test of a root against the instruments' own lags."""
        z = self._instruments
        return extra_lag_pvalue(
            lambda: self._law_of_motion(columns(z, self._sample.lag(z))),
            lambda stage: second_stage_inference(self._shares, stage, b, True),
        )

    # What is reported

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._choice.parameters.values(self._b), motion_by_name(self._stage, self._b)

    def _infer(self) -> tuple[MarkovInference, Array]:
        """The second stage's inference, and the influence on F's coefficients and then on b."""
        solves = self._choice.root.candidate.solves
        inference = second_stage_inference(self._shares, self._stage, self._b, solves)
        _, on_f = self._shares.influence
        return inference, np.hstack([on_f, inference.influence[:, : len(self._b)]])

    def model_alone(self) -> SingleProduct:
        shares = self._shares
        of_c, of_controls = np.split(self._b, [len(self._c_terms.powers)])
        technology = Technology(self._terms, np.r_[shares.coefficients, of_c])
        effects = self._stage.effects(self._b).shifted(-technology.constant)
        expected = OutputNetOfShock(Technology(shares.terms, shares.gamma))
        return SingleProduct(technology, of_controls, effects, None, expected)

    def estimate(self) -> Estimate:
        sample = self._sample
        choice = self._choice
        shares = self._shares
        model = self.model_alone()
        technology = model.technology

        inference, on_coefficients = self._infer()
        influence = params_influence(sample, technology, self._mean_derivatives, on_coefficients)
        motion = inference.motion(model.effects.constant)

        of_instruments = inference.report(sample, self._names, self._family)
        of_roots = choice.doubts(self._family, standard_errors(influence))
        found = choice.merged(of_roots, of_instruments)
        doubts = shares.doubts(self._family) + found.doubts
        diagnostics = found.diagnostics | choice.diagnostics()
        diagnostics |= shock_diagnostics(sample, self._stage.productivity(self._b), shares.shock)
        diagnostics["mean_exp_shock"] = shares.mean_exp_shock

        original = _OriginalFit(shares.terms, self._c_terms, shares.gamma, choice.root)
        return Estimate(
            ParameterBlock(choice.parameters.names, choice.parameters.values(self._b), influence),
            replace(model, law=motion.law),
            motion,
            partial(GNRSolution, self._family, original=original),
            converged=shares.converged and choice.root.candidate.solves,
            instruments=self._instrument_names,
            checks=found.checks,
            diagnostics=diagnostics,
            doubts=doubts,
            explained=bool(doubts),
            roots=choice.table(),
        )

    def productivity_influence(self) -> InfluenceOnProductivity:
        on_gamma, _ = self._shares.influence
        d_shock_d_gamma = self._shares.d_shock_d_gamma
        return InfluenceOnProductivity(
            self._sample,
            technology_jacobian(self._terms, self._sample),
            self._infer()[1],
            self._stage.productivity(self._b),
            lambda wrt: -on_gamma @ (d_shock_d_gamma.T @ wrt),
        )

    def batched(self) -> GNRDraws | None:
        if not GNRDraws.serves(self._sample, self._shares, self._stage):
            return None
        return GNRDraws(self._sample, self._shares, self._terms, self._stage, self._choice.root)
