"""acf's choice among roots, with one more kind to rule out.

With the output price among the terms, the demand curve solves the moment conditions too, and what
passes for productivity is the demand shifter. The proxy rises with it, so acf's rule would let it
through. Two things give it away, alone or mixed with a first-order condition: returns to scale
near zero, and input costs that rise faster than the output price, by the elasticity of demand.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import cast

import numpy as np

from ..._core.affine import Affine
from ..._core.arrays import Array
from ..._stages.control_function.roots.assessor import RootAssessor
from ..._stages.control_function.roots.finder import RootFinder
from ..._stages.control_function.roots.root import ParameterMap, Root
from ..._stages.markov.stage import Candidate, MarkovStage
from .second_stage import PricedStage

_LEAST_RETURNS = 0.3
_MOST_COST_SLOPE = 1.1


@dataclass(frozen=True)
class PricedRoot(Root):
    cost_slope: float  # gamma_p times the deflated inputs' elasticities

    def _signs_of_demand(self) -> list[str]:
        signs = []
        if self.elasticities.sum() < _LEAST_RETURNS:
            signs.append(f"returns to scale are below {_LEAST_RETURNS}")
        if self.cost_slope > _MOST_COST_SLOPE:
            signs.append("input costs rise faster than the output price")
        return signs

    @property
    def admissible(self) -> bool:
        return super().admissible and not self._signs_of_demand()

    @property
    def spurious(self) -> bool:
        return super().spurious or bool(self._signs_of_demand())

    def faults(self) -> list[str]:
        return super().faults() + self._signs_of_demand()


class PricedAssessor(RootAssessor):
    def __init__(self, stage: PricedStage) -> None:
        free = np.ones(len(stage.sample.names.free), dtype=bool)
        parameters = ParameterMap(
            stage.names, Affine.identity(len(stage.names)), stage.elasticities, free
        )
        # Productivity is not linear in b, so no columns stand for it at every b.
        super().__init__(stage.sample, np.zeros((0, 0)), parameters, proxy=True)
        self._stage = stage

    def _productivity_gram(self, b: Array) -> Array:
        return self._with_inputs(self._stage.productivity(b)[:, None])

    def __call__(self, candidate: Candidate) -> Root:
        root = super().__call__(candidate)
        shared = {field.name: getattr(root, field.name) for field in fields(root)}
        return PricedRoot(**shared, cost_slope=self._stage.cost_slope(candidate.b))


class PricedRootFinder(RootFinder):
    def __init__(self, stage: PricedStage) -> None:
        super().__init__(cast(MarkovStage, stage), PricedAssessor(stage))
        self._priced = bool(stage.signals.shape[1])

    def _merit(self, root: Root) -> float:
        """How admissible roots are ranked.

        Mixing in the demand shifter raises the proxy's correlation, so with prices among the terms
        it is no guide. The first-order condition still shows by its own marks.
        """
        return -float(root.is_wage) if self._priced else super()._merit(root)
