"""The firm-years that can be compared: those that make the same set of products."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, Mask, placed, renumber
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from .equalities import Singles

FEWEST_FIRMS = 10  # of a product set in a period; fewer could not show a violation


@dataclass(frozen=True)
class Group:
    """The n firm-years of one set of J products in T periods, sorted by period and firm."""

    products: tuple[int, ...]  # codes
    output: Array  # (J, n) less each product's mean
    inputs: Array  # (k, n) less the whole sample's means
    firm: Ints  # (n,) numbered within the group
    cluster: Ints  # (n,) ranked by their data within the whole sample
    year: Ints  # (n,) from 0 to T - 1
    times: Array  # (T,)
    sizes: Ints  # (T,)
    starts: Ints  # (T + 1,)

    def rows(self, year: int) -> slice:
        return slice(self.starts[year], self.starts[year + 1])


@dataclass(frozen=True)
class Groups:
    members: tuple[Group, ...]
    singles: tuple[Singles, ...]  # one for each technology that has enough of them
    center: Array  # (k,) the mean log inputs over firm-years
    used: Mask  # (N,) the sample's rows that are in either


def comparable(sample: Sample, technologies: Sequence[Sequence[int]] | None) -> Groups:
    """`technologies` lists the products that share each, or is None if none do."""
    assert sample.product is not None
    times = np.array(sample.names.times)
    if sample.time.min() == sample.time.max():
        raise DataError(
            f"The usable rows cover a single year ({times[sample.time[0]]:g}). The scholz family "
            "learns only from how the distribution of firms moves between years, so one year "
            "rules out no technology. Add years; the firms need not be the same."
        )
    years = FirmYears(sample)
    inputs = sample.inputs[years.first]
    time = sample.time[years.first]
    center = inputs.mean(axis=0)
    cluster = sample.cluster_ranks()[renumber(sample.cluster)[years.first]]
    kind = years.product_sets()[0]
    _, cell, counts = np.unique(kind * len(times) + time, return_inverse=True, return_counts=True)
    kept = np.flatnonzero(counts[cell] >= FEWEST_FIRMS)
    kept = kept[np.argsort(cell[kept], kind="stable")]
    members = []
    used = np.zeros(len(years), dtype=bool)
    for own in np.split(kept, np.flatnonzero(np.diff(kind[kept])) + 1):
        codes, year, sizes = np.unique(time[own], return_inverse=True, return_counts=True)
        if len(codes) < 2:
            continue
        used[own] = True
        rows = years.first[own] + np.arange(years.sizes[own[0]])[:, None]
        output = sample.output[rows]
        group = Group(
            tuple(sample.product[rows[:, 0]].tolist()),
            output - output.mean(axis=1, keepdims=True),
            np.ascontiguousarray((inputs[own] - center).T),
            np.unique(sample.firm[rows[0]], return_inverse=True)[1],
            cluster[own],
            year,
            times[codes],
            sizes,
            np.r_[0, np.cumsum(sizes)],
        )
        members.append(group)
    used = used[years.of_row]
    alone = (years.sizes == 1)[years.of_row]
    if technologies is None:
        technologies = [(j,) for j in sorted({j for one in members for j in one.products})]
    own_rows = (np.flatnonzero(alone & np.isin(sample.product, own)) for own in technologies)
    singles = tuple(filter(None, (Singles.of(sample, own, center) for own in own_rows)))
    for one in singles:
        used[one.rows] = True
    if not (members or singles):
        raise DataError(
            "Too few firms: the scholz family compares firms that make the same set of products, "
            f"and no set has {FEWEST_FIRMS} or more firms in each of two years. Merge products "
            "into broader classes, or add firms."
        )
    return Groups(tuple(members), singles, center, used)


def connected(sample: Sample) -> dict[str, tuple[int, ...]]:
    """Assumption 2: products that some firm makes together share a technology.

    Each connected group's codes stand under the label of its commonest product.
    """
    from scipy.sparse.csgraph import connected_components

    assert sample.product is not None
    years = FirmYears(sample)
    count = len(sample.names.products)
    lead = sample.product[years.first][years.of_row]
    rows = np.bincount(sample.product, None, count)
    links = placed(np.ones(len(sample)), lead, sample.product, (count, count))
    group = connected_components(links, directed=False)[1]
    members = (np.flatnonzero((group == g) & (rows > 0)) for g in np.unique(group[rows > 0]))
    return {sample.names.products[own[rows[own].argmax()]]: tuple(own.tolist()) for own in members}


def sharing(sample: Sample, common: bool | str) -> dict[str, tuple[int, ...]]:
    """The products of each problem, by label."""
    groups = connected(sample) if common == "connected" else {}
    return groups if len(groups) > 1 else {"": tuple(range(len(sample.names.products)))}
