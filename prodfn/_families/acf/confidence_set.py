"""acf's moments for Stock and Wright's S test, with the first stage and the law carried in."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.linear import whitening
from ..._core.sample import Sample
from ..._inference.gmm import Linearization, covariance
from ..._stages.control_function.s_test import MomentsUnderTest
from ..._stages.control_function.second_stage import with_earlier_stages
from ..._stages.markov.equations import MarkovEquations
from .estimator import ACFStages
from .options import ACF
from .solution import ACFSolution


def moments_under_test(family: ACF, sample: Sample) -> MomentsUnderTest:
    """S has a degree of freedom for each instrument."""
    solution = ACFSolution(family, sample)
    stages = solution.stages
    z = stages.second.instruments
    assert z is not None
    return MomentsUnderTest(
        stages.coefficients.names,
        solution.beta,
        stages.coefficients.restriction,
        solution.choice,
        stages.root_finder.assess,
        degrees_of_freedom=z.shape[1],
        standardized=partial(_standardized_moments, stages),
    )


def _standardized_moments(stages: ACFStages, b: Array) -> tuple[Array, Array]:
    """V^-1/2 m(b) and V^-1/2 dm/db, where m(b) is the sum of xi_t(b) z_t over the sample."""
    try:
        equations = MarkovEquations.at(stages.second, b)
        totals = with_earlier_stages(equations, stages.first, stages.survival)
        near = Linearization(totals, equations.jacobian, equations.leading)
    except np.linalg.LinAlgError:
        return np.full(1, np.inf), np.full((1, len(b)), np.nan)
    inverse_root = whitening(covariance(near.moments)).T
    return inverse_root @ near.moments.sum(axis=0), inverse_root @ near.slopes
