"""The standard errors of op and lp: one sandwich over both stages and the probit for exit."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._stages.control_function.second_stage import with_earlier_stages
from ..._stages.markov.inference import Equations, MarkovInference
from ..._stages.markov.stage import Candidate
from .estimator import OPLPStages


def sandwich(stages: OPLPStages, found: Candidate) -> tuple[MarkovInference, Array]:
    """The second stage's inference, and each cluster's influence (G, p) on all coefficients.

    The coefficients are in the order of their stages.
    """
    sample = stages.sample
    first = stages.first
    on_beta_l = sample.weights.sums(first.weights() * first.shock[:, None], sample.cluster)

    def whole_part(equations: Equations) -> Array:
        # A cluster moves the second stage's equations directly, through fitted output and the
        # probit, and through the part of fitted output that beta_l takes away.
        totals = with_earlier_stages(equations, first, stages.survival)
        totals -= on_beta_l @ (_taken_by_beta_l(stages).T @ equations.wrt_level)
        return totals

    inference = MarkovInference.of(stages.second, found.b, whole_part, found.solves)

    influence = np.hstack([on_beta_l, inference.influence[:, : len(found.b)]])
    restriction = stages.coefficients.restriction
    if restriction.binds:
        influence = influence @ restriction.values.matrix.T
    return inference, influence


def _taken_by_beta_l(stages: OPLPStages) -> Array:
    """(N, free inputs): minus productivity's derivative in beta_l, at given fitted output and b.

    It is l, plus k (d beta_k / d beta_l) where imposed returns to scale tie the two.
    """
    coefficients = stages.coefficients
    free = stages.first.linear
    if not coefficients.restriction.binds:
        return free
    count = free.shape[1]
    d_beta_k_d_beta_l = coefficients.restriction.values.matrix[count:, :count]
    return free + coefficients.second_terms(stages.sample) @ d_beta_k_d_beta_l
