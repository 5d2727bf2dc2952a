"""Wooldridge (2009): the two stages of a proxy estimator as linear equations, solved at once.

With log output y, free inputs l, state inputs k and the proxy m:

    (1)  y_t = beta_l l_t + h(k_t, m_t) + epsilon_t
    (2)  y_t = beta_l l_t + beta_k k_t + g(k_{t-1}, m_{t-1}) + xi_t + epsilon_t

In (2) lagged free inputs instrument the current ones. Each equation has a polynomial of its own.
Sharing one would impose a random walk on productivity, and bias beta_k whenever that is false.

`estimate` is the whole estimator. The sample has N rows, of which n have a lag. GMM finds b, which
is beta less any entries that imposed returns to scale determine, or that (2) cannot estimate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, columns, group_sums, take
from ..._core.linear import Regression, orthonormal, require_rows, variation, whitening
from ..._core.pairs import Pairs
from ..._core.polynomial import Polynomial
from ..._core.restriction import Restriction
from ..._core.sample import Sample
from ..._core.technology import Terms
from ..._diagnostics.errors import DataError
from ..._stages.control_function.first_stage import FirstStage, own_proxies, proxy_variables
from ..._stages.control_function.second_stage import chosen_instruments
from ..._stages.markov.stage import require_instruments
from ..._stages.single_product.model import require_distinct_inputs
from .gmm import InstrumentedEquation, LinearGMM
from .identification import IdentifiedTerms, identified_terms
from .options import Wooldridge

_LAGGED_EQUATION = "the equation with lagged productivity"


@dataclass(frozen=True)
class WooldridgeFit:
    terms: Terms
    identified: IdentifiedTerms
    instrument_names: tuple[str, ...]
    lagged: InstrumentedEquation  # (2)
    gmm: LinearGMM


def estimate(family: Wooldridge, sample: Sample) -> WooldridgeFit:
    """Two-stage least squares on (2), and with system=True efficient GMM on (1) and (2)."""
    require_distinct_inputs(sample)
    names = sample.names
    terms = Terms.of("cobb-douglas", sample.weights.mean(sample.inputs))
    size = len(names.inputs + names.controls)
    restriction = Restriction.of(terms, names.real_inputs, size, family.returns_to_scale)

    z, z_names = instruments(sample)
    lagged, identified = lagged_equation(sample, z, restriction, family.degree)
    gmm = two_stage_least_squares(lagged)
    # Equation (1) speaks only of the free inputs that are not inside h.
    if family.system and not own_proxies(names).all():
        current, scores = current_equation(sample, restriction, identified, family.degree)
        gmm = efficient_gmm(sample, gmm, current, scores)
    return WooldridgeFit(terms, identified, z_names, lagged, gmm)


def instruments(sample: Sample) -> tuple[Array, tuple[str, ...]]:
    """The instruments (N, q) of (2), and their names: l_{t-1} and k_t.

    A free input that is also the proxy has its first lag in g, so its second instruments it.
    """
    names = sample.names
    inside = own_proxies(names)
    lags = sample.lag(sample.free)
    lags[:, inside] = sample.lag(lags[:, inside])
    labels = [f"lag({name}, 2)" if name in names.proxies else f"lag({name})" for name in names.free]
    return chosen_instruments(sample, columns(lags, sample.state), [*labels, *names.state])


def lagged_equation(
    sample: Sample, z: Array, restriction: Restriction, degree: int
) -> tuple[InstrumentedEquation, IdentifiedTerms]:
    """(2)  y_t = beta_l l_t + beta_k k_t + g(k_{t-1}, m_{t-1}) + xi_t + epsilon_t.

    The terms of g are their own instruments, so they are partialled out of y, x and z.
    """
    pairs = Pairs.of(sample, z, sample.motion_terms.complete, shifters=True)
    now = pairs.current
    pairs = pairs.absorbing(take(sample.motion_terms.codes, now))
    g = _lagged_terms(sample, pairs, degree)
    require_rows(len(now), g.width + z.shape[1] + pairs.absorber.most_parameters, _LAGGED_EQUATION)

    x = take(columns(sample.inputs, sample.controls), now)
    y, x = restriction(sample.output[now], x)
    x_net = g.residuals(x)
    identified = identified_terms(sample, restriction, x, x_net)

    weighted = pairs.absorber.weights.root
    z = take(z, now)
    z_net = orthonormal(weighted(g.residuals(z)), variation(z))
    require_instruments(z_net.shape[1], identified.names)
    equation = InstrumentedEquation(
        y=weighted(g.residuals(y)),
        x=weighted(x_net[:, identified.kept]),
        z=z_net,
        cluster=sample.cluster[now],
    )
    return equation, identified


def _lagged_terms(sample: Sample, pairs: Pairs, degree: int) -> Regression:
    """The regression on g's polynomial, the lagged controls and shifters, and motion='s numbers."""
    k_and_m = take(proxy_variables(sample, own_proxies(sample.names)), pairs.previous)
    polynomial = Polynomial.spanning(k_and_m, degree)
    lagged_controls = take(columns(sample.controls, sample.shifters), pairs.previous)
    linear = columns(lagged_controls, take(sample.motion_terms.numbers, pairs.current))
    linear -= linear.mean(axis=0)

    def design(rows: slice) -> Array:
        return columns(polynomial(k_and_m[rows]), linear[rows])

    return Regression(design, pairs.absorber, _LAGGED_EQUATION)


def two_stage_least_squares(equation: InstrumentedEquation) -> LinearGMM:
    """GMM with the weight (z'z)^-1, which is the identity, since z is orthonormal."""
    return LinearGMM.solve((equation,), np.eye(equation.z.shape[1]))


def current_equation(
    sample: Sample, restriction: Restriction, identified: IdentifiedTerms, degree: int
) -> tuple[InstrumentedEquation, Array]:
    """(1)  y_t = beta_l l_t + h(k_t, m_t) + epsilon_t, in which l is its own instrument.

    It comes with each cluster's part (G, q) in its moments at its own least-squares fit.
    """
    inside = own_proxies(sample.names)
    first = FirstStage(sample, inside, degree)
    weighted = sample.weights.root
    # beta_l is linear in y, by weights that span the same space as l net of h.
    z = orthonormal(weighted(first.weights()))
    epsilon = weighted(first.shock)

    # Net of h, l is its projection on z, and every other input and control is zero.
    linear = np.flatnonzero(~inside)
    x = np.zeros((len(sample), len(sample.names.inputs + sample.names.controls)), order="F")
    x[:, linear] = z @ (z.T @ weighted(first.linear))
    y, x = restriction(epsilon + x[:, linear] @ first.b, x)
    equation = InstrumentedEquation(y, x[:, identified.kept], z, sample.cluster)
    return equation, group_sums(z * epsilon[:, None], sample.cluster)


def efficient_gmm(
    sample: Sample, two_stage: LinearGMM, current: InstrumentedEquation, current_scores: Array
) -> LinearGMM:
    """(1) and (2) together, weighted by the inverse of their moments' clustered covariance.

    That covariance is taken with each equation at its own fit.
    """
    (lagged,) = two_stage.equations
    lagged_scores = lagged.contributions(two_stage.b, int(sample.cluster.max()) + 1)
    scores = np.hstack([lagged_scores, current_scores])
    scores = sample.weights.as_copies(scores, sample.cluster, sample.firm)
    root_weight = whitening(scores.T @ scores)
    if root_weight.shape[1] < scores.shape[1]:
        reason = "The system's moments have a singular covariance, as they do with too few clusters"
        raise DataError(f"{reason}. Use Wooldridge(system=False).", reason=reason)
    return LinearGMM.solve((lagged, current), root_weight)
