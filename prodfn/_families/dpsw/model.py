"""The fitted equations, as a function of any sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._contract.estimate import WithParts
from ..._core.absorb import Effects
from ..._core.arrays import Array, Ints, columns
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._records import record
from ..._stages.control_function.first_stage import ExpectedOutput
from .other_outputs import OtherOutputs


@record("dpsw equation")
@dataclass(frozen=True)
class ProductFrontier:
    """The equation of a product, or of several that share it."""

    products: Ints
    coefficients: Array  # of the inputs, the other outputs and the controls
    effects: Effects  # of the categorical controls
    expected: ExpectedOutput
    constants: Array  # (products, 2): each one's in expected output, and its mean productivity
    shock_share: float  # of the variance of what the first stage leaves
    law: LawOfMotion  # of productivity from its product's mean

    def _constants(self, lines: Sample) -> Array:
        assert lines.product is not None
        return self.constants[self.products.searchsorted(lines.product)]

    def mean_productivity(self, lines: Sample) -> Array:
        return self._constants(lines)[:, 1]

    def shock(self, lines: Sample) -> Array:
        """The best linear prediction of the shock, from the first stage's residual."""
        residual = lines.output - self.expected(lines) - self._constants(lines)[:, 0]
        return self.shock_share * residual

    def total(self, lines: Sample, free_inputs: int) -> Array:
        """q - x'b - effects: productivity and the shock."""
        free, others = np.hsplit(lines.free, [free_inputs])
        x = columns(free, lines.state, others, lines.controls)
        return lines.output - x @ self.coefficients - self.effects(lines.effects)


@record("dpsw model")
@dataclass(frozen=True)
class Frontier(WithParts):
    """All products' equations."""

    others: OtherOutputs
    parts: tuple[ProductFrontier, ...]

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total")

    def effect_rows(self, sample: Sample) -> list[Ints]:
        assert sample.product is not None
        return [np.flatnonzero(np.isin(sample.product, part.products)) for part in self.parts]

    def _by_row(
        self, sample: Sample, value: Callable[[ProductFrontier, Sample], Array], *width: int
    ) -> Array:
        """(N, *width): each row's value under its own product's equation."""
        out = np.full((len(sample), *width), np.nan)
        joined = self.others.joined(sample)
        for part, rows in zip(self.parts, self.effect_rows(sample), strict=True):
            if len(rows):
                out[rows] = value(part, joined.copies(rows))
        return out

    def productivity(self, sample: Sample, kind: str) -> Array:
        total = self._by_row(sample, lambda part, x: part.total(x, sample.free.shape[1]))
        return total if kind == "total" else total - self._by_row(sample, ProductFrontier.shock)

    def predict(self, sample: Sample) -> Array:
        return sample.output - self._by_row(sample, ProductFrontier.shock)

    def elasticities(self, sample: Sample) -> Array:
        count = len(sample.names.inputs)
        return self._by_row(sample, lambda part, _: part.coefficients[:count], count)

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        def ahead(part: ProductFrontier, lines: Sample) -> Array:
            mean = part.mean_productivity(lines)
            omega = part.total(lines, sample.free.shape[1]) - part.shock(lines) - mean
            return mean + part.law.forecast(omega, lines.motion, horizon)

        return self._by_row(sample.with_motion(motion), ahead)
