"""Which products share a demand elasticity, and which other product each is compared with."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.arrays import Ints
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._data.table.labels import level_label
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import counted, suggestion
from ..._stages.products.kinds import pool_label

_FEWEST_PAIRS = 20
_MOST_GROUPS = 2000
_MOST_CELLS = 50_000_000  # clusters times groups


@dataclass(frozen=True)
class Layout:
    """A group is one product, or the pool of rare ones."""

    group: Ints  # by product code; -1 for a product that the sample lacks
    labels: tuple[str, ...]  # by group
    reference: int  # a product code
    anchor: Ints  # by group: the group that it is compared with, or -1
    order: tuple[int, ...]  # the groups, each after its anchor
    pooled: tuple[str, ...]


def product_code(value: object, sample: Sample, argument: str) -> int:
    assert sample.product is not None
    label = level_label(value)
    known = {sample.names.products[code]: int(code) for code in np.unique(sample.product)}
    if label not in known:
        raise FormulaError(
            f"{argument}={value!r} is not a product of the usable rows. "
            f"{suggestion(label, list(known))}"
        )
    return known[label]


def lay_out(sample: Sample, years: FirmYears, reference: object, min_obs: int) -> Layout:
    assert sample.product is not None
    names = sample.names.products
    counts = np.bincount(sample.product, minlength=len(names))
    # Ties go by revenue, so that renaming products changes nothing.
    assert sample.revenue is not None
    measured = np.bincount(sample.product, np.isfinite(sample.output), len(names))
    ranking = np.lexsort(
        [-np.bincount(sample.product, sample.revenue, len(names)), -counts, -measured]
    )
    chosen = int(ranking[0]) if reference is None else product_code(reference, sample, "reference")
    rare = (counts > 0) & (counts < min_obs) & (np.arange(len(names)) != chosen)
    if rare.sum() == 1:
        rare[:] = False
    own = np.flatnonzero((counts > 0) & ~rare)
    group = np.where(rare, len(own), -1)
    group[own] = np.arange(len(own))
    labels = [names[code] for code in own]
    if rare.any():
        labels.append(pool_label(labels))
    _require_room(len(labels), int(sample.cluster.max()) + 1)

    made = sparse.csr_array((np.ones(len(sample)), (years.of_row, group[sample.product])))
    together = (made.T @ made).toarray()
    together[len(own) :] = 0  # the pool is no one product, so nothing is compared with it
    ranked = list(dict.fromkeys(int(group[code]) for code in (chosen, *ranking) if counts[code]))
    anchor, order = _link(together, ranked, max(min_obs, _FEWEST_PAIRS), len(own))
    pooled = tuple(names[code] for code in np.flatnonzero(rare))
    return Layout(group, tuple(labels), chosen, anchor, order, pooled)


def _require_room(groups: int, clusters: int) -> None:
    if groups > _MOST_GROUPS or groups * clusters > _MOST_CELLS:
        raise DataError(
            f"{counted(groups, 'product')} and {counted(clusters, 'cluster')} are too many: the "
            f"limits are {_MOST_GROUPS:,} products and {_MOST_CELLS:,} for the two multiplied. "
            "Raise min_obs to pool more products, or fit industries one by one."
        )


def _link(together: Ints, ranked: list[int], enough: int, own: int) -> tuple[Ints, tuple[int, ...]]:
    """A forest. The reference takes every group made beside it `enough` times, and each other
    group joins the linked one that it is most often made beside, or else starts a tree."""
    ranked = sorted(ranked, key=lambda group: group >= own)
    together = together[np.ix_(ranked, ranked)]
    anchor = np.full(len(ranked), -1)
    waiting = np.ones(len(ranked), dtype=bool)
    best = np.zeros(len(ranked))
    order = []
    while waiting.any():
        new = int(np.argmax(np.where(waiting, best, -1)))
        if best[new] < _FEWEST_PAIRS:
            new = int(np.argmax(waiting))
            anchor[new] = -1
        waiting[new] = False
        order.append(new)
        better = waiting & (together[new] > best)
        anchor[better] = new
        best[better] = together[new, better]
        if new == 0:
            best[best >= enough] = np.inf
    groups = np.array(ranked)
    by_group = np.empty(len(ranked), dtype=np.intp)
    by_group[groups] = np.where(anchor >= 0, groups[anchor], -1)
    return by_group, tuple(groups[order].tolist())


def partners(sample: Sample, years: FirmYears, layout: Layout) -> Ints:
    """For each row, the row of its anchor product in the same firm-year, or -1."""
    assert sample.product is not None
    stride = len(layout.group)
    product_of = np.full(len(layout.labels) + 1, -1)
    product_of[layout.group[layout.group >= 0]] = np.flatnonzero(layout.group >= 0)
    wanted = product_of[layout.anchor][layout.group[sample.product]]
    keys = years.of_row * stride + sample.product
    sought = years.of_row * stride + wanted
    found = np.minimum(np.searchsorted(keys, sought), len(keys) - 1)
    return np.where((wanted >= 0) & (keys[found] == sought), found, -1)
