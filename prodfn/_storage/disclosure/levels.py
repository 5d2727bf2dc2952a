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
        parts = [key for key in memory if re.fullmatch(rf"{re.escape(name)} \d+", key)]
        cells = memory.get(f"{name} cells", pd.RangeIndex(len(memory[parts[0]])))
        firms = firms_by_code(codes, sample.firm, len(cells))
        keep = firms >= rule.least
        for rows in apart:
            keep &= ~rule.thin(codes, len(cells), rows)
        kept.append(keep)
        lost = int(np.count_nonzero(firms[~keep]))
        if lost and PICKS.search(name):
            raise rule.refuse_terms([name])
        if name != "firm effects":
            noun = "one-firm level" if rule.least == FEWEST_FIRMS else "level"
            rule.note(f"the effects of {{}} of {name}", lost, noun)
        used = np.unravel_index(
            cells.to_numpy(dtype=np.intp)[keep], [len(memory[key]) for key in parts]
        )
        for key, own in zip(parts, used, strict=True):
            shown = np.bincount(own, minlength=len(memory[key])) > 0
            memory[key] = masked(memory[key], shown) if keep.any() else memory[key][:0]
        if not keep.any() and f"{name} cells" in memory:
            memory[f"{name} cells"] = cells[:0]
    count = len(sample.names.effects)

    def trimmed(effects: Effects, field: str) -> Effects:
        """Effects are of the categorical controls, or in a field `shifts` of first_stage=."""
        pairs = zip(effects.values, kept[count:] if field == "shifts" else kept, strict=False)
        values = (np.where(k[: len(x)], x, np.nan) if k.any() else [np.nan] for x, k in pairs)
        return Effects(effects.constant, tuple(map(np.asarray, values)))

    return replaced(model, Effects, trimmed)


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
    """Its nodes are means of ten or more innovations, of `rows` in all. Larger groups if needed."""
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
