"""The fitted model of the single-product families: y = f(x) + controls + omega + shock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber, Effects
from ..._core.arrays import Array, columns
from ..._core.linear import clearly_independent, require_independent, require_rows
from ..._core.motion import LawOfMotion, required
from ..._core.sample import Sample
from ..._core.technology import Technology
from ..._diagnostics.wording import listing
from ..._records import record

_TALL = 2**16


@record("single product")
@dataclass(frozen=True)
class SingleProduct:
    technology: Technology
    controls: Array  # the numerical controls' coefficients
    effects: Effects
    law: LawOfMotion | None
    expected: Callable[[Sample], Array] | None = None  # output net of the shock, if told apart
    selection: Callable[[Sample], Array] | None = None  # further terms of the law of motion
    firm_effects: bool = False  # the first factor is the firm, and belongs to productivity

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total", "effect") if self.firm_effects else ("net", "total")

    def _explained(self, sample: Sample) -> Array:
        first = int(self.firm_effects)
        effects = Effects(0.0, self.effects.values[first:])(sample.effects[:, first:])
        return self.technology.log_output(sample.inputs) + sample.controls @ self.controls + effects

    def _level(self, sample: Sample) -> Array:
        """Mean productivity, or the firm's own."""
        first = int(self.firm_effects)
        own = Effects(0.0, self.effects.values[:first])(sample.effects[:, :first])
        return self.effects.constant + own

    def productivity(self, sample: Sample, kind: str) -> Array:
        if kind == "effect":
            return self._level(sample)
        output = sample.output
        if kind == "net" and self.expected is not None:
            output = np.where(np.isfinite(output), self.expected(sample), np.nan)
        return output - self._explained(sample)

    def predict(self, sample: Sample) -> Array:
        if self.expected is None:
            return self._explained(sample) + self._level(sample)
        return self.expected(sample)

    def elasticities(self, sample: Sample) -> Array:
        return self.technology.elasticities(sample.inputs)

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        if self.selection is not None:
            motion = columns(motion, self.selection(sample))
        return required(self.law).forecast(self.productivity(sample, "net"), motion, horizon)


def require_distinct_inputs(sample: Sample) -> None:
    """Refuse inputs and controls that are constant or collinear, by name."""
    parts = (sample.free, sample.state, sample.controls)
    absorber = Absorber(sample.effects)
    names = sample.names.inputs + sample.names.controls
    require_rows(len(sample), len(names) + absorber.most_parameters, "the production function")
    if len(sample) > _TALL and clearly_independent(parts, absorber):
        return
    x = columns(*parts)
    require_independent(absorber.demean(x), x, names, listing(sample.names.effects))
