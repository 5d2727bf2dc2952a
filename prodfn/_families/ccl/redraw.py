"""The analyses after a fit, as functions of a resampled panel. Each fits the model again first."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._core.sample import Sample
from ..._errors import DataError
from ..prices.dynamics import Candidate
from .counterfactual import Economy, Shock
from .solution import JointSolution
from .spillovers import Evolution, Fit


def _follow(evolution: Evolution, column: int, near: Candidate) -> Fit:
    fit = evolution.fit(column, near)
    if not fit.chosen.converged:
        raise DataError("The law of motion did not converge.")
    return fit


@dataclass(frozen=True)
class SpilloverDraw:
    follow: Callable[[Sample], JointSolution]
    product_effects: bool
    near: tuple[Candidate, ...]  # by column

    def __call__(self, sample: Sample) -> Array:
        model = self.follow(sample).model
        evolution = Evolution(sample, model, self.product_effects)
        fits = (_follow(evolution, column, near) for column, near in enumerate(self.near, 1))
        return np.concatenate([fit.values for fit in fits])


@dataclass(frozen=True)
class CounterfactualDraw:
    follow: Callable[[Sample], JointSolution]
    shock: Shock
    product_effects: bool
    law: Candidate | Array  # a solution to follow, or the user's slopes

    def __call__(self, sample: Sample) -> Array:
        model, slopes = self.follow(sample).model, self.law
        if isinstance(slopes, Candidate):
            slopes = _follow(
                Evolution(sample, model, self.product_effects), 4, slopes
            ).chosen.slopes
        return self.shock.effects(Economy(sample, model), slopes).ravel()
