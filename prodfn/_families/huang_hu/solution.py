"""A maximum of the likelihood, as parameters, a law of motion and a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import ndtri

from ..._contract.estimate import Estimate, MotionEstimate, ParameterBlock, Solution
from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns, group_sums
from ..._core.derivatives import complex_step
from ..._core.linear import Regression
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._inference.gmm import standard_errors
from ..._stages.markov.stage import power_names
from .likelihood.density import Density
from .likelihood.equations import FACTOR, FLOOR, LINK, OUTPUT, PROXIES, Key, LikelihoodForm
from .measurement import Measurement
from .model import NoisyProxies, mean_terms
from .pairs import ProxyTerms
from .report.checks import ProxyAgreement
from .report.findings import density_labels, report
from .search.stages import ChosenMaximum

_SUPPORT = 3.5  # standard deviations of productivity beyond which the law continues as a line
_PRECISE = 0.05  # elasticities with smaller standard errors need no profile


@dataclass(frozen=True)
class LikelihoodStart:
    """What a bootstrap draw keeps of the original fit."""

    form: LikelihoodForm
    terms: ProxyTerms
    inputs: tuple[int, ...]  # those that have an equation
    parameters: dict[Key, Array]
    inverse: Array


class LikelihoodSolution(Solution):
    def __init__(
        self,
        refit: Callable[[LikelihoodStart, Sample], Solution],
        sample: Sample,
        terms: ProxyTerms,
        found: ChosenMaximum,
        agreement: ProxyAgreement | None,
    ) -> None:
        """`agreement` is given where the likelihood requires it of the proxies."""
        self._sample = sample
        self._terms = terms
        self._found = found
        self._agreement = agreement
        self._refit = refit
        self._theta = found.best.theta
        self._equations = found.best.likelihood.equations
        eq = self._equations
        theta = self._theta
        data = self._equations.data
        self._x = mean_terms(sample)
        self._absorber = Absorber(sample.effects)
        self._inside = np.r_[np.arange(data.inputs), data.inputs + data.changing]
        self._outside = np.setdiff1d(np.arange(self._x.shape[1]), self._inside)
        self._b = np.zeros(self._x.shape[1])
        self._b[self._inside] = theta[eq.technology]
        if len(self._outside):
            # As with categories, productivity is taken net of a control that its past determines.
            self._fixed = Regression.on(self._x[:, self._outside], self._absorber, "the controls")
            self._b[self._outside] = self._fixed.coefficients(sample.output - self._x @ self._b)
        self._total = self._absorber.demean(sample.output - self._x @ self._b)
        self._loadings = [self._loading(e) for e in PROXIES]
        loadings = [theta[i] for i in self._loadings]
        self._measurement = Measurement(sample, terms, self._total, loadings)
        if eq.form.anchored:
            self._scale = float(theta[eq.at(len(eq.targets) - 1, 1)])
        else:
            self._scale, self._scale_rows, self._wrt_loadings = self._measurement.scale()
        if not 0 < abs(self._scale) < np.inf:
            raise DataError("The proxies say nothing about productivity. Try another pair.")
        powers = [eq.at(OUTPUT, power) for power in range(1, eq.form.motion_degree + 1)]
        self._law = np.r_[powers, eq.blocks[OUTPUT, 0, "motion"]]
        self._motion_names = power_names("lag(productivity)", len(powers))
        self._motion_names += tuple(sample.names.motion[j] for j in data.motion)
        self._lag_mean = self._total[data.pairs.previous].mean()

    def _loading(self, e: int) -> Ints:
        blocks = self._equations.blocks
        return np.concatenate([blocks.get((e, 1, key), []) for key in ("one", "slopes")]).astype(
            int
        )

    def _motion(self, point: Array) -> Array:
        """From the law in the factor and then the scale, the law in productivity about its mean."""
        degree = self._equations.form.motion_degree
        factor = Polynomial(np.array([-self._lag_mean, 1]) / point[-1])
        powers = np.pad(Polynomial(np.r_[0, point[:degree]])(factor).coef, (0, degree))
        return np.r_[powers[1 : degree + 1], point[degree:-1]]

    @cached_property
    def _law_point(self) -> Array:
        return np.r_[self._theta[self._law], self._scale]

    def point(self) -> tuple[Array, dict[str, float]]:
        motion = self._motion(self._law_point).tolist()
        return self._b, dict(zip(self._motion_names, motion, strict=True))

    def _influence(self) -> tuple[Array, Array]:
        """The clusters' influence on the parameters, and on the law of motion."""
        best = self._found.best
        eq = self._equations
        cluster = self._sample.cluster
        scale = [eq.at(len(eq.targets) - 1, 1)] if eq.form.anchored else self._loadings[0]
        wanted = np.r_[eq.technology, self._law, scale]
        totals = best.influence(wanted, int(cluster.max()) + 1)
        inside, law, on_scale = np.split(totals, np.cumsum([len(self._inside), len(self._law)]), 1)
        params = np.empty((len(totals), len(self._b)))
        params[:, self._inside] = inside
        if len(self._outside):
            weights = self._fixed.weights(np.eye(len(self._outside)))
            own = group_sums(weights * self._total[:, None], cluster)
            params[:, self._outside] = own - inside @ (self._x[:, self._inside].T @ weights)
        if not eq.form.anchored:
            on_scale = on_scale @ self._wrt_loadings + np.bincount(cluster, self._scale_rows)
        return params, columns(law, on_scale) @ complex_step(self._motion, self._law_point).T

    def _spreads(self, densities: list[Density]) -> tuple[float, float, float]:
        """The sds of productivity given a row's inputs, of the shock, and of the innovation."""
        eq = self._equations
        data = self._equations.data
        both = self._measurement.surprise.var()
        whole = np.array([density.sd**2 for density in densities])
        for e, target in eq.links:
            whole[target] += (self._theta[eq.at(e, LINK)] * densities[e].sd) ** 2
        if eq.form.anchored:
            shock = whole[-1]
        else:
            mean = data.values("predictors") @ self._theta[eq.blocks[FACTOR, 0, "predictors"]]
            shock = both - self._scale**2 * (1 + data.net(mean, data.known[:-1]).var())
        shock = np.clip(shock, FLOOR**2 * both, (1 - FLOOR**2) * both)
        innovation = max(whole[OUTPUT] - shock, 0)
        return float(np.sqrt(both - shock)), float(np.sqrt(shock)), float(np.sqrt(innovation))

    def _law_of_motion(self, center: float, innovation_sd: float) -> LawOfMotion:
        data = self._equations.data
        degree = self._equations.form.motion_degree
        moments = np.zeros(max(degree, 2) + 1)  # of lagged productivity, over the posteriors
        for _, _, integral in self._found.best.likelihood.integrals(self._theta):
            omega = self._scale * integral.nodes + self._lag_mean
            moments += [integral.mean(omega**p).sum() / data.rows for p in range(len(moments))]
        powers, kept = np.split(self._motion(self._law_point), [degree])
        slopes = np.zeros(len(self._sample.names.motion))
        slopes[data.motion] = kept
        now = data.pairs.current
        mean = (self._total[now] - self._sample.motion[now] @ slopes).mean()
        reach = _SUPPORT * float(np.sqrt(moments[2]))
        nodes = ndtri((np.arange(101) + 0.5) / 101)
        return LawOfMotion(
            center,
            np.r_[mean - powers @ moments[1 : degree + 1], powers],
            slopes,
            float(powers * np.arange(1, degree + 1) @ moments[:degree]),
            (-reach, reach),
            nodes * innovation_sd / nodes.std(),
            innovation_sd,
        )

    def _model(self) -> NoisyProxies:
        sample = self._sample
        measurement = self._measurement
        scale = self._scale
        densities = self._equations.densities(self._theta)
        surprise, shock, innovation = self._spreads(densities)
        # The factor's sign is arbitrary, and a mirror image has its odd coefficients reversed.
        shape = densities[FACTOR].shape
        shape = shape * np.sign(scale) ** np.arange(1, len(shape) + 1)
        densities[FACTOR] = Density(abs(scale), shape)
        proxies = [measurement.proxy(j, scale, densities[PROXIES[j]]) for j in (0, 1)]
        bound = None
        if self._equations.form.censored:
            proxies[1], bound = measurement.censored_proxy(scale, proxies[1].error, surprise, shock)
        effects = self._absorber.fit(sample.output - self._x @ self._b)
        return NoisyProxies(
            self._b,
            effects,
            self._terms,
            measurement.expected,
            Density(surprise, shape),
            Density(shock, densities[-1].shape if self._equations.form.anchored else np.zeros(0)),
            tuple(proxies),
            bound,
            self._law_of_motion(effects.constant, innovation),
            tuple(zip(density_labels(self._equations, sample.names), densities, strict=True)),
        )

    def estimate(self) -> Estimate:
        sample = self._sample
        eq = self._equations
        best = self._found.best
        model = self._model()
        on_params, on_motion = self._influence()
        motion = ParameterBlock(self._motion_names, self._motion(self._law_point), on_motion)
        diagnostics, doubts, facts = report(sample, self._found, model, self._agreement)
        # Toward the spurious peak the curvature grows, and an estimate on that side looks precise.
        if eq.form.current and best.converged and eq.form.linear and self._found.admissible:
            inputs = eq.technology[: eq.data.inputs]
            if standard_errors(on_params)[: len(inputs)].max() > _PRECISE:
                model = replace(model, profiles=tuple(map(best.profile, inputs)))
        start = LikelihoodStart(
            eq.form, self._terms, tuple(eq.inputs), eq.named(self._theta), best.inverse
        )
        return Estimate(
            ParameterBlock(sample.names.inputs + sample.names.controls, self._b, on_params),
            model,
            MotionEstimate(motion, model.law, eq.data.rows),
            partial(self._refit, start),
            converged=best.converged,
            diagnostics=diagnostics,
            doubts=tuple(doubts),
            facts=tuple(facts),
            working=start,
        )
