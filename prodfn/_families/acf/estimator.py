"""Ackerberg, Caves and Frazer (2015): every coefficient comes from the second stage.

With log output y, free inputs l, state inputs k and the proxy m:

    (1)  y_t = phi(l_t, k_t, m_t) + epsilon_t                    first_stage
    (2)  omega_t(beta) = phi_t - f(l_t, k_t; beta)               productivity
    (3)  xi_t(beta) = omega_t(beta) - g(omega_{t-1}(beta))       innovation
    (4)  E[xi_t(beta) z_t] = 0                                   instruments, sample_moments

`estimate` is the whole estimator: `set_up` builds (1) to (4), and `choose_root` solves (4).

Arrays have a row for each of N firm-years. beta has p entries, and there are q instruments. The
search is over b, which is beta less any entries that imposed returns to scale determine.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, columns
from ..._core.linear import Regression
from ..._core.polynomial import monomials
from ..._core.sample import Sample
from ..._stages.control_function.first_stage import FirstStage
from ..._stages.control_function.roots.choice import RootChoice
from ..._stages.control_function.roots.finder import RootFinder
from ..._stages.control_function.second_stage import (
    chosen_instruments,
    extra_lag_pvalue,
    restricted_starts,
)
from ..._stages.control_function.survival import Survival, exit_probit
from ..._stages.markov.stage import MarkovStage
from ..._stages.single_product.model import require_distinct_inputs
from .coefficients import ACFCoefficients
from .options import ACF
from .standard_errors import sandwich


@dataclass(frozen=True)
class LinearProductivity:
    """omega(b) = phi - x b."""

    phi: Array  # (N,)
    x: Array  # (N, len(b))
    names: tuple[str, ...]  # of b


@dataclass(frozen=True)
class ACFStages:
    """Equations (1) to (4) on one sample, ready to be solved."""

    family: ACF
    sample: Sample
    coefficients: ACFCoefficients
    first: FirstStage
    survival: Survival | None
    second: MarkovStage
    instrument_names: tuple[str, ...]

    @cached_property
    def root_finder(self) -> RootFinder:
        parameters = self.coefficients.parameter_map(self.family, self.sample)
        return RootFinder.of(self.second, self.sample, parameters, proxy=True)

    def starts(self) -> Array:
        """The fixed grid of values of b that the search starts from."""
        real = self.sample.names.real_inputs
        return restricted_starts(self.second, self.coefficients.restriction, real)


def estimate(family: ACF, sample: Sample) -> tuple[ACFStages, RootChoice]:
    """Both stages, and the root of (4) that is the estimate."""
    require_distinct_inputs(sample)
    stages = set_up(family, sample, ACFCoefficients.of(family, sample))
    return stages, choose_root(stages)


def set_up(family: ACF, sample: Sample, coefficients: ACFCoefficients) -> ACFStages:
    """The paper's steps, up to the moment conditions as a function of b."""
    first = first_stage(sample, family.degree)
    survival = exit_probit(sample, first, family.motion_degree)
    omega = productivity(sample, first, coefficients)
    z, z_names = instruments(sample, coefficients)
    second = moment_conditions(sample, omega, z, survival, family.motion_degree)
    return ACFStages(family, sample, coefficients, first, survival, second, z_names)


def first_stage(sample: Sample, degree: int) -> FirstStage:
    """(1)  y_t = phi(l_t, k_t, m_t) + epsilon_t, by least squares on a polynomial phi.

    Every free input is inside the polynomial, so this stage identifies no coefficient. It only
    tells phi from the shock epsilon.
    """
    inside = np.ones(len(sample.names.free), dtype=bool)
    return FirstStage(sample, inside, degree)


def productivity(
    sample: Sample, first: FirstStage, coefficients: ACFCoefficients
) -> LinearProductivity:
    """(2)  omega_t(beta) = phi_t - f(l_t, k_t; beta), where f = x_t'beta.

    x holds the technology's terms in the inputs, and the numerical controls.
    """
    phi = sample.output - first.shock
    x = coefficients.terms(columns(sample.free, sample.state))
    if sample.names.controls:
        x = columns(x, sample.controls)
    # With beta = c + R b, omega = (phi - x c) - (x R) b. Without a restriction, c = 0 and R = I.
    level, terms = coefficients.restriction(phi, x)
    return LinearProductivity(level, terms, coefficients.kept_names)


def instruments(sample: Sample, coefficients: ACFCoefficients) -> tuple[Array, tuple[str, ...]]:
    """z_t (N, q) in (4), and its names: the technology's terms in l_{t-1} and k_t.

    Firms chose both before they saw xi_t. The user's instruments= replaces them.
    """
    terms = coefficients.terms
    z = terms(columns(sample.lag(sample.free), sample.state))
    lagged_free = [f"lag({name})" for name in sample.names.free]
    return chosen_instruments(sample, z, terms.names([*lagged_free, *sample.names.state]))


def innovation(second: MarkovStage, b: Array) -> Array:
    """(3)  xi_t(b) = omega_t(b) - g(omega_{t-1}(b)), on the n rows that have a lag.

    g is the polynomial that least squares fits at this b. Any terms of motion=, the powers of the
    probability of exit and the categorical controls join that regression.
    """
    pairs = second.pairs
    omega = second.productivity(b)
    powers = monomials(omega[pairs.previous, None], second.degree)
    g = Regression.on(columns(powers, second.motion), pairs.absorber, "the law of motion")
    return g.residuals(omega[pairs.current])


def sample_moments(second: MarkovStage, b: Array) -> Array:
    """(4)  the sum over rows of xi_t(b) z_t, with z made orthonormal. It is zero at a root."""
    return second.pairs.absorber.weights.times(innovation(second, b)) @ second.instruments


def moment_conditions(
    sample: Sample, omega: LinearProductivity, z: Array, survival: Survival | None, degree: int
) -> MarkovStage:
    """The second stage: (3) and (4) as functions of b.

    The search needs them at thousands of points, so `MarkovStage.criterion` gets the squared length
    of `sample_moments` from one Gram matrix, with no pass over the rows. A test holds the two
    together.
    """
    chance_of_exit = survival.probit.probability if survival else None
    return MarkovStage(
        sample, omega.phi, omega.x, omega.names, degree, instruments=z, selection=chance_of_exit
    )


def choose_root(stages: ACFStages) -> RootChoice:
    """Solve (4) from every start, and choose among its roots.

    The estimate is the admissible root whose productivity the proxy follows most closely, unless
    root= asks for another. `RootFinder` has the rule in full.
    """
    break_tie = partial(_pvalue_with_lagged_instruments, stages)
    return stages.root_finder.choose(stages.starts(), break_tie, stages.family.root)


def _pvalue_with_lagged_instruments(stages: ACFStages, b: Array) -> float:
    """Test b on (4) together with E[xi_t(b) z_{t-1}] = 0, which holds at the truth too."""
    sample = stages.sample
    z, _ = instruments(sample, stages.coefficients)
    wider = partial(
        moment_conditions,
        sample,
        productivity(sample, stages.first, stages.coefficients),
        columns(z, sample.lag(z)),
        stages.survival,
        stages.family.motion_degree,
    )
    return extra_lag_pvalue(wider, lambda stage: sandwich(stages.first, stages.survival, stage, b))
