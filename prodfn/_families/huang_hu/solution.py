"""From the likelihood's maximum to the parameters, the law of motion and the model.

The likelihood is written in a factor f, and omega_{t-1} = its mean + scale * f. There are N rows
and G clusters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import ndtri

from ..._contract.estimate import Estimate, MotionEstimate, ParameterBlock, Solution
from ..._core.absorb import Absorber
from ..._core.arrays import Array, columns, group_sums
from ..._core.derivatives import complex_step
from ..._core.linear import Regression
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._diagnostics.check import doubts_of
from ..._diagnostics.errors import DataError
from ..._inference.gmm import standard_errors
from ..._stages.markov.stage import power_names
from .density import Density
from .likelihood.equations import FACTOR, FLOOR, LINK, OUTPUT, PROXIES, BlockKey, LikelihoodForm
from .measurement import Measurement
from .model import NoisyProxies, mean_terms
from .pairs import ProxyTerms
from .report.checks import ProxyAgreement
from .report.findings import findings, summary_lines
from .search.stages import ChosenMaximum

_SUPPORT = 3.5  # standard deviations of productivity beyond which the law continues as a line
_PRECISE = 0.05  # elasticities with smaller standard errors need no profile
_INNOVATION_NODES = 101


@dataclass(frozen=True)
class LikelihoodStart:
    """What a bootstrap draw keeps of the original fit."""

    form: LikelihoodForm
    terms: ProxyTerms
    inputs: tuple[int, ...]  # those that have an equation
    parameters: dict[BlockKey, Array]
    inverse_hessian: Array


class LikelihoodSolution(Solution):
    """`agreement` is given where the likelihood requires it of the proxies."""

    def __init__(
        self,
        refit: Callable[[LikelihoodStart, Sample], Solution],
        sample: Sample,
        terms: ProxyTerms,
        chosen: ChosenMaximum,
        agreement: ProxyAgreement | None,
    ) -> None:
        self._refit = refit
        self._sample = sample
        self._terms = terms
        self._chosen = chosen
        self._agreement = agreement
        self._theta = chosen.best.theta
        self._equations = equations = chosen.best.equations
        data = equations.data

        self._x = mean_terms(terms, sample)  # (N, k)
        self._absorber = Absorber(sample.effects)
        self._in_likelihood = np.r_[np.arange(data.inputs), data.inputs + data.changing]
        self._shifters = np.setdiff1d(np.arange(self._x.shape[1]), self._in_likelihood)
        self._beta = self._coefficients()
        # omega + eta, about its mean.
        self._total = self._absorber.demean(sample.output - self._x @ self._beta)
        self._lag_mean = self._total[data.pairs.previous].mean()

        loadings = [self._theta[equations.loadings(e)] for e in PROXIES]
        self._measurement = Measurement(sample, terms, self._total, loadings)
        self._scale = self._scale_of_factor()

        powers = [equations.at(OUTPUT, p) for p in range(1, equations.form.motion_degree + 1)]
        self._law_parameters = np.r_[powers, equations.blocks[OUTPUT, 0, "motion"]]  # g and gamma
        self._motion_names = power_names("lag(productivity)", len(powers))
        self._motion_names += tuple(sample.names.motion[j] for j in data.motion)

    def _coefficients(self) -> Array:
        """beta (k,). The likelihood has it for all but the controls that their past determines.

        As with categories, productivity is taken net of those, by a regression.
        """
        beta = np.zeros(self._x.shape[1])
        beta[self._in_likelihood] = self._theta[self._equations.technology]
        if len(self._shifters):
            rest = self._sample.output - self._x @ beta
            beta[self._shifters] = self._on_shifters.coefficients(rest)
        return beta

    @cached_property
    def _on_shifters(self) -> Regression:
        return Regression.on(self._x[:, self._shifters], self._absorber, "the controls")

    def _scale_of_factor(self) -> float:
        """Productivity for a unit of f. That is lagged output's loading, if it has an equation."""
        equations = self._equations
        if equations.form.anchored:
            scale = float(self._theta[equations.at(equations.lagged_output, 1)])
        else:
            scale = self._measurement.scale.value
        if not 0 < abs(scale) < np.inf:
            reason = "The proxies say nothing about productivity"
            raise DataError(f"{reason}. Try another pair.", reason=reason)
        return scale

    @cached_property
    def _law_and_scale(self) -> Array:
        return np.r_[self._theta[self._law_parameters], self._scale]

    def _motion(self, law_and_scale: Array) -> Array:
        """The coefficients of g in productivity about its mean, and then gamma.

        They come from those of g in the factor, by putting f = (omega - its mean) / scale.
        """
        degree = self._equations.form.motion_degree
        in_factor, gamma, scale = np.split(law_and_scale, [degree, -1])
        factor = Polynomial(np.array([-self._lag_mean, 1]) / scale)
        g = Polynomial(np.r_[0, in_factor])(factor)
        powers = np.pad(g.coef, (0, degree))  # numpy drops trailing zeros
        return np.r_[powers[1 : degree + 1], gamma]

    def point(self) -> tuple[Array, dict[str, float]]:
        motion = self._motion(self._law_and_scale).tolist()
        return self._beta, dict(zip(self._motion_names, motion, strict=True))

    def estimate(self) -> Estimate:
        names = self._sample.names
        equations = self._equations
        best = self._chosen.best
        model = self._model()
        on_beta, on_motion = self._influence()
        motion = ParameterBlock(self._motion_names, self._motion(self._law_and_scale), on_motion)
        found = findings(self._sample, self._chosen, model, self._agreement)
        start = LikelihoodStart(
            equations.form, self._terms, tuple(equations.inputs), best.named(), best.inverse_hessian
        )
        controls = self._beta[equations.data.inputs :]
        return Estimate(
            ParameterBlock(equations.data.names + names.controls, self._beta, on_beta),
            replace(model, profiles=self._profiles(on_beta)),
            MotionEstimate(motion, model.law, equations.data.rows),
            partial(self._refit, start),
            raw_params=np.r_[model.technology.raw_coefficients(), controls],
            converged=best.converged,
            diagnostics=found.diagnostics,
            doubts=found.doubts,
            checks=found.checks,
            explained=bool(doubts_of(found.checks)),
            facts=tuple(summary_lines(found, equations.form, names)),
            working=start,
        )

    def _influence(self) -> tuple[Array, Array]:
        """The clusters' influence on beta (G, k), and on the law of motion."""
        equations = self._equations
        cluster = self._sample.cluster
        if equations.form.anchored:
            behind_scale = np.array([equations.at(equations.lagged_output, 1)])
        else:
            behind_scale = equations.loadings(PROXIES[0])
        wanted = np.r_[equations.technology, self._law_parameters, behind_scale]
        influence = self._chosen.best.influence(wanted, int(cluster.max()) + 1)
        ends = np.cumsum([len(equations.technology), len(self._law_parameters)])
        on_technology, on_law, on_scale = np.hsplit(influence, ends)
        if not equations.form.anchored:
            scale = self._measurement.scale
            on_scale = on_scale @ scale.d_loadings + np.bincount(cluster, scale.influence)
        jacobian = complex_step(self._motion, self._law_and_scale)
        return self._influence_on_beta(on_technology), columns(on_law, on_scale) @ jacobian.T

    def _influence_on_beta(self, on_technology: Array) -> Array:
        """The shifters' coefficients W'(y - X beta) have their own error, less W'X times beta's."""
        influence = np.empty((len(on_technology), len(self._beta)))
        influence[:, self._in_likelihood] = on_technology
        if len(self._shifters):
            w = self._on_shifters.weights(np.eye(len(self._shifters)))
            own = group_sums(w * self._total[:, None], self._sample.cluster)
            xw = self._x[:, self._in_likelihood].T @ w
            influence[:, self._shifters] = own - on_technology @ xw
        return influence

    def _profiles(self, on_beta: Array) -> tuple[Array, ...]:
        """The elasticities' profile likelihoods, where their standard errors could mislead.

        Toward the spurious peak the curvature grows, and an estimate on that side looks precise.
        """
        form = self._equations.form
        best = self._chosen.best
        if not (form.current and form.linear and best.converged and self._chosen.admissible):
            return ()
        elasticities = self._equations.elasticities
        if not standard_errors(on_beta)[: len(elasticities)].max() > _PRECISE:
            return ()
        return tuple(best.profile(j) for j in elasticities)

    def _model(self) -> NoisyProxies:
        sample = self._sample
        equations = self._equations
        measurement = self._measurement
        scale = self._scale
        densities = equations.densities(self._theta)
        surprise, shock, innovation = self._standard_deviations(densities)
        # The factor's sign is arbitrary, and a mirror image has its odd coefficients reversed.
        shape = densities[FACTOR].shape
        shape = shape * np.sign(scale) ** np.arange(1, len(shape) + 1)
        densities[FACTOR] = Density(abs(scale), shape)
        shock_shape = np.zeros(0)
        if equations.form.anchored:
            shock_shape = densities[equations.lagged_output].shape
        proxies = [measurement.proxy(j, scale, densities[e]) for j, e in enumerate(PROXIES)]
        bound = None
        if equations.form.censored:
            proxies[1], bound = measurement.censored_proxy(scale, proxies[1].error, surprise, shock)
        effects = self._absorber.fit(sample.output - self._x @ self._beta)
        return NoisyProxies(
            coefficients=self._beta,
            effects=effects,
            terms=self._terms,
            expected=measurement.expected,
            surprise=Density(surprise, shape),
            shock=Density(shock, shock_shape),
            proxies=tuple(proxies),
            bound=bound,
            law=self._law_of_motion(effects.constant, innovation),
            densities=tuple(zip(equations.labels(sample.names), densities, strict=True)),
        )

    def _standard_deviations(self, densities: list[Density]) -> tuple[float, float, float]:
        """The sds of omega given a row's inputs, of the shock eta, and of the innovation xi.

        The data give var(omega + eta | x), and output's error has var(xi) + var(eta). So all three
        follow from var(eta), which is lagged output's error variance or what the factor leaves.
        """
        equations = self._equations
        data = equations.data
        total = self._measurement.surprise.var()
        variances = np.array([density.sd**2 for density in densities])
        for source, target in equations.links:
            link = self._theta[equations.at(source, LINK)]
            variances[target] += (link * densities[source].sd) ** 2
        if equations.form.anchored:
            shock = variances[equations.lagged_output]
        else:
            groups = equations.predictors
            pi = self._theta[np.concatenate([equations.blocks[FACTOR, 0, g] for g in groups])]
            # The terms of motion= predict the factor, but are not among a row's own inputs.
            given = [group for group in data.known if group != "motion"]
            factor = 1 + data.net(data.values(*groups) @ pi, given).var()
            shock = total - self._scale**2 * factor
        shock = np.clip(shock, FLOOR**2 * total, (1 - FLOOR**2) * total)
        innovation = max(variances[OUTPUT] - shock, 0)
        return float(np.sqrt(total - shock)), float(np.sqrt(shock)), float(np.sqrt(innovation))

    def _law_of_motion(self, center: float, innovation_sd: float) -> LawOfMotion:
        """omega_t = constant + g(omega_{t-1}) + gamma'r_t + xi_t, with a normal xi."""
        data = self._equations.data
        degree = self._equations.form.motion_degree
        moments = self._moments_of_lag(max(degree, 2))
        g, identified = np.split(self._motion(self._law_and_scale), [degree])
        gamma = np.zeros(len(self._sample.names.motion))
        gamma[data.motion] = identified
        now = data.pairs.current
        mean = (self._total[now] - self._sample.motion[now] @ gamma).mean()
        constant = mean - g @ moments[1 : degree + 1]
        persistence = float(g * np.arange(1, degree + 1) @ moments[:degree])  # the mean of g'
        reach = _SUPPORT * float(np.sqrt(moments[2]))
        quantiles = ndtri((np.arange(_INNOVATION_NODES) + 0.5) / _INNOVATION_NODES)
        innovations = quantiles * innovation_sd / quantiles.std()
        support = (-reach, reach)
        powers = np.r_[constant, g]
        return LawOfMotion(center, powers, gamma, persistence, support, innovations, innovation_sd)

    def _moments_of_lag(self, highest: int) -> Array:
        """E omega_{t-1}^p for p from 0 to `highest`, over the pairs' posteriors."""
        rows = self._equations.data.rows
        moments = np.zeros(highest + 1)
        for _, _, integral in self._chosen.best.likelihood.integrals(self._theta):
            omega = self._scale * integral.nodes + self._lag_mean
            moments += [integral.mean(omega**p).sum() / rows for p in range(highest + 1)]
        return moments
