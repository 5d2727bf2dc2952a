"""Inference on a solved law of motion, with the errors of earlier stages carried into it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._contract.estimate import Findings, MotionEstimate, ParameterBlock
from ..._contract.family import Family
from ..._core.arrays import Array
from ..._core.sample import Sample
from ..._diagnostics.check import Test
from ..._diagnostics.errors import DataError
from ..._inference.gmm import Linearization
from ..instruments import instrument_report
from .dummy_equations import DummyEquations
from .equations import MarkovEquations
from .stage import MarkovStage

_NO_COEFFICIENTS = np.zeros(0)

Equations = MarkovEquations | DummyEquations


@dataclass(frozen=True)
class MarkovInference:
    """A solved Markov stage, with the influence of every earlier stage carried into it."""

    stage: MarkovStage
    b: Array
    influence: Array  # (G, k + the law's regressors)
    overidentification: Test | None
    whole_part: Callable[[Equations], Array]

    @classmethod
    def of(
        cls,
        stage: MarkovStage,
        b: Array,
        whole_part: Callable[[Equations], Array],
        solves: bool = True,
    ) -> MarkovInference:
        """`whole_part` gives the clusters' contributions (G, q) to equations, by all stages."""
        equations = MarkovEquations.at(stage, b)
        if not solves:
            unknown = np.full((len(equations.totals), len(equations.reported)), np.nan)
            return cls(stage, b, unknown, None, whole_part)
        linear = Linearization(whole_part(equations), equations.jacobian, equations.leading)
        influence = linear.influence() @ equations.reported.T
        return cls(stage, b, influence, linear.overidentification(), whole_part)

    @cached_property
    def on_law(self) -> Array:
        """(G, motion coefficients): each cluster's influence, on the absorbed dummies' too."""
        stage = self.stage
        on_regressors = self.influence[:, len(self.b) :]
        if not len(stage.kept_motion.dummies):
            return on_regressors
        on_dummies = self._on_dummies()
        out = np.empty((len(on_dummies), len(stage.motion_names)))
        of_regressors, of_dummies = np.split(
            np.argsort(stage.motion_order), [on_regressors.shape[1]]
        )
        out[:, of_regressors] = on_regressors
        out[:, of_dummies] = on_dummies
        return out

    def _on_dummies(self) -> Array:
        """(G, d): through their own equations, and through b and the regressors' coefficients."""
        equations = DummyEquations.at(self.stage, self.b)
        influence = self.whole_part(equations)
        influence += self.influence @ equations.jacobian.T
        return influence

    def motion(self, center: float) -> MotionEstimate:
        """The law of motion, for productivity whose sample mean is `center`."""
        stage = self.stage
        b = self.b
        block = ParameterBlock(stage.motion_names, stage.motion_coefficients(b), self.on_law)
        return MotionEstimate(block, stage.law(b, center), len(stage.pairs.current))

    def report(self, sample: Sample, names: Sequence[str], family: Family) -> Findings:
        """The instruments' strength and the over-identifying restrictions, where there are any."""
        if self.stage.instruments is None or not len(self.b):
            return Findings()
        if not np.isfinite(self.influence).all():
            return Findings()
        x, z = self.stage.linearized(self.b)
        cluster = sample.cluster[self.stage.pairs.current]
        return instrument_report(names, x, z, cluster, self.overidentification, family)


def motion_by_name(stage: MarkovStage | None, b: Array) -> dict[str, float]:
    if stage is None:
        return {}
    return dict(zip(stage.motion_names, stage.motion_coefficients(b).tolist(), strict=True))


class Autoregression:
    """A first-order law of productivity, for families whose estimates need no law of motion."""

    def __init__(self, sample: Sample, productivity: Array, degree: int = 1) -> None:
        self.stage: MarkovStage | None
        try:
            self.stage = MarkovStage(sample, productivity, sample.free[:, :0], (), degree)
            self.by_name = motion_by_name(self.stage, _NO_COEFFICIENTS)
        except (DataError, np.linalg.LinAlgError):  # too few lags: the fit stands without it
            self.stage = None
            self.by_name = {}

    def motion(
        self,
        center: float,
        jacobian: Array,
        influence: Array,
        propagate_influence: Callable[[Any], Array] | None = None,
    ) -> MotionEstimate | None:
        """The law and its errors, where productivity rests on p estimates.

        `jacobian` (N, p) is minus productivity's derivative in them, and `influence` is (G, p).
        `propagate_influence` gives the clusters' effect through a first stage, where there is one.
        In a family that takes motion=, it must accept a `Factored` matrix too.
        """
        if self.stage is None:
            return None

        def whole_part(equations: Equations) -> Array:
            totals = equations.totals - influence @ (jacobian.T @ equations.wrt_level)
            if propagate_influence is not None:
                totals += propagate_influence(equations.wrt_level)
            return totals

        return MarkovInference.of(self.stage, _NO_COEFFICIENTS, whole_part).motion(center)
