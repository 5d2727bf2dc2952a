"""A proxy estimator's fit, as its checks see it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._contract.estimate import Estimate, Refit
from ..._core.arrays import Array, Ints
from ..._core.coded import CodedColumns
from ..._core.sample import Sample
from ..control_function.first_stage import FirstStage
from ..single_product.productivity_influence import InfluenceOnProductivity
from ..single_product.returns import Restrictable

LEVEL = 0.01  # of these tests
LEAST_MOVE = 0.02  # in an elasticity, to matter
WORTH_KNOWING = 0.1  # a check passes only if the data rule out a move of this size


@dataclass(frozen=True)
class ProxyFit:
    family: Restrictable
    sample: Sample
    estimate: Estimate
    reported: Estimate  # the same, or that on all firms where `sample` holds only some
    errors: Array  # the standard errors of that one
    solve: Refit  # the same estimator on another sample, with its global search
    first: FirstStage
    productivity: Callable[[], InfluenceOnProductivity]
    motion: CodedColumns  # (N, r): the law of motion's further terms, with those for exit
    motion_degree: int

    @property
    def elasticities(self) -> Ints:
        """Their places among the parameters."""
        return np.flatnonzero(self.sample.names.real_inputs)
