"""Whether the data agree with an elasticity of substitution that was imposed, or made common."""

from __future__ import annotations

import numpy as np

from ..._contract.family import Family
from ..._diagnostics.check import REJECTED, Assumption, Check, Test
from ..._diagnostics.doubt import Doubt
from .ces import CURVATURE
from .common import CURVATURE_BOUNDS, CommonCurvature
from .normal_equations import NormalEquations

CURVATURE_THAT_MATTERS = 0.05  # a move in g, such as from a substitution of 1.5 to one of 1.62
_VAGUE = 0.15  # a standard error of g with which the test would miss most wrong values

HELD_SUBSTITUTION = Assumption(
    "held-substitution", "Held substitution", "the imposed or common substitution fits these rows"
).declared()


def held_substitution(
    equations: NormalEquations, common: CommonCurvature | None, family: Family
) -> Check:
    """The score test of the held g. Its move is Newton's step -S / H toward the free estimate.

    A common g follows the group's own score in part, which takes variance from that score.
    """
    g = equations.minimum.point[CURVATURE]
    scores = equations.curvature_scores
    information = equations.curvature_information
    variance = scores @ scores
    if common is not None:
        variance += 2 * information * (scores @ common.own) + (information * common.error) ** 2
    if not (variance > 0 and information > 0):
        return HELD_SUBSTITUTION.judged(None, None).without_power()
    test = Test("the held substitution", float(scores.sum() ** 2 / variance), 1)
    free = np.clip(g - scores.sum() / information, *CURVATURE_BOUNDS)
    move = abs(1 / (1 - free) - 1 / (1 - g))

    doubt = None
    if test.pvalue < REJECTED and abs(free - g) > CURVATURE_THAT_MATTERS:
        doubt = Doubt(
            HELD_SUBSTITUTION.code,
            "These rows reject the {how} elasticity of substitution of {value:.3g} ({test}), and "
            "ask for a {side} one. Prices of materials and productivity rest on it. See the "
            "estimate of {free}.",
            how="imposed" if common is None else "common",
            value=1 / (1 - g),
            test=test,
            side="higher" if free > g else "lower",
            free=family._call(substitution=None, common=None),
        )
    check = HELD_SUBSTITUTION.judged(test, doubt, move)
    return check.without_power() if variance**0.5 / information > _VAGUE else check
