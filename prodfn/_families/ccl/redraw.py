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
from .efficiency import Form, Industry
from .solution import JointSolution
from .spillovers import Evolution


@dataclass(frozen=True)
class SpilloverDraw:
    follow: Callable[[Sample], JointSolution]
    form: Form
    near: tuple[Candidate, ...]  # by column

    def __call__(self, sample: Sample) -> Array:
        evolution = Evolution([Industry(sample, self.follow(sample).model, self.form)], self.form)
        fits = [evolution.fit(column, near) for column, near in enumerate(self.near, 1)]
        if not all(fit.chosen.converged for fit in fits):
            raise DataError("The law of motion did not converge.")
        return np.concatenate([fit.values for fit in fits])


@dataclass(frozen=True)
class CounterfactualDraw:
    follow: Callable[[Sample], JointSolution]
    shock: Shock
    slopes: Array

    def __call__(self, sample: Sample) -> Array:
        return self.shock.effects(Economy(sample, self.follow(sample).model), self.slopes).ravel()
