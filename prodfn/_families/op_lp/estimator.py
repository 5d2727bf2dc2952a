"""Olley and Pakes (1996) and Levinsohn and Petrin (2003), which differ in their proxy.

With log output y, free inputs l, state inputs k and the proxy m:

    (1)  y_t = beta_l l_t + phi(k_t, m_t) + epsilon_t
    (2)  y_t - beta_l l_t = beta_k k_t + g(phi_{t-1} - beta_k k_{t-1}) + xi_t + epsilon_t

`estimate` is the whole estimator: `set_up` fits (1) and builds (2), and `solve` finds beta_k.

Arrays have a row for each of N firm-years. The search is over b, which is beta_k with the
coefficients of any controls, less any entry that imposed returns to scale determine.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.arrays import Array, columns
from ..._core.sample import Sample
from ..._stages.control_function.first_stage import FirstStage, own_proxies
from ..._stages.control_function.roots.choice import RootChoice
from ..._stages.control_function.roots.finder import RootFinder
from ..._stages.control_function.second_stage import chosen_instruments, restricted_starts
from ..._stages.control_function.survival import Survival, exit_probit
from ..._stages.markov.stage import Candidate, MarkovStage
from ..._stages.single_product.model import require_distinct_inputs
from .coefficients import StagedCoefficients
from .options import OPLPOptions


@dataclass(frozen=True)
class OPLPStages:
    """Equations (1) and (2) on one sample, with the first fitted and the second to be solved."""

    family: OPLPOptions
    sample: Sample
    coefficients: StagedCoefficients
    first: FirstStage
    survival: Survival | None
    second: MarkovStage
    by_gmm: bool  # whether the second stage has instruments, in place of least squares
    instrument_names: tuple[str, ...]

    def root_finder(self) -> RootFinder:
        parameters = self.coefficients.parameter_map(self.sample)
        return RootFinder.of(self.second, self.sample, parameters, proxy=True)

    def starts(self) -> Array:
        """The fixed grid of values of b that the search starts from."""
        restriction = self.coefficients.second_restriction
        return restricted_starts(self.second, restriction, self.coefficients.second_real)


def estimate(family: OPLPOptions, sample: Sample) -> tuple[OPLPStages, Candidate | RootChoice]:
    """Both stages, and the solution of the second."""
    require_distinct_inputs(sample)
    stages = set_up(family, sample)
    return stages, solve(stages)


def set_up(family: OPLPOptions, sample: Sample) -> OPLPStages:
    """The papers' steps, up to the second stage's criterion as a function of b."""
    first = first_stage(sample, family.degree)
    survival = exit_probit(sample, first, family.motion_degree)
    coefficients = StagedCoefficients.of(family, sample, beta_l=first.b)
    z, z_names = instruments(sample)
    second = second_stage(sample, first, survival, coefficients, z, family.motion_degree)
    return OPLPStages(family, sample, coefficients, first, survival, second, z is not None, z_names)


def first_stage(sample: Sample, degree: int) -> FirstStage:
    """(1)  y_t = beta_l l_t + phi(k_t, m_t) + epsilon_t, by least squares on a polynomial phi.

    A free input that is also the proxy is inside phi, which leaves its coefficient to (2).
    """
    return FirstStage(sample, own_proxies(sample.names), degree)


def instruments(sample: Sample) -> tuple[Array | None, tuple[str, ...]]:
    """The instruments (N, q) of the second stage and their names, or None for least squares.

    A proxy responds to xi_t, so one that is also an input has its lag as an instrument. The
    user's instruments= replaces that lag and the state inputs.
    """
    names = sample.names
    inside = own_proxies(names)
    if not inside.any() and sample.instruments is None:
        return None, ()
    z = columns(sample.lag(sample.free[:, inside]), sample.state)
    lagged_proxies = [f"lag({name})" for name in names.free if name in names.proxies]
    return chosen_instruments(sample, z, [*lagged_proxies, *names.state])


def second_stage(
    sample: Sample,
    first: FirstStage,
    survival: Survival | None,
    coefficients: StagedCoefficients,
    z: Array | None,
    degree: int,
) -> MarkovStage:
    """(2)  phi_t + epsilon_t = beta_k k_t + g(phi_{t-1} - beta_k k_{t-1}) + xi_t + epsilon_t.

    At each beta_k, g is the polynomial of `degree` that least squares fits to phi_t - beta_k k_t.
    The criterion is the sum of (xi_t + epsilon_t)^2, or with instruments GMM's for E[xi_t z_t] = 0.
    """
    phi = first.level
    k = coefficients.second_terms(sample)
    phi, k = coefficients.second_restriction(phi, k)  # from beta_k to b
    return MarkovStage(
        sample,
        phi,
        k,
        coefficients.kept_names,
        degree,
        instruments=z,
        shock=first.shock if z is None else None,
        selection=survival.probit.probability if survival else None,
    )


def solve(stages: OPLPStages) -> Candidate | RootChoice:
    """Search from every start: for the least sum of squares, or for GMM's roots and the best."""
    if stages.by_gmm:
        return stages.root_finder().choose(stages.starts())
    return stages.second.search(stages.starts())[0]
