"""Blundell and Bond (2000): no proxy, and productivity may have a firm effect.

    y_t = beta'x_t + eta + v_t,    v_t = rho v_{t-1} + e_t

Subtracting rho times the lagged equation gives the dynamic equation

    y_t = pi_1'x_t + pi_2'x_{t-1} + pi_3 y_{t-1} + (1 - rho) eta + e_t

GMM estimates pi freely. Minimum distance then imposes the common factor, pi_1 = beta,
pi_2 = -rho beta and pi_3 = rho. Numerical controls are further elements of x.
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
from ..._stages.single_product.model import SingleProduct, require_distinct_inputs
from .checks import arellano_bond_lines, rival_minima, specification_tests
from .common_factor import CommonFactor, DistanceMinimum
from .equation import PanelEquation
from .gmm import PanelGmm
from .instruments import describe_instruments, panel_instruments
from .model import DynamicCoefficients, DynamicPanel
from .options import BlundellBond

_PERSISTENCE = "lag(productivity)"
_AS_NEAR = 10.83  # minima whose distances differ by less cannot be told apart at the 0.1% level
_CLEARLY_NEGATIVE = -3  # a correlation, in its standard errors


class DynamicSolution(Solution):
    """The estimator, whose steps are in `__init__`."""

    def __init__(self, family: BlundellBond, sample: Sample) -> None:
        require_distinct_inputs(sample)
        self._family = family
        self._sample = sample

        equation = PanelEquation(sample, family.system)
        gmm = PanelGmm(equation, panel_instruments(equation, family), family.steps)
        pi = gmm.pi[equation.named]  # (p,), without the dummies
        influence = gmm.influence(np.eye(len(gmm.pi))[equation.named])  # (G, p)
        common_factor = CommonFactor(pi, influence, equation.fold, len(sample.names.inputs))
        self._chosen, self._rivals = choose_minimum(equation, common_factor.minima())

        self._equation = equation
        self._gmm = gmm
        self._pi = pi
        self._pi_influence = influence
        self._common_factor = common_factor

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._chosen.beta, {_PERSISTENCE: self._chosen.rho}

    def estimate(self) -> Estimate:
        family = self._family
        equation = self._equation
        names = self._sample.names
        chosen = self._chosen
        model, law = self._model()
        influence = self._influence()
        controls = tuple(names.controls[j] for j in equation.controls)
        persistence = ParameterBlock((_PERSISTENCE,), law.powers[1:], influence[:, -1:])
        tests = specification_tests(family, equation, self._gmm, self._common_factor.test(chosen))
        doubts = rival_minima(self._rivals, len(names.inputs), family._remedy) + tests.doubts
        return Estimate(
            ParameterBlock(names.inputs + controls, chosen.beta, influence[:, :-1]),
            model,
            MotionEstimate(persistence, law, len(equation.rows)),
            partial(DynamicSolution, family),
            instruments=(describe_instruments(family, names, len(self._gmm.zy)),),
            diagnostics=tests.diagnostics | {"effect_share": model.effect_share},
            doubts=doubts,
            checks=tests.checks,
            explained=bool(doubts),
            facts=arellano_bond_lines(tests, nearest=family.lags[0]),
        )

    def _influence(self) -> Array:
        """(G, k + 1): each cluster's effect on beta and then rho, through pi."""
        # Dynamic panel software applies no factor G / (G - 1), so this cancels the package's.
        scale = np.sqrt(1 - 1 / len(self._pi_influence))
        return scale * self._pi_influence @ self._common_factor.jacobian(self._chosen).T

    def _model(self) -> tuple[DynamicPanel, LawOfMotion]:
        sample = self._sample
        equation = self._equation
        rho = self._chosen.rho
        inputs = len(sample.names.inputs)
        terms = Terms.of("cobb-douglas", sample.inputs.mean(axis=0))
        technology = Technology(terms, self._chosen.beta[:inputs])
        controls = np.zeros(len(sample.names.controls))
        controls[equation.controls] = self._chosen.beta[inputs:]

        absorber = Absorber(sample.effects)
        net = net_output(equation, self._chosen.beta)
        static = SingleProduct(technology, controls, absorber.fit(net), None)
        omega = absorber.demean(net)  # eta + v
        share = effect_share(equation, omega, rho)
        covariance = self._pi_influence.T @ self._pi_influence
        unrestricted = DynamicCoefficients(equation.names, self._pi, covariance)
        model = DynamicPanel(static, rho, share, equation.period(), unrestricted)
        return model, law_of_motion(equation, omega, rho, static.effects.constant)


def choose_minimum(
    equation: PanelEquation, minima: list[DistanceMinimum]
) -> tuple[DistanceMinimum, list[DistanceMinimum]]:
    """The minimum to report, and the others that fit about as well. `minima` are nearest first.

    Among those that fit about as well, it is the nearest that is not an input's price.
    """
    near = [minimum for minimum in minima if minimum.distance < minima[0].distance + _AS_NEAR]
    if len(near) < 2:
        return minima[0], []
    chosen = next((minimum for minimum in near if not is_input_price(equation, minimum)), near[0])
    return chosen, [minimum for minimum in near if minimum is not chosen]


def is_input_price(equation: PanelEquation, at: DistanceMinimum) -> bool:
    """Whether the free inputs clearly fall with what this minimum takes for productivity.

    A static first-order condition with an AR(1) price has the dynamic equation's form too.
    """
    sample = equation.sample
    free = sample.free if sample.names.free else sample.inputs
    both = columns(net_output(equation, at.beta), free.sum(axis=1))
    changes = innovation_changes(equation, Absorber(sample.effects).demean(both), at.rho)
    correlation = np.corrcoef(changes[:, 0], changes[:, 1])[0, 1]
    return bool(correlation < _CLEARLY_NEGATIVE / np.sqrt(len(changes)))


def net_output(equation: PanelEquation, beta: Array) -> Array:
    """(N,): y - beta'x, which is productivity plus the effects of categorical controls."""
    sample = equation.sample
    x = columns(sample.inputs, sample.controls[:, equation.controls])
    return sample.output - x @ beta


def innovation_changes(equation: PanelEquation, x: Array, rho: float) -> Array:
    """The first differences of x_t - rho x_{t-1}, which have no firm effect."""
    quasi_difference = x - rho * equation.sample.lag(x)
    return equation.difference @ quasi_difference[equation.rows]


def effect_share(equation: PanelEquation, omega: Array, rho: float) -> float:
    """var(eta) / var(omega). The slope of omega on its lag is share + (1 - share) rho."""
    if not abs(rho) < 1:
        return 0.0
    lagged = centered(omega[equation.previous])
    slope = lagged @ omega[equation.rows] / (lagged @ lagged)
    return float(np.clip((slope - rho) / (1 - rho), 0, 0.999))


def law_of_motion(equation: PanelEquation, omega: Array, rho: float, center: float) -> LawOfMotion:
    """v_t = rho v_{t-1} + e_t, where var(e) is half the variance of e_t - e_{t-1}."""
    sd = float(innovation_changes(equation, omega, rho).std() / np.sqrt(2))
    powers = np.array([0.0, rho])
    nodes = np.array([-sd, sd])
    return LawOfMotion(center, powers, np.zeros(0), rho, (-sd, sd), nodes, sd)
