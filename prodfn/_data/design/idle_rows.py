"""Complete rows that can tell a single-product fit nothing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array, Ints, Mask, complete
from ..._core.sample import Needs, Sample
from ..terms.columns import Builder


def leave_out_idle_rows(sample: Sample, builder: Builder, needs: Needs) -> Sample:
    """Leave out rows alone in a category, and those with no first stage that follow no other.

    A category's effect takes all of a lone row's productivity. In the first stage alone it takes
    the row's shock, so that row is treated as one without a proxy. Leaving out one row can leave
    another alone.
    """
    factors = list(zip(sample.names.effects, sample.effects.T, strict=True))
    if needs.firm_effects:  # these come first and belong to productivity: a lone row loses nothing
        factors = factors[1:]
    if not needs.inverts_proxy:
        builder.deferred.clear()
    if not (factors or builder.deferred or sample.names.shifter_effects):
        return sample
    sample = replace(sample, shifter_effects=sample.shifter_effects.copy(order="K"))
    shifters = list(zip(sample.names.shifter_effects, sample.shifter_effects.T, strict=True))
    needed: list[Array] = [sample.motion_terms.complete]
    if sample.instruments is not None:
        needed.append(sample.instruments)
    may_follow = (sample.back > 0) & complete(*needed)

    def remaining() -> int:
        return int(builder.usable.sum() + (builder.usable & sample.proxied).sum())

    while True:
        before = remaining()
        for name, codes in factors:
            builder.leave_out(f"alone in its level of {name}", _alone(codes, builder.usable))
        for name, codes in shifters:
            alone = _alone(codes, builder.usable & sample.proxied)
            builder.deferred.append((f"alone in its level of {name}", alone))
            codes[alone] = -1
        follows = may_follow & (builder.usable & sample.proxied)[sample.previous]
        for label, rows in builder.deferred:
            builder.leave_out(label, rows & ~follows)
        if remaining() == before:
            return sample


def _alone(codes: Ints, among: Mask) -> Mask:
    counts = np.bincount(codes[among], minlength=max(int(codes.max()), 0) + 1)
    return among & (counts[codes] == 1)
