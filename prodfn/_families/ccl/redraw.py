"""The analyses after a fit, as functions of a resampled panel. Each fits the model again first."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._inference.bootstrap import Resampler
from ..._stages.dynamic_gmm.equation import DynamicMinimum
from .counterfactual import Economy, Shock
from .efficiency import Form, Industry
from .solution import JointSolution
from .spillovers import Evolution


@dataclass(frozen=True)
class SpilloverDraw:
    refit: Callable[[Sample], JointSolution]
    form: Form
    near: tuple[DynamicMinimum, ...]  # by column

    def __call__(self, sample: Sample) -> Array:
        evolution = Evolution([Industry(sample, self.refit(sample).model, self.form)], self.form)
        fits = [evolution.fit(column, near) for column, near in enumerate(self.near, 1)]
        if not all(fit.chosen.converged for fit in fits):
            raise DataError("The law of motion did not converge.")
        return np.concatenate([fit.values for fit in fits])


@dataclass(frozen=True)
class CounterfactualDraw:
    refit: Callable[[Sample], JointSolution]
    shock: Shock
    slopes: Array

    def __call__(self, sample: Sample) -> Array:
        return self.shock.effects(Economy(sample, self.refit(sample).model), self.slopes).ravel()


@dataclass(frozen=True)
class EachFirmOnce:
    """The same draws, in which a firm that is drawn several times chooses only once."""

    draw: CounterfactualDraw
    sample: Sample
    resample: Resampler
    size: int = 1

    def __call__(self, counts: Sequence[Ints]) -> list[Array | DataError]:
        return [self._effects(own) for own in counts]

    def _effects(self, counts: Ints) -> Array | DataError:
        draw = self.draw
        copies = counts[self.sample.cluster].astype(float)
        try:
            model = draw.refit(self.resample.repeated(counts)).model
            economy = Economy(self.sample.subset(copies > 0), model, copies[copies > 0])
            return draw.shock.effects(economy, draw.slopes).ravel()
        except DataError as error:
            return error
