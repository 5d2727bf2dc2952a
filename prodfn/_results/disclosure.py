"""Taking out of a result whatever tells of one firm."""

from __future__ import annotations

import re
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._core.absorb import Effects
from .._core.arrays import Mask
from .._design.columns import shared_levels
from .._design.design import Design, Specification
from .._design.panel import CASE_DOUBT
from .._errors import DataError, counted, listing, warn
from .estimate import WithParts

Part = TypeVar("Part")


def unnamed(doubts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(re.sub(f"({CASE_DOUBT}), such as .*?, count", r"\1 count", one) for one in doubts)


def first_clause(reason: str) -> str:
    """Past it, the reason for a failure may name rows and firms."""
    return re.split(r"[:,]|\. | in ", reason)[0]


def _check_terms(design: Design) -> None:
    if lone := design.lone_terms:
        raise DataError(
            f"This fit cannot be saved: {listing(lone)} has a level with a single firm, so the "
            "file would hold that firm's label and coefficient. Merge such levels, and fit again."
        )
    roles = design.specification.roles
    for term in (*roles.controls, *roles.first_stage, *roles.motion, *(roles.instruments or ())):
        if "bs(" in term.name:
            warn(f"The file holds the knots of {term.name}, which may be firms' own values.")


def without_lone_levels(design: Design, model: Part) -> tuple[Specification, Part]:
    """The effect of a category with one firm is that firm's, and its label may be the firm's id."""
    _check_terms(design)
    sample, memory, shared = design.sample, dict(design.specification.memory), []
    apart = model.effect_rows(sample) if isinstance(model, WithParts) else []
    if not sample.proxied.all():
        apart.append(np.flatnonzero(sample.proxied))  # the first stage's effects rest on these
    names = sample.names.effects + sample.names.shifter_effects
    for name, codes in zip(names, [*sample.effects.T, *sample.shifter_effects.T], strict=True):
        parts = [key for key in memory if re.fullmatch(rf"{re.escape(name)} \d+", key)]
        cells = memory.get(f"{name} cells", pd.RangeIndex(len(memory[parts[0]])))
        shared.append(shared_levels(codes, sample.firm, len(cells)))
        for rows in apart:
            absent = np.bincount(codes[rows] + 1, minlength=len(cells) + 1)[1:] == 0
            shared[-1] &= absent | shared_levels(codes[rows], sample.firm[rows], len(cells))
        kept = cells.to_numpy(dtype=np.intp)[shared[-1]]
        sizes = [len(memory[key]) for key in parts]
        for key, used in zip(parts, np.unravel_index(kept, sizes), strict=True):
            memory[key] = _masked(memory[key], np.bincount(used, minlength=len(memory[key])) > 0)
        if not len(kept) and f"{name} cells" in memory:
            memory[f"{name} cells"] = cells[:0]
        lone = len(np.unique(codes[codes >= 0])) - int(shared[-1].sum())
        if lone and name != "firm effects":
            warn(f"The file leaves out the effects of {counted(lone, 'one-firm level')} of {name}.")
    count = len(sample.names.effects)
    model = _with_effects_on(model, shared[:count], shared[count:])
    return replace(design.specification, memory=memory), model


def _masked(levels: pd.Index, keep: Mask) -> pd.Index:
    """Placeholders keep the other levels' codes. Real labels never start with a space."""
    if keep.all() or not keep.any():
        return levels[keep]
    return pd.Index([x if keep[i] else f" withheld {i}" for i, x in enumerate(levels)], object)


def _with_effects_on(part: Any, shared: list[Mask], in_first_stage: list[Mask]) -> Any:
    """Effects are of the categorical controls, or in a field `shifts` of first_stage=."""
    if isinstance(part, Effects) and part.values:
        pairs = zip(part.values, shared, strict=True)
        values = (
            np.where(keep[: len(x)], x, np.nan) if keep.any() else [np.nan] for x, keep in pairs
        )
        return Effects(part.constant, tuple(map(np.asarray, values)))
    if isinstance(part, tuple):
        return tuple(_with_effects_on(item, shared, in_first_stage) for item in part)
    if is_dataclass(part) and not isinstance(part, type):
        own = {
            f.name: _with_effects_on(
                getattr(part, f.name),
                in_first_stage if f.name == "shifts" else shared,
                in_first_stage,
            )
            for f in fields(part)
        }
        return replace(part, **own)
    return part
