"""The firm-years that can be compared: those that make the same set of products."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, Mask, renumber
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._errors import DataError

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
    center: Array  # (k,) the mean log inputs over firm-years
    used: Mask  # (N,) the sample's rows that are in a group


def comparable(sample: Sample) -> Groups:
    assert sample.product is not None
    times = np.array(sample.names.times)
    if sample.time.min() == sample.time.max():
        raise DataError(
            f"The usable rows cover a single year ({times[sample.time[0]]:g}). The scholz family "
            "learns only from how the distribution of firms moves between years, so one year "
            "rules out no technology. Add years; the firms need not be the same."
        )
    years = FirmYears(sample)
    inputs, time = sample.inputs[years.first], sample.time[years.first]
    center, cluster = (
        inputs.mean(axis=0),
        sample.cluster_ranks()[renumber(sample.cluster)[years.first]],
    )
    kind = years.product_sets()[0]
    _, cell, counts = np.unique(kind * len(times) + time, return_inverse=True, return_counts=True)
    kept = np.flatnonzero(counts[cell] >= FEWEST_FIRMS)
    kept = kept[np.argsort(cell[kept], kind="stable")]
    members, used = [], np.zeros(len(years), dtype=bool)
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
    if not members:
        raise DataError(
            "Too few firms: the scholz family compares firms that make the same set of products, "
            f"and no set has {FEWEST_FIRMS} or more firms in each of two years. Merge products "
            "into broader classes, or add firms."
        )
    return Groups(tuple(members), center, used[years.of_row])
