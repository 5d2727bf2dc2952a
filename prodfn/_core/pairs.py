"""Rows paired with their lags."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._diagnostics.errors import DataError
from .absorb import Absorber
from .arrays import Array, Ints, columns, complete, determines, take
from .dummies import quasi_difference, without_redundant_dummies
from .sample import Sample


@dataclass(frozen=True)
class Pairs:
    """The rows that have a lag, their lags, and the effects to absorb from such pairs."""

    current: Ints
    previous: Ints
    absorber: Absorber

    @classmethod
    def of(cls, sample: Sample, *needed: Array, shifters: bool = False) -> Pairs:
        """With `shifters`, the earlier row's categories of the first stage are absorbed too."""
        follows = sample.back > 0
        proxied = sample.proxied
        if not proxied.all():
            follows &= proxied[sample.previous]
        current = np.flatnonzero(follows & complete(sample.output, *needed))
        if not len(current):
            raise DataError(
                "No row has the lags that this fit needs: the same firm one period earlier, and a "
                "value for each term in motion= and instruments=. Check the entity and time "
                "columns, and set period= to the length of one lag.",
                reason="No row has the lags that this fit needs",
            )
        previous = current - sample.back[current]
        # Absorbing a control at both dates makes a linear law of motion hold whatever its true
        # effect is. For years or a fixed trait the earlier date adds nothing.
        now = take(sample.effects, current)
        before = take(sample.effects, previous)
        changes = [not determines(a, b) for a, b in zip(now.T, before.T, strict=True)]
        shifts = [sample.shifter_effects[previous]] if shifters else []
        codes = np.hstack([now, before[:, changes], *shifts])
        return cls(current, previous, Absorber(codes, sample.weights[current]))

    def absorbing(self, codes: Ints) -> Pairs:
        """The same pairs, with these factors (n, f) of the later row absorbed too."""
        return replace(self, absorber=self.absorber.with_factors(codes))

    def identified_controls(self, sample: Sample) -> Ints:
        """The controls, less the dummies that an equation in x_t - rho x_{t-1} cannot estimate."""
        terms = columns(sample.inputs, sample.controls)
        changes = quasi_difference(take(terms, self.current), take(terms, self.previous))
        raw = columns(take(sample.motion, self.current), changes)
        left = self.absorber.demean(raw)
        return without_redundant_dummies(left, raw, sample.names.controls, sample.control_cells)
