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

_TALL = 2**16  # rows beyond which a quick test of collinearity comes before the exact one


@record("single product")
@dataclass(frozen=True)
class SingleProduct:
    """Net productivity is omega, and total productivity is omega + shock."""

    technology: Technology
    controls: Array  # the numerical controls' coefficients
    effects: Effects  # of the categorical controls; their constant is mean productivity
    law: LawOfMotion | None
    expected: Callable[[Sample], Array] | None = None  # output net of the shock, if told apart
    selection: Callable[[Sample], Array] | None = None  # further terms of the law of motion
    firm_effects: bool = False  # the first factor is the firm, and belongs to productivity

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total", "effect") if self.firm_effects else ("net", "total")

    @property
    def _firm_factors(self) -> int:
        """How many of the leading factors belong to productivity, and are no controls."""
        return 1 if self.firm_effects else 0

    def _explained(self, sample: Sample) -> Array:
        """(N,): f(x) + controls."""
        controls = slice(self._firm_factors, None)
        effects = Effects(0.0, self.effects.values[controls])(sample.effects[:, controls])
        return self.technology.log_output(sample.inputs) + sample.controls @ self.controls + effects

    def _level(self, sample: Sample) -> Array:
        """(N,): mean productivity, or with fixed effects the firm's own."""
        firm = slice(self._firm_factors)
        own = Effects(0.0, self.effects.values[firm])(sample.effects[:, firm])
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
