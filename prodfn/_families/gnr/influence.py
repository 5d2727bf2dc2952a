"""Each cluster's first-order effect on gnr's estimates, through both stages."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array, group_sums
from ..._core.sample import Sample
from ..._core.technology import Technology
from ..._stages.markov.inference import Equations, MarkovInference
from ..._stages.markov.stage import MarkovStage
from .share_regression import ShareRegression


def second_stage_inference(
    shares: ShareRegression, stage: MarkovStage, b: Array, solves: bool
) -> MarkovInference:
    """The errors and tests of the second stage, with the share regression's error in them.

    The stage's level is y - shock - F(x). The shock moves with gamma, and F with gamma / E.
    """
    on_gamma, on_coefficients = shares.influence

    def whole_part(equations: Equations) -> Array:
        totals = equations.totals - on_gamma @ (shares.d_shock_d_gamma.T @ equations.wrt_level)
        totals -= on_coefficients @ (shares.integral_terms.T @ equations.wrt_level)
        return totals

    return MarkovInference.of(stage, b, whole_part, solves)


def params_influence(
    sample: Sample, technology: Technology, mean_derivatives: Array, influence: Array
) -> Array:
    """(G, inputs + controls): the influence on the mean elasticities and on the controls.

    `influence` is that on the technology's coefficients and then the controls'. The mean
    elasticities are `mean_derivatives` (inputs, terms) times those coefficients.
    """
    on_technology, on_controls = np.hsplit(influence, [len(technology.coefficients)])
    # The means are over this sample of firms, which is a source of error in itself.
    deviations = sample.weights.centered(technology.elasticities(sample.inputs))
    of_averaging = group_sums(sample.weights.shares(deviations), sample.cluster)
    return np.hstack([on_technology @ mean_derivatives.T + of_averaging, on_controls])
