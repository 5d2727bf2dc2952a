"""The analyses after a fit, as functions of a resampled panel. Each fits the model again first."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._core.sample import Sample
from ..._errors import DataError
from ..prices.dynamics import Candidate
from .counterfactual import Economy, Shock
from .options import CCL
from .solution import Start
from .spillovers import Evolution, Fit


def _follow(evolution: Evolution, column: int, near: Candidate) -> Fit:
    fit = evolution.fit(column, near)
    if not fit.chosen.converged:
        raise DataError("The law of motion did not converge.")
    return fit


@dataclass(frozen=True)
class SpilloverDraw:
    family: CCL
    start: Start
    product_effects: bool
    near: tuple[Candidate, ...]  # by column

    def __call__(self, sample: Sample) -> Array:
        model = self.family._solve(sample, self.start).model
        evolution = Evolution(sample, model, self.product_effects)
        fits = (_follow(evolution, column, near) for column, near in enumerate(self.near, 1))
        return np.concatenate([fit.values for fit in fits])


@dataclass(frozen=True)
class CounterfactualDraw:
    family: CCL
    start: Start
    shock: Shock
    product_effects: bool
    law: Candidate | Array  # a solution to follow, or the user's slopes

    def __call__(self, sample: Sample) -> Array:
        model, slopes = self.family._solve(sample, self.start).model, self.law
        if isinstance(slopes, Candidate):
            slopes = _follow(
                Evolution(sample, model, self.product_effects), 4, slopes
            ).chosen.slopes
        return self.shock.effects(Economy(sample, model), slopes).ravel()
