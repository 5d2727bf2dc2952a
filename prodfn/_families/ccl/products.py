"""Which products share a demand elasticity, and which other product each is compared with."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.arrays import Array, Ints, centered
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
class ProductGroups:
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


def group_products(
    sample: Sample, years: FirmYears, reference: object, min_obs: int
) -> ProductGroups:
    """Choose the reference product, pool the rare ones, and give each group its anchor."""
    assert sample.product is not None
    names = sample.names.products
    counts = np.bincount(sample.product, minlength=len(names))
    ranking = _ranking(sample, counts)
    chosen = int(ranking[0]) if reference is None else product_code(reference, sample, "reference")
    rare = (counts > 0) & (counts < min_obs) & (np.arange(len(names)) != chosen)
    if rare.sum() == 1:  # a pool of one keeps its own name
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
    return ProductGroups(group, tuple(labels), chosen, anchor, order, pooled)


def _ranking(sample: Sample, counts: Ints) -> Ints:
    """Product codes, by most quantities and then most rows.

    Ties go by revenue, so that renaming products changes nothing.
    """
    assert sample.product is not None
    quantities = np.bincount(sample.product, np.isfinite(sample.output), len(counts))
    revenue = np.bincount(sample.product, sample.revenue, len(counts))
    return np.lexsort([-revenue, -counts, -quantities])


def _require_room(groups: int, clusters: int) -> None:
    if groups > _MOST_GROUPS or groups * clusters > _MOST_CELLS:
        raise DataError(
            f"{counted(groups, 'product')} and {counted(clusters, 'cluster')} are too many: the "
            f"limits are {_MOST_GROUPS:,} products and {_MOST_CELLS:,} for the two multiplied. "
            "Raise min_obs to pool more products, or fit industries one by one."
        )


def _link(together: Ints, ranked: list[int], enough: int, own: int) -> tuple[Ints, tuple[int, ...]]:
    """Each group's anchor, and an order of the groups in which anchors come first.

    `together` counts the firm-years that make each pair of groups. The reference, first in
    `ranked`, anchors every group made beside it `enough` times. Each other group joins the linked
    one that it is most often made beside, or else starts a tree of its own, as in Prim's algorithm.
    Only the first `own` groups are single products.
    """
    ranked = sorted(ranked, key=lambda group: group >= own)
    together = together[np.ix_(ranked, ranked)]
    anchor = np.full(len(ranked), -1)
    waiting = np.ones(len(ranked), dtype=bool)
    best = np.zeros(len(ranked))  # each group's most firm-years beside one that is linked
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
        if new == 0:  # no later group takes these from the reference
            best[best >= enough] = np.inf
    groups = np.array(ranked)
    by_group = np.empty(len(ranked), dtype=np.intp)
    by_group[groups] = np.where(anchor >= 0, groups[anchor], -1)
    return by_group, tuple(groups[order].tolist())


def partners(sample: Sample, years: FirmYears, groups: ProductGroups) -> Ints:
    """For each row, the row of its anchor product in the same firm-year, or -1."""
    assert sample.product is not None
    stride = len(groups.group)
    product_of = np.full(len(groups.labels) + 1, -1)
    product_of[groups.group[groups.group >= 0]] = np.flatnonzero(groups.group >= 0)
    wanted = product_of[groups.anchor][groups.group[sample.product]]
    # Rows are sorted by firm-year and then product, so these keys ascend.
    keys = years.of_row * stride + sample.product
    sought = years.of_row * stride + wanted
    found = np.minimum(np.searchsorted(keys, sought), len(keys) - 1)
    return np.where((wanted >= 0) & (keys[found] == sought), found, -1)


def product_years(sample: Sample) -> Ints:
    """(N,): a code for each row's product and period."""
    assert sample.product is not None
    return sample.product * len(sample.names.times) + sample.time


def typical_shares(revenue: Array, years: FirmYears, group: Ints) -> Array:
    """(N,): the revenue shares that a firm-year's set of products implies."""
    size = np.exp(np.bincount(group, centered(revenue)) / np.bincount(group))[group]
    return size / years.total(size)[years.of_row]
