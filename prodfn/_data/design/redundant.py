"""Which dummies of controls= a fit does without, decided once and remembered for other tables."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns, complete, take
from ..._core.dummies import null_directions, without_redundant_dummies
from ..._core.linear import gram, variation
from ..._core.pairs import Pairs
from ..._core.sample import LaggedControls, Needs, Sample

_KEY = "controls by role"  # in memory: the columns kept, and those moved to the first stage


def choose_controls(sample: Sample, needs: Needs, memory: dict[str, Any]) -> None:
    """Apply the rule for redundant dummies on the fit's rows, and note the outcome in `memory`."""
    if not sample.control_cells:
        return
    # In glz the controls shift the shock to revenue, an equation that has no inputs.
    inputs = sample.inputs[:, :0] if needs.unobserved else sample.inputs
    raw = columns(inputs, sample.controls)
    left = Absorber(sample.effects).demean(raw)
    kept = without_redundant_dummies(left, raw, sample.names.controls, sample.control_cells)

    moved = kept[:0]
    if needs.quasi_differences and (pairs := _pairs(sample)) is not None:
        identified = kept[pairs.identified_controls(_with_controls(sample, kept))]
        # The law of motion cannot tell such a column from the others, but a first stage can.
        if needs.third_part == "proxy" or "first_stage" in needs.arguments:
            moved = np.setdiff1d(kept, identified)
        kept = identified
    if len(kept) < len(sample.names.controls):
        memory[_KEY] = (tuple(kept.tolist()), tuple(moved.tolist()))


def with_chosen_controls(sample: Sample, memory: dict[str, Any]) -> Sample:
    """A sample that has every column of controls=, with those that the fit chose."""
    if _KEY not in memory:
        return sample
    kept, moved = (np.array(places, dtype=np.intp) for places in memory[_KEY])
    shifters = sample.names.shifters + tuple(sample.names.controls[j] for j in moved)
    sample = replace(
        sample,
        names=replace(sample.names, shifters=shifters),
        shifters=columns(sample.shifters, sample.controls[:, moved]),
    )
    return _with_controls(sample, kept)


def lagged_controls(sample: Sample, needs: Needs) -> LaggedControls | None:
    """The controls that the others span on rows with a lag, such as the first period's slope."""
    if not (sample.control_cells and needs.quasi_differences):
        return None
    if (pairs := _pairs(sample)) is None:
        return None
    raw = take(columns(sample.motion, sample.inputs, sample.controls), pairs.current)
    left = pairs.absorber.demean(raw)
    names = sample.names.controls
    kept = without_redundant_dummies(left, raw, names, sample.control_cells)
    spanned = np.setdiff1d(np.arange(len(names)), kept)
    if not len(spanned):
        return None
    first = raw.shape[1] - len(names)
    directions = null_directions(gram(left), variation(raw), first + spanned)
    return LaggedControls(tuple(names[j] for j in spanned), directions[sample.motion.shape[1] :])


def _with_controls(sample: Sample, kept: Ints) -> Sample:
    names = replace(sample.names, controls=tuple(sample.names.controls[j] for j in kept))
    return replace(sample, names=names, controls=sample.controls[:, kept])


def _pairs(sample: Sample) -> Pairs | None:
    """None if no row has a lag, which the family has its own error for."""
    needed: list[Array] = [sample.motion_terms.complete]
    if sample.instruments is not None:
        needed.append(sample.instruments)
    follows = (sample.back > 0) & sample.proxied[sample.previous]
    if not (follows & complete(sample.output, *needed)).any():
        return None
    return Pairs.of(sample, *needed)
