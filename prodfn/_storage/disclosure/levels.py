"""The labels and effects of categories, and the labels of products."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._core.absorb import Effects
from ..._core.arrays import Ints, Mask
from ..._core.motion import LawOfMotion
from ..._data.design.design import Design
from ..._data.panel.panel import Panel
from .rule import FEWEST_FIRMS, PICKS, DisclosureRule, firms_by_code

Model = TypeVar("Model")
Memory = dict[str, Any]

_ROWS_A_FIRM = 5  # in a group of innovations


def without_levels(model: Model, memory: Memory, rule: DisclosureRule, apart: list[Ints]) -> Model:
    """The model without thin levels' effects. Their labels go from `memory`.

    `apart` are the rows behind each of the model's sets of effects, if it has several.
    """
    sample = rule.sample
    kept = []
    if not sample.proxied.all():
        apart = [*apart, np.flatnonzero(sample.proxied)]  # the first stage's effects rest on these
    names = sample.names.effects + sample.names.shifter_effects
    for name, codes in zip(names, [*sample.effects.T, *sample.shifter_effects.T], strict=True):
        keep = _kept_levels(name, codes, memory, rule, apart)
        _mask_labels(name, keep, memory)
        kept.append(keep)
    of_first_stage = kept[len(sample.names.effects) :]

    def trimmed(effects: Effects, field: str) -> Effects:
        """Effects are of the categorical controls, or in a field `shifts` of first_stage=."""
        masks = of_first_stage if field == "shifts" else kept
        values = []
        for x, keep in zip(effects.values, masks, strict=False):
            values.append(np.where(keep[: len(x)], x, np.nan) if keep.any() else np.array([np.nan]))
        return Effects(effects.constant, tuple(values))

    return replaced(model, Effects, trimmed)


def _factor_keys(term: str, memory: Memory) -> list[str]:
    """Where `memory` has the labels of each of a term's factors."""
    return [key for key in memory if re.fullmatch(rf"{re.escape(term)} \d+", key)]


def _cells(term: str, memory: Memory) -> pd.Index:
    """A term's levels, as positions in the grid of its factors' labels."""
    first = _factor_keys(term, memory)[0]
    return memory.get(f"{term} cells", pd.RangeIndex(len(memory[first])))


def _kept_levels(
    term: str, codes: Ints, memory: Memory, rule: DisclosureRule, apart: list[Ints]
) -> Mask:
    """Which of a term's levels have enough firms, in all and behind each set of effects."""
    count = len(_cells(term, memory))
    firms = firms_by_code(codes, rule.sample.firm, count)
    keep = firms >= rule.least
    for rows in apart:
        keep &= ~rule.thin(codes, count, rows)
    lost = int(np.count_nonzero(firms[~keep]))
    if lost and PICKS.search(term):
        raise rule.refuse_terms([term])
    if term != "firm effects":
        noun = "one-firm level" if rule.least == FEWEST_FIRMS else "level"
        rule.note(f"the effects of {{}} of {term}", lost, noun)
    return keep


def _mask_labels(term: str, keep: Mask, memory: Memory) -> None:
    """Take out of `memory` each label that none of the term's kept levels has."""
    keys = _factor_keys(term, memory)
    cells = _cells(term, memory)
    if not keep.any():
        for key in (*keys, f"{term} cells"):
            if key in memory:
                memory[key] = memory[key][:0]
        return
    sizes = [len(memory[key]) for key in keys]
    used = np.unravel_index(cells.to_numpy(dtype=np.intp)[keep], sizes)
    for key, codes, size in zip(keys, used, sizes, strict=True):
        memory[key] = masked(memory[key], np.bincount(codes, minlength=size) > 0)


def shown_products(design: Design, rule: DisclosureRule) -> Mask:
    """Which products keep their labels. One with no usable row counts its firms in the table."""
    sample = rule.sample
    labels = rule.sample.names.products
    assert sample.product is not None
    firms = firms_by_code(sample.product, sample.firm, len(labels))
    if not firms.all() and design.table is not None:
        panel = Panel(design.table, design.specification.keys, unique=False)
        assert panel.product is not None
        firms = np.where(firms > 0, firms, firms_by_code(panel.product, panel.firm, len(labels)))
    thin = firms < rule.least
    rule.labels.update(labels[code] for code in np.flatnonzero(thin))
    rule.note("the labels and figures of {}", thin.sum(), "product")
    return ~thin


def masked(levels: pd.Index, keep: Mask) -> pd.Index:
    """Placeholders keep the other levels' codes. Real labels never start with a space."""
    if keep.all():
        return levels
    return pd.Index([x if keep[i] else f" withheld {i}" for i, x in enumerate(levels)], object)


def coarsened(law: LawOfMotion, rows: int, least: int) -> LawOfMotion:
    """The law with its innovations averaged in groups large enough for `least` firms.

    Its nodes are already means of ten or more innovations, of `rows` in all.
    """
    nodes = law.innovations
    count = max(max(rows, 10 * len(nodes)) // (_ROWS_A_FIRM * least), 2)
    if count >= len(nodes):
        return law
    nodes = np.array([group.mean() for group in np.array_split(nodes, count)])
    nodes -= nodes.mean()
    return replace(law, innovations=nodes * law.innovation_sd / (nodes.std() or 1))


def replaced(part: Any, kind: type, change: Callable[[Any, str], Any], field: str = "") -> Any:
    """Nested records with each value of a kind changed, given it and its field's name."""
    if isinstance(part, kind):
        return change(part, field)
    if isinstance(part, tuple):
        return tuple(replaced(item, kind, change, field) for item in part)
    if is_dataclass(part) and not isinstance(part, type):
        own = {f.name: replaced(getattr(part, f.name), kind, change, f.name) for f in fields(part)}
        return replace(part, **own)
    return part
