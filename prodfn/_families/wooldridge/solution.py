"""What a wooldridge fit hands back: its estimates, productivity, errors and doubts.

N counts the rows, G the clusters, and p the inputs and controls.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._contract.estimate import Estimate, Findings, ParameterBlock
from ..._core.absorb import Absorber
from ..._core.arrays import Array, columns, group_sums
from ..._core.linear import Regression, orthonormal
from ..._core.sample import Sample
from ..._core.technology import Technology
from ..._diagnostics.check import Test
from ..._inference.gmm import Linearization
from ..._stages.control_function.first_stage import FirstStage, gross_output_doubts, own_proxies
from ..._stages.instruments import instrument_report
from ..._stages.markov.inference import Autoregression
from ..._stages.proxy_checks.checks import CheckedSolution
from ..._stages.proxy_checks.fit import ProxyFit
from ..._stages.single_product.model import SingleProduct
from ..._stages.single_product.productivity_influence import InfluenceOnProductivity
from ..._stages.single_product.shock import shock_diagnostics
from .estimator import estimate
from .options import Wooldridge

_MOTION_DEGREE = 3  # for the check of the law of motion, which the estimate leaves unspecified


class WooldridgeSolution(CheckedSolution):
    """The estimate, and productivity: omega_t = h(k_t, m_t) - beta_k k_t, with h refitted."""

    def __init__(self, family: Wooldridge, sample: Sample) -> None:
        self._family = family
        self._sample = sample
        self._fit = estimate(family, sample)
        self._beta = self._fit.identified.beta(self._fit.gmm.b)

        inside = own_proxies(sample.names)
        beta_l = self._beta[np.flatnonzero(~inside)]
        self._first = FirstStage(sample, inside, family.degree, given=beta_l)
        self._x = columns(sample.inputs, sample.controls)
        self._omega = sample.output - self._first.shock - self._x @ self._beta
        self._on_spanned: Regression | None = None
        if self._fit.identified.spanned.size:
            self._fit_spanned_dummies()
        self._autoregression = Autoregression(sample, self._omega)

    def _fit_spanned_dummies(self) -> None:
        """Give the dummies that the lagged terms span their coefficients by least squares.

        Equation (2) allows for them, as it does for categories, and cannot estimate them.
        """
        spanned = self._fit.identified.spanned
        absorber = Absorber(self._sample.effects, self._sample.weights)
        self._on_spanned = Regression.on(self._x @ spanned, absorber, "the controls")
        change = spanned @ self._on_spanned.coefficients(self._omega)
        self._beta = self._beta + change
        self._omega = self._omega - self._x @ change

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._beta, self._autoregression.by_name

    def model_alone(self) -> SingleProduct:
        sample = self._sample
        of_inputs, of_controls = np.split(self._beta, [len(sample.names.inputs)])
        technology = Technology(self._fit.terms, of_inputs)
        effects = Absorber(sample.effects, sample.weights).fit(self._omega)
        return SingleProduct(technology, of_controls, effects, None, self._first.expected_output())

    def estimate(self) -> Estimate:
        sample = self._sample
        names = sample.names
        fit = self._fit
        first = self._first
        moments, influence = self._sandwich

        model = self.model_alone()
        effects = model.effects
        motion = self._autoregression.motion(
            effects.constant, first.fitted(self._x), influence, first.propagate_influence
        )
        law = motion.law if motion else None

        found = self._instrument_findings(moments.overidentification())
        omega = self._omega - effects(sample.effects)
        shock = shock_diagnostics(sample, omega, first.shock)
        doubts = gross_output_doubts(names) + fit.identified.doubts + found.doubts
        return Estimate(
            ParameterBlock(names.inputs + names.controls, self._beta, influence),
            replace(model, law=law),
            motion,
            partial(WooldridgeSolution, self._family),
            instruments=fit.instrument_names,
            checks=found.checks,
            diagnostics=found.diagnostics | shock | {"rows_with_lag": len(fit.lagged.y)},
            doubts=doubts,
            explained=bool(doubts),
        )

    def proxy_fit(self, estimate: Estimate, errors: Array) -> ProxyFit:
        return ProxyFit(
            family=self._family,
            sample=self._sample,
            estimate=estimate,
            reported=estimate,
            errors=errors,
            solve=partial(WooldridgeSolution, self._family),
            first=self._first,
            productivity=self.productivity_influence,
            motion=self._sample.motion_terms,
            motion_degree=_MOTION_DEGREE,
        )

    def productivity_influence(self) -> InfluenceOnProductivity:
        first = self._first
        _, influence = self._sandwich
        # h takes up the part of a change in x'beta that it can fit. The rest moves fitted output.
        d_expected_d_beta = self._x - first.fitted(self._x)

        def through_expected(wrt: Array) -> Array:
            return first.propagate_influence(wrt) + influence @ (d_expected_d_beta.T @ wrt)

        return InfluenceOnProductivity(
            self._sample, self._x, influence, self._omega, through_expected
        )

    @cached_property
    def _sandwich(self) -> tuple[Linearization, Array]:
        """The moments near the estimate, and each cluster's influence (G, p) on beta."""
        moments = self._fit.gmm.linearization(int(self._sample.cluster.max()) + 1)
        influence = moments.influence() @ self._fit.identified.beta.matrix.T
        if self._on_spanned is not None:
            influence = influence + self._spanned_influence(self._on_spanned, influence)
        return moments, influence

    def _spanned_influence(self, regression: Regression, gmm_influence: Array) -> Array:
        """(G, p): each cluster's influence on beta through `_fit_spanned_dummies`.

        Those coefficients are A'omega for the regression's weights A. A cluster moves them by its
        own residuals, and by moving omega through h and through GMM's estimate.
        """
        sample = self._sample
        first = self._first
        a = sample.weights.times(regression.weights(np.eye(regression.width)))
        residual = regression.absorber.demean(self._omega)
        own = group_sums(a * residual[:, None], sample.cluster)
        through_h = first.propagate_influence(a)
        through_gmm = -gmm_influence @ (first.fitted(self._x).T @ a)
        return (own + through_h + through_gmm) @ self._fit.identified.spanned.T

    def _instrument_findings(self, overidentification: Test | None) -> Findings:
        """How well the instruments of (2) move the inputs that are not their own instruments."""
        fit = self._fit
        equation = fit.lagged
        endogenous = [name for name in fit.identified.names if name not in fit.instrument_names]
        is_endogenous = np.array([name in endogenous for name in fit.identified.names], dtype=bool)
        exogenous = orthonormal(equation.x[:, ~is_endogenous])

        def net_of_exogenous(v: Array) -> Array:
            return v - exogenous @ (exogenous.T @ v)

        x = net_of_exogenous(equation.x[:, is_endogenous])
        z = orthonormal(net_of_exogenous(equation.z), np.ones(equation.z.shape[1]))
        cluster = equation.cluster
        return instrument_report(endogenous, x, z, cluster, overidentification, self._family)
