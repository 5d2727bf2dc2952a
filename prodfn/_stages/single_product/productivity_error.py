"""How the error of a single-product fit reaches its productivity, for analyses after the fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, columns, group_sums
from ..._core.sample import Sample
from ..._core.technology import Terms


def technology_jacobian(terms: Terms, sample: Sample) -> Array:
    """(N, terms + controls): how productivity falls with their coefficients."""
    center = terms.center[None]
    constant = sum(x * terms.slopes(center, j) for j, x in enumerate(terms.center))
    return columns(terms(sample.inputs) + constant, sample.controls)


@dataclass(frozen=True)
class ProductivityError:
    sample: Sample
    falls: Array  # (N, p)
    influence: Array  # (G, p)
    level: Array  # (N,) net productivity, up to the effects
    # The clusters' effect on sums of expected output, where that is told from the shock.
    expected: Callable[[Array], Array] | None = None
    first_effect: int = 0  # those before it belong to productivity

    def _before_effects(self, wrt: Array, kind: str) -> Array:
        through = -self.influence @ (self.falls.T @ wrt)
        return through + self.expected(wrt) if self.expected and kind == "net" else through

    def __call__(self, wrt: Array, kind: str) -> Array:
        sample = self.sample
        total = self._before_effects(wrt, kind)
        if sample.effects.shape[1] == self.first_effect:
            return total
        # The categories' effects are means of net productivity about its overall mean.
        weights = sample.weights
        each = sample.weights.over(wrt)
        absorber = Absorber(sample.effects[:, self.first_effect :], weights)
        between = weights.times(each - absorber.demean(each) - weights.mean(each))
        left = Absorber(sample.effects, weights).demean(self.level)
        own = group_sums(between * left[:, np.newaxis], sample.cluster)
        return total - self._before_effects(between, "net") - own
