"""Blundell and Bond (2000): no proxy, and productivity may have a firm effect.

    y = b'x + controls + eta + v,    v_t = rho v_{t-1} + e_t

GMM estimates the dynamic form of this equation freely, and minimum distance recovers b and rho.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._contract.estimate import Estimate, MotionEstimate, ParameterBlock, Solution
from ..._core.absorb import Absorber
from ..._core.arrays import Array, centered, columns
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._core.technology import Technology, Terms
from ..._diagnostics.check import Test
from ..._diagnostics.wording import listing
from ..._stages.single_product.model import SingleProduct, require_distinct_inputs
from . import checks, instruments
from .common_factor import CommonFactor, Restricted
from .equation import DynamicEquation
from .gmm import Gmm
from .model import DynamicCoefficients, DynamicPanel
from .options import BlundellBond

_PERSISTENCE = "lag(productivity)"
_AS_NEAR = 10.83  # minima whose distances differ by less cannot be told apart at the 0.1% level


class DynamicSolution(Solution):
    def __init__(self, family: BlundellBond, sample: Sample) -> None:
        require_distinct_inputs(sample)
        self._family = family
        self._sample = sample
        self._equation = equation = DynamicEquation(sample, family.system)
        identity = family.first_weights == "identity"
        z = instruments.build(equation, family.system, family.lags, family.collapse, identity)
        self._gmm = Gmm(equation, z, family.steps)
        self._free = self._gmm.b[equation.own]
        self._influence = self._gmm.influence(np.eye(len(self._gmm.b))[equation.own])
        inputs = len(sample.names.inputs)
        self._factor = CommonFactor(self._free, self._influence, equation.fold, inputs)
        minima = self._factor.minima()
        self._near = [m for m in minima if m.distance < minima[0].distance + _AS_NEAR]
        self._chosen = min(self._near, key=self._is_input_price) if self._near[1:] else minima[0]

    def _net(self, at: Restricted) -> Array:
        """Output less the inputs' and the numerical controls' part."""
        sample = self._sample
        controls = sample.controls[:, self._equation.controls]
        return sample.output - columns(sample.inputs, controls) @ at.b

    def _shock_changes(self, x: Array, rho: float) -> Array:
        """The first differences of x_t - rho x_{t-1}, which have no firm effect."""
        equation = self._equation
        return equation.difference @ (x - rho * self._sample.lag(x))[equation.rows]

    def _is_input_price(self, at: Restricted) -> bool:
        """Whether free inputs fall with this productivity.

        A static first-order condition with an AR(1) price has the dynamic equation's form too.
        """
        sample = self._sample
        free = (sample.free if sample.names.free else sample.inputs).sum(axis=1)
        both = Absorber(sample.effects).demean(columns(self._net(at), free))
        changes = self._shock_changes(both, at.persistence)
        return bool(np.corrcoef(changes[:, 0], changes[:, 1])[0, 1] < -3 / np.sqrt(len(changes)))

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._chosen.b, {_PERSISTENCE: self._chosen.persistence}

    def estimate(self) -> Estimate:
        sample = self._sample
        chosen = self._chosen
        nearest = self._family.lags[0]
        # Dynamic panel software applies no factor G / (G - 1), so this cancels the package's.
        scale = np.sqrt(1 - 1 / len(self._influence))
        influence = scale * self._influence @ self._factor.response(chosen).T
        model, law = self._model()
        found = checks.diagnose(self._equation, self._gmm, nearest)
        restriction = "the common-factor restriction"
        found["common_factor"] = Test(restriction, chosen.distance, self._factor.restrictions)
        found["effect_share"] = model.effect_share
        rows = self._equation.rows[self._gmm.z.filled()]  # those in some moment
        found["firms"] = len(np.unique(sample.firm[rows]))
        found["clusters"] = len(np.unique(sample.cluster[rows]))
        later = self._family._later_lags(int(np.bincount(sample.firm).max()))
        doubts = (*self._rivals(), *checks.doubts(found, self._remedies(later), nearest))
        persistence = ParameterBlock((_PERSISTENCE,), law.powers[1:], influence[:, -1:])
        controls = tuple(sample.names.controls[j] for j in self._equation.controls)
        return Estimate(
            ParameterBlock(sample.names.inputs + controls, chosen.b, influence[:, :-1]),
            model,
            MotionEstimate(persistence, law, len(self._equation.rows)),
            partial(DynamicSolution, self._family),
            instruments=self._instrument_names(found["instruments"]),
            diagnostics=found,
            doubts=doubts,
            explained=bool(doubts),
            facts=tuple(checks.facts(found, nearest)),
        )

    def _remedies(self, later: tuple[int, int | None] | None) -> checks.Remedies:
        family = self._family
        return checks.Remedies(
            fewer="" if family.collapse else family._call(collapse=True),
            later=family._call(lags=later) if later else "",
            differences=family._call(system=False),
            otherwise=family._remedy,
        )

    def _model(self) -> tuple[DynamicPanel, LawOfMotion]:
        sample, equation, rho = self._sample, self._equation, self._chosen.persistence
        controls = np.zeros(len(sample.names.controls))
        b, controls[equation.controls] = np.split(self._chosen.b, [len(sample.names.inputs)])
        absorber, net = Absorber(sample.effects), self._net(self._chosen)
        technology = Technology(Terms.of("cobb-douglas", sample.inputs.mean(axis=0)), b)
        static = SingleProduct(technology, controls, absorber.fit(net), None)

        omega = absorber.demean(net)
        previous = sample.previous[equation.rows]
        lagged = centered(omega[previous])
        # Productivity's slope on its lag is share + (1 - share) rho.
        slope = lagged @ omega[equation.rows] / (lagged @ lagged)
        share = float(np.clip((slope - rho) / (1 - rho), 0, 0.999)) if abs(rho) < 1 else 0.0
        when = np.array(sample.names.times)[sample.time]
        period = float(np.median(when[equation.rows] - when[previous]))
        covariance = self._influence.T @ self._influence
        unrestricted = DynamicCoefficients(equation.names, self._free, covariance)

        sd = float(self._shock_changes(omega, rho).std() / np.sqrt(2))
        powers = np.array([0.0, rho])
        nodes = np.array([-sd, sd])
        law = LawOfMotion(static.effects.constant, powers, np.zeros(0), rho, (-sd, sd), nodes, sd)
        return DynamicPanel(static, rho, share, period, unrestricted), law

    def _instrument_names(self, count: int) -> tuple[str, ...]:
        family = self._family
        names = self._sample.names
        nearest, farthest = family.lags
        span = f"lags {nearest} and beyond" if farthest is None else f"lags {nearest} to {farthest}"
        parts = [f"{span} of {listing((names.output, *names.inputs), 20)} for differences"]
        parts += [f"lag {nearest - 1} of their changes for levels"] * family.system
        parts += ["the controls"] * bool(names.controls or names.effects)
        return (f"{'; '.join(parts)} ({count:,} in all)",)

    def _rivals(self) -> tuple[str, ...]:
        inputs = len(self._sample.names.inputs)
        others = [
            f"elasticities ({', '.join(f'{x:.3f}' for x in m.b[:inputs])}) with persistence "
            f"{m.persistence:.3f}"
            for m in self._near
            if m is not self._chosen
        ]
        if not others:
            return ()
        return (
            f"Another solution fits the dynamic equation about as well: {listing(others, 3)}. "
            "The standard errors ignore it. This happens when an input has no adjustment costs, "
            "so that its price can pass for productivity. " + self._family._remedy,
        )
